"""Print a command's result, and write its files whole or not at all."""

import base64
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape
from pathlib import Path
from typing import cast

from cvxquant import _atomic, storage
from cvxquant.cli._csv import as_csv
from cvxquant.cli._result import CommandResult
from cvxquant.cli._saved import is_saved
from cvxquant.errors import InputError, _warn
from cvxquant.panel import Fits
from cvxquant.results import Fit

_Renderer = Callable[[CommandResult], bytes]

# Endings that promise another format than CSV.
_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".html", ".tsv", ".gz", ".zip")
_FIGURE_WIDTH = 9  # inches
_DOTS_PER_INCH = 150
_PAGE_STYLE = (
    "body{font-family:sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}"
    "td,th{padding:.15rem .7rem;text-align:right}img{max-width:100%}"
)


@dataclass(frozen=True)
class _Target:
    """A file that was asked for: the option, and the name as it was typed."""

    option: str
    name: str

    @property
    def path(self) -> Path:
        """The file itself, behind any links."""
        return Path(os.path.realpath(os.path.expanduser(self.name)))

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    def __str__(self) -> str:
        return f"--{self.option} {self.name}"


class Outputs:
    """The files that were asked for, checked before any work is done."""

    def __init__(self, arguments: Namespace) -> None:
        self._table_is_piped = arguments.out == "-"
        self._renderers: dict[Path, _Renderer] = {}
        for option, choose_renderer in _FILE_OUTPUTS.items():
            name = getattr(arguments, option)
            if name is None or (option == "out" and self._table_is_piped):
                continue
            target = _Target(option, name)
            _check_replaceable(target, arguments)
            if target.path in self._renderers:
                raise InputError(f"{target} is also the name of another output")
            _check_writable(target)
            self._renderers[target.path] = choose_renderer(target)

    def deliver(self, result: CommandResult) -> None:
        """Write the files, and then print."""
        _atomic.write({path: render(result) for path, render in self._renderers.items()})
        if self._table_is_piped:
            print(*result.summaries, sep="\n\n", file=sys.stderr)
            sys.stdout.buffer.write(as_csv(result.table))
        else:
            print(*result.summaries, sep="\n\n")
        sys.stdout.flush()


def _check_replaceable(target: _Target, arguments: Namespace) -> None:
    """Raise an error if the name is that of a folder, an input, or a fit that must be kept."""
    path = target.path
    if target.name.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
        raise InputError(f"{target} is not the name of a file")
    if not path.exists():
        return
    saves_fit = target.option == "save"
    inputs = [arguments.new] if arguments.new else []
    if not (saves_fit and is_saved(arguments.source)):  # a saved fit may be renewed in place
        inputs.append(arguments.source)
    if any(_is_same_file(path, source) for source in inputs):
        raise InputError(f"{target} would overwrite the input")
    if saves_fit and not arguments.overwrite:
        raise InputError(f"{target} exists; pass --overwrite to replace it")


def _is_same_file(path: Path, source: str) -> bool:
    """Whether `source`, which may be - for standard input, reads the file at `path`."""
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).expanduser().stat()
        return os.path.samestat(status, path.stat())
    except OSError:  # the source is no file, as bundled data are not
        return False


def _check_writable(target: _Target) -> None:
    path = target.path
    if not path.parent.is_dir():
        raise InputError(f"{target}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{target} cannot be written: permission denied")


def _table_renderer(target: _Target) -> _Renderer:
    if target.suffix in _NOT_CSV:
        raise InputError(f"{target}: the table is written as CSV, so name it .csv")
    return lambda result: as_csv(result.table)


def _figure_renderer(target: _Target) -> _Renderer:
    from matplotlib.backend_bases import FigureCanvasBase

    image_format = target.suffix.removeprefix(".") or "png"
    formats = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"})  # pgf needs TeX
    if image_format not in formats:
        raise InputError(f"{target}: the name must end in one of {', '.join(formats)}")
    return partial(_as_image, image_format=image_format)


# For each option that names a file, what checks the name's ending and returns the renderer.
_FILE_OUTPUTS: dict[str, Callable[[_Target], _Renderer]] = {
    "out": _table_renderer,
    "plot": _figure_renderer,
    "html": lambda target: _as_page,
    "save": lambda target: _as_saved_fit,
}


def _as_image(result: CommandResult, image_format: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with (
        rc_context({"axes.spines.top": False, "axes.spines.right": False}),
        warnings.catch_warnings(record=True) as caught,
    ):
        size = (_FIGURE_WIDTH, result.height)
        figure = Figure(figsize=size, dpi=_DOTS_PER_INCH, layout="constrained")
        result.draw(figure)
        # The layout is settled here, or `savefig` would draw everything twice.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format=image_format)
    if caught:  # only the first, since each letter that a font lacks has a warning
        _warn(f"in the figure: {caught[0].message}")
    return image.getvalue()


def _as_page(result: CommandResult) -> bytes:
    """Return one web page that holds the figure and the summaries."""
    first_line, _, _ = result.summaries[0].partition("\n")
    title = escape(first_line)
    image = base64.b64encode(_as_image(result, "png")).decode()
    lines = [
        "<!doctype html>",
        f'<html lang="en"><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_PAGE_STYLE}</style>",
        f'<img alt="{title}" src="data:image/png;base64,{image}">',
        *(summary._repr_html_() for summary in result.summaries),
        "</html>\n",
    ]
    return "\n".join(lines).encode()


def _as_saved_fit(result: CommandResult) -> bytes:
    # The commands that have --save refuse it unless they make one fit, or those of one long table.
    return storage.as_bytes(cast(Fit | Fits, result.fit))
