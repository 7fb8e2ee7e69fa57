"""Draw the manual's pictures: python -m docs.draw [NAME ...].

A page that shows `figures/NAME.png` under its own name gets the first plot that its examples make.
Those in `DIAGRAMS` are drawn from the page's own text instead. The gallery gets a plot that is
saved in each notebook.
"""

import base64
import io
import json
import re
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).parent
# Which of a notebook's plots the gallery shows, where it is not the first.
GALLERY = {"autoregression": 1, "constraints": 1, "probabilistic_forecasts": 1, "solvers": 1}


def examples(page: Path) -> list[str]:
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def first_plot(page: Path) -> Figure:
    plt.close("all")
    namespace = {"__name__": "__main__"}
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        for block in examples(page):
            exec(block, namespace)
            if numbers := plt.get_fignums():
                return plt.figure(numbers[0])
    raise ValueError(f"no example of {page.name} draws a plot")


def file_and_table(page: Path) -> Figure:
    """The file of the page's first example, beside the table that is read from it."""
    names = {}
    with TemporaryDirectory() as folder, chdir(folder):
        exec(examples(page)[0], names)
    figure = Figure(figsize=(9, 2.2))
    text = {"family": "monospace", "size": 12, "va": "top", "linespacing": 1.5}
    box = {"boxstyle": "round,pad=0.8", "facecolor": "0.96", "edgecolor": "0.8"}
    figure.text(0.03, 0.88, names["text"].strip(), bbox=box, **text)
    figure.text(0.63, 0.82, names["table"].to_string(), bbox=box, **text)
    figure.text(0.47, 0.62, "cq.read_table", ha="center", **text)
    figure.text(0.47, 0.52, "⟶", ha="center", va="top", size=30, color="C0")
    return figure


def ours_against_published(page: Path) -> Figure:
    """Every entry of the Monte Carlo tables on the page, against the paper's."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    ax, groups = figure.subplots(), {}
    tables = re.findall(r"\*\*(Table \d: level .*)\*\*\n\n((?:\|.*\n)+)", page.read_text("utf-8"))
    for title, table in tables:
        rows = np.array([line.split("|")[3:-1] for line in table.splitlines()[2:]], float)
        label = title.split(",")[0] if title.startswith("Table 6") else "Tables 1-5"
        groups.setdefault(label, []).append([rows[1::2].ravel(), rows[::2].ravel()])
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1)
    for (label, pairs), style in zip(groups.items(), ["C0.", "C1x", "C2+"], strict=True):
        ax.plot(*np.hstack(pairs), style, markersize=8, label=label)
    ax.set(xlabel="√q as published by De Rossi and Harvey (2006)", ylabel="√q from cvxquant")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure


DIAGRAMS = {"files": file_and_table, "replication": ours_against_published}


def saved_plot(notebook: Path) -> bytes:
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    plots = [output["image/png"] for output in outputs if "image/png" in output]
    return base64.b64decode("".join(plots[GALLERY.get(notebook.stem, 0)]))


def write(picture: bytes, name: str, width: int) -> None:
    """With a palette, which keeps the repository small."""
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    image.thumbnail((width, width))
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(DOCS / "figures" / name, optimize=True)


def main(names: list[str]) -> None:
    plt.switch_backend("agg")
    for page in [*sorted(DOCS.glob("*.md")), DOCS.parent / "README.md"]:
        name = page.stem.lower()
        if names and name not in names:
            continue
        if name == "gallery":
            for notebook in DOCS.parent.glob("notebooks/*.ipynb"):
                write(saved_plot(notebook), f"gallery_{notebook.stem}.png", 600)
        elif f"figures/{name}.png)" in page.read_text("utf-8"):
            DIAGRAMS.get(name, first_plot)(page).savefig(picture := io.BytesIO(), dpi=100)
            write(picture.getvalue(), f"{name}.png", 1000)


if __name__ == "__main__":
    main(sys.argv[1:])
