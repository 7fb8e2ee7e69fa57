"""`save` and `load`: the whole way from a fit to a file, and back."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from cvxquant import _atomic
from cvxquant.errors import InputError
from cvxquant.panel import Fits
from cvxquant.results import Fit
from cvxquant.sample import as_flag
from cvxquant.storage import _archive
from cvxquant.storage._fits import rebuilt, record_of
from cvxquant.storage._panel import panel_of, panel_record
from cvxquant.storage._records import FitRecord, PanelRecord
from cvxquant.storage._schema import made, misfit
from cvxquant.storage._upgrades import upgrade
from cvxquant.storage._values import Reader, Writer

Name = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class _Document:
    """A file's JSON document, but for the format and its version.

    `required` says what each piece of the user's code is that loading needs, and `optional` names
    those that only solving needs. `fit` is still JSON.
    """

    written_by: str
    description: str
    required: Mapping[str, str]
    optional: Sequence[str]
    fit: object


class _ExistsError(InputError, FileExistsError):
    """The file exists. Callers may catch this as either of its base classes."""


def save(fit: Fit | Fits, path: Name, overwrite: bool) -> None:
    """Write the fit whole or not at all. If `path` is a link, the file behind it is written."""
    overwrite = as_flag(overwrite, "overwrite")
    target = Path(os.path.realpath(_as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"path {path} is not the name of a file")
    if target.exists() and not overwrite:
        raise _ExistsError(f"{path} exists; pass overwrite=True to replace it")
    _atomic.write({target: as_bytes(fit)}, overwrite)


def as_bytes(fit: Fit | Fits) -> bytes:
    """The file's content. It is read back once, so that no file is written that will not open."""
    writer = Writer()
    encoded = writer.encoded(panel_record(fit) if isinstance(fit, Fits) else record_of(fit))
    document = _Document(
        written_by=import_module("cvxquant").__version__,
        description=repr(fit),
        required=writer.required,
        optional=list(writer.optional),
        fit=encoded,
    )
    content = _archive.pack(vars(document), writer.arrays)
    if not writer.required:
        _opened(content, {}, "this fit cannot be saved")
    return content


def load(path: Name, *, callables: Mapping[str, object] | None = None) -> Fit | Fits:
    """What `Fit.save` or `Fits.save` wrote, in this or any earlier version.

    It runs no code from the file.

    Parameters
    ----------
    path : str or Path
    callables : dict, optional
        Your own code by name, which a file cannot hold. Without your constraints, loss or `Custom`
        penalty the fit still predicts, and asks for them when it needs them. A `Component` of your
        own, or a function in a formula, is asked for at once.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = cq.QAR(0.5).fit(cq.datasets.load("sunspots"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "sunspots.cvxq"))
    ...     cq.load(path).forecast().equals(fit.forecast())
    True
    """
    if not isinstance(callables, Mapping | None):
        raise InputError(f"callables must be a dict by name, not {callables!r}")
    content = _archive.read(_as_path(path))
    return _opened(content, callables or {}, f"{path} cannot be loaded")


def _opened(content: bytes, callables: Mapping[str, object], failure: str) -> Fit | Fits:
    """The fit in a file's content. Any error is an `InputError` that starts with `failure`."""
    try:
        record = _record_in(content, callables)
        return panel_of(record) if isinstance(record, PanelRecord) else rebuilt(record)
    except InputError as error:
        raise type(error)(f"{failure}: {error}") from None
    except Exception as error:
        # Fields of the right types and sizes can still have values that no fit has.
        cause = misfit(f"{type(error).__name__}: {error!s:.300}")
        raise InputError(f"{failure}: {cause}") from error


def _record_in(content: bytes, callables: Mapping[str, object]) -> FitRecord | PanelRecord:
    """The record of the fit in a file's content, in the present format."""
    contents = _archive.unpack(content)
    document = made("the document", _Document, contents.document)
    _check_names(callables, document)
    if not isinstance(document.fit, dict):
        raise misfit("it holds no fit")
    upgrade(document.fit, contents.version)
    record = Reader(contents.arrays, callables, len(content)).decoded(document.fit)
    if not isinstance(record, FitRecord | PanelRecord):
        raise misfit("it holds no fit")
    return record


def _check_names(callables: Mapping[str, object], document: _Document) -> None:
    """Refuse `callables` that have a name which the fit does not, or lack one that it needs."""
    known = [*document.required, *document.optional]
    unknown = [name for name in callables if name not in known]
    if unknown:
        raise InputError(f"callables names {unknown}, but the fit has {known}")
    lacking = [name for name in document.required if name not in callables]
    if lacking:
        entries = ", ".join(f"{name!r}: <{document.required[name]}>" for name in lacking)
        raise InputError(
            f"it needs your own code, which a file cannot hold; pass callables={{{entries}}}"
        )


def _as_path(path: Name) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    return Path(path).expanduser()
