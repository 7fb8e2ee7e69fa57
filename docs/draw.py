"""Draw the manual's pictures: python -m docs.draw [NAME ...].

A page that shows `figures/NAME.png` under its own name gets the first plot that its examples make.
The gallery gets a plot that is saved in each notebook.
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
from PIL import Image

DOCS = Path(__file__).parent
# Which of a notebook's plots the gallery shows, where it is not the first.
GALLERY = {"autoregression": 1, "constraints": 1, "probabilistic_forecasts": 1, "solvers": 1}


def examples(page: Path) -> list[str]:
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def first_plot(page: Path) -> bytes:
    plt.close("all")
    namespace, picture = {"__name__": "__main__"}, io.BytesIO()
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        for block in examples(page):
            exec(block, namespace)
            if numbers := plt.get_fignums():
                plt.figure(numbers[0]).savefig(picture, dpi=100)
                return picture.getvalue()
    raise ValueError(f"no example of {page.name} draws a plot")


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
            write(first_plot(page), f"{name}.png", 1000)


if __name__ == "__main__":
    main(sys.argv[1:])
