"""`save` and `load`."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from cvxquant import _atomic
from cvxquant.errors import InputError
from cvxquant.results import Fit
from cvxquant.sample import as_flag
from cvxquant.storage import _archive
from cvxquant.storage._fits import rebuilt, stored_of
from cvxquant.storage._values import Reader, Writer

Name = str | os.PathLike[str]


def save(fit: Fit, path: Name, overwrite: bool) -> None:
    overwrite, target = as_flag(overwrite, "overwrite"), Path(os.path.realpath(_as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"path {path} is not the name of a file")
    if target.exists() and not overwrite:
        raise _ExistsError(f"{path} exists; pass overwrite=True to replace it")
    _atomic.write({target: as_bytes(fit)}, overwrite)


def as_bytes(fit: Fit) -> bytes:
    """The file's content. It is read back once, so that no file is written that will not open."""
    writer = Writer()
    stored = writer(stored_of(fit))
    document = {
        "written_by": import_module("cvxquant").__version__,
        "description": repr(fit),
        "required": writer.required,
        "optional": list(writer.optional),
        "fit": stored,
    }
    content = _archive.pack(document, writer.arrays)
    if not writer.required:
        _opened(content, {}, "this fit cannot be saved")
    return content


def load(path: Name, *, callables: Mapping[str, object] | None = None) -> Fit:
    """A fit that `Fit.save` wrote, in this or any earlier version. It runs no code from the file.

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
    return _opened(_archive.read(_as_path(path)), callables or {}, f"{path} cannot be loaded")


def _opened(content: bytes, callables: Mapping[str, object], failure: str) -> Fit:
    try:
        document, arrays = _archive.unpack(content)
        _check_names(callables, document["required"], document["optional"])
        return rebuilt(Reader(arrays, callables)(document["fit"]))
    except InputError as error:
        raise type(error)(f"{failure}: {error}") from None
    except Exception as error:
        cause = f"its parts do not fit together ({type(error).__name__}: {error})"
        raise InputError(f"{failure}: {cause}") from error


def _check_names(given: Mapping[str, object], required: dict[str, str], others: list[str]) -> None:
    if unknown := [name for name in given if name not in (*required, *others)]:
        raise InputError(f"callables names {unknown}, but the fit has {[*required, *others]}")
    if lacking := [f"{name!r}: <{what}>" for name, what in required.items() if name not in given]:
        raise InputError(
            "it needs your own code, which a file cannot hold; pass "
            f"callables={{{', '.join(lacking)}}}"
        )


def _as_path(path: Name) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    return Path(path).expanduser()


class _ExistsError(InputError, FileExistsError):
    """The file exists. Callers may catch this as either of its base classes."""
