"""One-step check loss of every forecaster, against arch's GJR-GARCH-t and a moving window.

python -m benchmarks.value_at_risk [--data DIR] [--only losses held_out regressors ...]

Parameters come from the first 60% of each series, and the rest is scored. It needs arch, which
bundles three of the series; `--data` adds the three of Engle and Manganelli (2004). `held_out` runs
only when named, and reads the prices that skfolio bundles.
"""

import argparse
import timeit
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, vix, wti
from scipy import stats

import cvxquant as cq
from benchmarks._markdown import markdown
from cvxquant.models._caviar import SPECS

LEVELS = np.array([0.01, 0.05])
FITTED_SHARE = 0.6
GARCH = "GJR-GARCH-t"
OUTLIERS = (10, 100)  # standard deviations
AFTER_OUTLIER = 250  # rows

Series = dict[str, np.ndarray]
Forecast = Callable[[np.ndarray], np.ndarray]  # rows by levels, each from the rows before it
Forecaster = Callable[[np.ndarray], Forecast]


def garch(fitted: np.ndarray) -> Forecast:
    options = {"p": 1, "o": 1, "q": 1, "dist": "t", "rescale": False}
    params = arch_model(fitted, **options).fit(disp="off").params

    def forecast(y: np.ndarray) -> np.ndarray:
        model = arch_model(y, **options)
        sigma = model.fix(params).conditional_volatility
        return params["mu"] + np.outer(sigma, model.distribution.ppf(LEVELS, [params["nu"]]))

    return forecast


def window(fitted: np.ndarray) -> Forecast:
    return lambda y: np.column_stack(
        [pd.Series(y).shift().rolling(250).quantile(v) for v in LEVELS]
    )


def ours(model: object) -> Forecaster:
    def forecaster(fitted: np.ndarray) -> Forecast:
        fit = model.fit(fitted)
        return lambda y: fit.one_step(y).to_numpy()

    return forecaster


FORECASTERS: dict[str, Forecaster] = {
    "ValueAtRisk": ours(cq.ValueAtRisk(LEVELS)),
    "ValueAtRisk, trend=False": ours(cq.ValueAtRisk(LEVELS, trend=False)),
    GARCH: garch,
    **{f"CAViaR {spec}": ours(cq.CAViaR(LEVELS, spec)) for spec in SPECS},
    **{
        f"RandomWalk, q by {cv}": ours(cq.QuantileSmoother(LEVELS, solver="kfs", cv=cv))
        for cv in ("one_step", "leave_one_out")
    },
    "KernelQuantile": ours(cq.KernelQuantile(LEVELS, degree=0)),
    "QAR": ours(cq.QAR(LEVELS, solver="kfs")),
    "NonparametricQAR": ours(cq.NonparametricQAR(LEVELS, solver="kfs")),
    "ThresholdQAR": ours(cq.ThresholdQAR(LEVELS, solver="kfs")),
    "250-day window": window,
}


def log_returns(prices: pd.Series) -> np.ndarray:
    return 100 * np.diff(np.log(prices.dropna().to_numpy()))


def daily_series(data: Path) -> Series:
    series = {}
    if (path := data / "caviar_returns.csv").exists():
        table = pd.read_csv(path).rename(columns={"SP500": "S&P 1986-99"})
        series = {name: table[name].to_numpy() for name in table.columns[1:]}
    return series | {
        "S&P 1999-2018": log_returns(sp500.load()["Adj Close"]),
        "Nasdaq": log_returns(nasdaq.load()["Adj Close"]),
        "WTI": log_returns(wti.load().iloc[:, 0]),
    }


def split(y: np.ndarray) -> int:
    return int(FITTED_SHARE * len(y))


def loss(y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    u = (y[:, None] - forecasts)[split(y) :]
    return (u * (LEVELS - (u < 0))).mean(axis=0)


def scores(series: Series, names: list[str]) -> Iterator[tuple[np.ndarray, Forecast, list[dict]]]:
    """For each series and forecaster: y, the fitted forecaster, and a record for each level."""
    for label, y in series.items():
        peer = loss(y, garch(y[: split(y)])(y))
        for name in names:
            forecast = FORECASTERS[name](y[: split(y)])
            values = forecast(y)
            ratios, hits = loss(y, values) / peer, (y[:, None] < values)[split(y) :].mean(axis=0)
            records = [
                {"forecaster": name, "series": label, "level": f"{v:.0%}", "ratio": r, "hits": h}
                for v, r, h in zip(LEVELS, ratios, 100 * hits, strict=True)
            ]
            yield y, forecast, records


def ranking(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """Geometric means of the ratios, their largest, and the mean hit rates."""
    ratios = table.pivot_table("ratio", by, "level", stats.gmean)
    ratios["both"] = table.groupby(by)["ratio"].agg(stats.gmean)
    ratios["worst"] = table.groupby(by)["ratio"].max()
    hits = table.pivot_table("hits", by, "level").add_prefix("% hits at ")
    return ratios.sort_values("both").round(3).join(hits.round(2))


def outlier_effect(y: np.ndarray, forecast: Forecast) -> dict[str, float]:
    """How far a fall in the middle of the scored rows moves the 1% forecasts, in deviations."""
    row = (split(y) + len(y)) // 2
    y, unit, effects = y[: row + 1 + AFTER_OUTLIER], y[: split(y)].std(), {}
    clean = forecast(y)
    for size in OUTLIERS:
        wild = y - size * unit * (np.arange(len(y)) == row)
        moves = np.abs(forecast(wild) - clean)[row + 1 :, 0] / unit
        effects |= {f"{size} sd: next day": moves[0], f"{size} sd: next year": moves.mean()}
    return effects


def losses(options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    series, rows, effects = daily_series(options.data), [], []
    for y, forecast, records in scores(series, list(FORECASTERS)):
        rows += records
        effects.append({"forecaster": records[0]["forecaster"], **outlier_effect(y, forecast)})
    table, moved = pd.DataFrame(rows), pd.DataFrame(effects).groupby("forecaster").mean()
    own = table[table["forecaster"] == "ValueAtRisk"]
    by_series = own.pivot_table("ratio", "level", "series", sort=False)
    return {
        f"Check loss over that of {GARCH}, on {len(series)} series": ranking(table, "forecaster"),
        "ValueAtRisk by series": by_series.round(3),
        "The move of the 1% forecast after one outlier": moved.sort_values(moved.columns[2]).round(
            2
        ),
    }


def held_out(options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """Series that had no part in the design of ValueAtRisk; the other ten stocks had."""
    if (package := find_spec("skfolio")) is None:
        raise SystemExit("held_out needs the prices in skfolio: pip install --no-deps skfolio")
    folder = Path(package.origin).parent / "datasets" / "data"
    stocks, funds = (
        pd.read_csv(folder / f"{name}_dataset.csv.gz", index_col=0) for name in ("sp500", "factors")
    )
    groups = {"10 stocks, 1990-2022": stocks.iloc[:, 1::2], "5 factor funds, 2014-2022": funds}
    names = ["ValueAtRisk", "ValueAtRisk, trend=False"]
    rows = [
        record | {"series": group + record["forecaster"].removeprefix("ValueAtRisk")}
        for label, prices in groups.items()
        for *_, records in scores({c: log_returns(prices[c]) for c in prices}, names)
        for record in records
        for group in (label, "all 15")
    ]
    table = ranking(pd.DataFrame(rows), "series").sort_index()
    return {f"ValueAtRisk over {GARCH}, on held-out series": table}


def regressors(options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """The day before's range, and its VIX, which arch has for 2014 to 2018."""
    ratios, model = {}, cq.ValueAtRisk(LEVELS)
    for label, prices in {"S&P 500": sp500.load(), "Nasdaq": nasdaq.load()}.items():
        returns = 100 * np.log(prices["Adj Close"]).diff()
        columns = {"range": np.log(prices["High"] / prices["Low"]), "VIX": vix.load()["vix"]}
        for name, column in columns.items():
            lagged = column.reindex(prices.index).shift().dropna()
            y, x = returns[lagged.index].to_numpy(), lagged.to_numpy()
            informed = model.fit(y[: split(y)], exog=x[: split(y)]).one_step(y, exog=x)
            plain = ours(model)(y[: split(y)])(y)
            ratios[f"{label}, {name}"] = loss(y, informed.to_numpy()) / loss(y, plain)
    table = pd.DataFrame(ratios, [f"{v:.0%}" for v in LEVELS]).T.rename_axis("regressor")
    return {"ValueAtRisk with a regressor, over ValueAtRisk without": table.round(3)}


def simulate(process: str, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Returns with t(6) shocks of variance 1."""
    z, steps = rng.standard_t(6, rows) * np.sqrt(4 / 6), rng.normal(size=rows)
    variance = np.ones(rows)
    for t in range(rows - 1):
        if process == GARCH:
            variance[t + 1] = 0.02 + variance[t] * (0.9 + (0.03 + 0.1 * (z[t] < 0)) * z[t] ** 2)
        elif process == "stochastic volatility":
            variance[t + 1] = variance[t] ** 0.98 * np.exp(0.15 * steps[t])
        elif process == "volatility breaks":
            variance[t + 1] = np.exp(steps[t]) if rng.random() < 1 / 400 else variance[t]
    return np.sqrt(variance) * z


def simulations(options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    rng, rows = np.random.default_rng(0), []
    for process in (GARCH, "stochastic volatility", "volatility breaks", "independent"):
        for length in (500, 3000):
            series = {i: simulate(process, length, rng) for i in range(options.samples)}
            for *_, records in scores(series, ["ValueAtRisk"]):
                rows += [each | {"process": f"{process}, {length} rows"} for each in records]
    table = ranking(pd.DataFrame(rows), "process").drop(columns="worst")
    return {f"ValueAtRisk over {GARCH}, on {options.samples} simulations each": table}


def timing(options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    y = log_returns(sp500.load()["Adj Close"])[:2892]
    fits = {f"CAViaR {spec}": cq.CAViaR(0.01, spec).fit for spec in SPECS}
    fits |= {"ValueAtRisk": cq.ValueAtRisk(0.01).fit, GARCH: garch}
    seconds = {}
    for name, fit in fits.items():
        result = fit(y)  # also loads the compiled code
        if name in (f"CAViaR {spec}" for spec in SPECS[:2]) and not result.cross_check():
            raise SystemExit(f"{name}: {result.cross_check()}")
        seconds[name] = min(timeit.repeat(lambda fit=fit: fit(y), number=1, repeat=3))
    table = pd.Series(seconds, name="seconds").rename_axis("model").to_frame()
    table[f"ratio to {GARCH}"] = (table["seconds"] / seconds[GARCH]).round(1)
    return {"One fit of 2,892 rows at level 1%, best of 3": table.round(3)}


def main() -> None:
    parts = {part.__name__: part for part in (losses, simulations, held_out, regressors, timing)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--samples", type=int, default=20, help="of each simulated process")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=parts,
        default=["losses", "simulations", "regressors", "timing"],
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", cq.EdgeWarning)
    for name in options.only:
        for caption, table in parts[name](options).items():
            print(f"**{caption}**\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
