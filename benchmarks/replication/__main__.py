"""Compute the papers' published figures again, and write ours beside them in one page."""

import argparse
import inspect
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import joblib

from benchmarks._markdown import markdown

PAGE = Path(__file__).parents[2] / "docs" / "replication.md"
SECTIONS = (
    "smoothing",
    "monte_carlo",
    "scale_mixture",
    "caviar",
    "cai_simulations",
    "us_gnp",
    "wind_power",
)
INTRODUCTION = """\
# Replication

Does cvxquant give the answers of [the papers that it follows](references.md)? This page sets what
it computes beside what they published. Nothing is tuned to a paper, and every difference is shown.

![The smoothing chosen in six Monte Carlo tables, against the papers](figures/replication.png)

One command, run in a checkout, writes the whole page:

```bash
python -m benchmarks.replication --data FOLDER
```

Most of its time goes to the Monte Carlo tables; `--jobs N` sets the number of workers and changes
no figure. `--only NAME ...` prints some sections. A section whose data file is missing is skipped.
The page is replaced only when every section has run.

## Data

The data sets are public, but not part of cvxquant. `FOLDER` must hold these CSV files, each with a
header row and the oldest row first.

| File | Columns | Rows | Content | Source |
|---|---|---|---|---|
| `caviar_returns.csv` | `date`, `GM`, `IBM`, `SP500` | 3,392 | Daily 100 × log returns from \
1986-04-08, with zeros on holidays | Engle and Manganelli's (2004) replication files, in the R \
package QuantileModels; the dates are added |
| `us_pcepi.csv` | `date`, `pcepi` | 778 | Monthly US price index of personal consumption from \
1959-01-01, 2023 vintage | Bureau of Economic Analysis; FRED series PCEPI |
| `mcycle.csv` | `times`, `accel` | 133 | Head acceleration in simulated motorcycle crashes | \
Silverman (1985); `mcycle` in the R package MASS |
| `us_gnp_growth.csv` | `quarter`, `growth` | 176 | Growth of US real GNP, as a fraction, 1947Q2 \
to 1991Q1 | Bureau of Economic Analysis; `q.gnp4791` in the R package FinTS |
| `icaraizinho.csv` | `month`, `power_mw` | 372 | Monthly wind power in MW, 1981-01 to 2011-12 | \
Marcelo Ruas's GitHub repository mcruas/quantreg |
"""


def section(name: str, data: Path) -> str:
    module = import_module(f"{__package__}.{name}")
    title, _, notes = inspect.getdoc(module).partition("\n")
    tables = [f"**{caption}**\n\n{markdown(table)}" for caption, table in module.run(data).items()]
    return "\n".join([f"## {title.rstrip('.')}\n{notes}".rstrip() + "\n", *tables])


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.replication", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the data sets")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, help="print these; write no page")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default one a core")
    options = parser.parse_args(arguments)
    names, texts = options.only or SECTIONS, []
    for name in names:
        try:
            with joblib.parallel_config(n_jobs=options.jobs):
                texts.append(section(name, options.data))
        except FileNotFoundError as error:
            print(f"skipped {name}: there is no {error.filename}", file=sys.stderr)
        else:
            print(texts[-1], flush=True)
    if len(texts) < len(names):
        print(f"{PAGE.name} is unchanged; it lists the files that are needed", file=sys.stderr)
        return 1
    if not options.only:
        draft = PAGE.with_suffix(".draft")
        draft.write_text("\n".join([INTRODUCTION, *texts]), "utf-8")
        draft.replace(PAGE)
        print(f"wrote {PAGE}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
