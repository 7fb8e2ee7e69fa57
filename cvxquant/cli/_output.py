"""Print a command's result, and write its files whole or not at all."""

import base64
import io
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd

from cvxquant import _atomic, storage
from cvxquant.cli._saved import is_saved
from cvxquant.errors import InputError, _warn
from cvxquant.results import Fit, Summary

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".html", ".tsv", ".gz", ".zip")
# Where a spreadsheet would start a formula, even one that divides cells at semicolons.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-+=@])')
_STYLE = (
    "body{font-family:sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}"
    "td,th{padding:.15rem .7rem;text-align:right}img{max-width:100%}"
)


@dataclass(frozen=True)
class Result:
    """What a command found: summaries to read, a table for `--out`, and how to draw it."""

    summaries: Sequence[Summary]
    table: pd.DataFrame
    draw: Callable[["FigureBase"], object]
    height: float = 4.5  # of the figure, in inches
    fit: Fit | None = None  # for `--save`


class Outputs:
    """The files that were asked for, checked before any work is done."""

    def __init__(self, arguments: Namespace) -> None:
        self._piped = arguments.out == "-"
        self._paths: dict[str, Path] = {}
        self._plot_format = ""
        for option in ("out", "plot", "html", "save"):
            name = getattr(arguments, option)
            if name is not None and not (option == "out" and self._piped):
                self._paths[option] = self._checked(option, name, arguments)

    def deliver(self, result: Result) -> None:
        """Write the files, and then print."""
        render = {
            "out": lambda: _csv(result.table),
            "plot": lambda: _image(result, self._plot_format),
            "html": lambda: _page(result),
            "save": lambda: storage.as_bytes(cast(Fit, result.fit)),
        }
        _atomic.write({path: render[option]() for option, path in self._paths.items()})
        print(*result.summaries, sep="\n\n", file=sys.stderr if self._piped else sys.stdout)
        if self._piped:
            sys.stdout.buffer.write(_csv(result.table))
        sys.stdout.flush()

    def _checked(self, option: str, name: str, arguments: Namespace) -> Path:
        path, said = Path(os.path.realpath(os.path.expanduser(name))), f"--{option} {name}"
        suffix = Path(name).suffix.lower()
        if name.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
            raise InputError(f"{said} is not the name of a file")
        renews = option == "save" and is_saved(arguments.source)
        inputs = filter(None, [None if renews else arguments.source, arguments.new])
        if path.exists() and any(_is_source(path, each) for each in inputs):
            raise InputError(f"{said} would overwrite the input")
        if option == "save" and path.exists() and not arguments.overwrite:
            raise InputError(f"{said} exists; pass --overwrite to replace it")
        if path in self._paths.values():
            raise InputError(f"{said} is also the name of another output")
        if not path.parent.is_dir():
            raise InputError(f"{said}: there is no folder {path.parent}")
        if not all(os.access(each, os.W_OK) for each in (path, path.parent) if each.exists()):
            raise InputError(f"{said} cannot be written: permission denied")
        if option == "out" and suffix in _NOT_CSV:
            raise InputError(f"{said}: the table is written as CSV, so name it .csv")
        if option == "plot":
            from matplotlib.backend_bases import FigureCanvasBase

            self._plot_format = suffix[1:] or "png"
            formats = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"})  # needs TeX
            if self._plot_format not in formats:
                raise InputError(f"{said}: the name must end in one of {', '.join(formats)}")
        return path


def _is_source(path: Path, source: str) -> bool:
    with suppress(OSError):
        read = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).expanduser().stat()
        return os.path.samestat(read, path.stat())
    return False


def _csv(table: pd.DataFrame) -> bytes:
    """The names are the only text that can come from the user's file."""
    if table.index.name is not None:
        table = table.reset_index(allow_duplicates=True)
    names = [_FORMULA.sub(r"\1'", str(name)) for name in table.columns]
    text = table.to_csv(header=names, index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _image(result: Result, kind: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with (
        rc_context({"axes.spines.top": False, "axes.spines.right": False}),
        warnings.catch_warnings(record=True) as caught,
    ):
        figure = Figure(figsize=(9, result.height), dpi=150, layout="constrained")
        result.draw(figure)
        if layout := figure.get_layout_engine():  # or `savefig` would draw it all twice
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format=kind)
    if caught:  # a font's missing letters would each have a warning
        _warn(f"in the figure: {caught[0].message}")
    return image.getvalue()


def _page(result: Result) -> bytes:
    title = escape(result.summaries[0].partition("\n")[0])
    image = base64.b64encode(_image(result, "png")).decode()
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title>\n'
        f'<style>{_STYLE}</style>\n<img alt="{title}" src="data:image/png;base64,{image}">\n'
        + "\n".join(summary._repr_html_() for summary in result.summaries)
        + "\n</html>\n"
    ).encode()
