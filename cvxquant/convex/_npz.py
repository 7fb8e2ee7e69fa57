"""A standard form's fields in a NumPy archive."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from typing import Any, BinaryIO
from zipfile import BadZipFile

import numpy as np
import scipy.sparse as sp

from cvxquant.convex._cones import Cones
from cvxquant.errors import InputError

_VERSION = 1
_MATRIX_PARTS = ("data", "indices", "indptr")
_VECTORS = ("c", "b", "integers", "booleans")
# The fields that the form holds as Python numbers and lists, rather than as arrays.
_PLAIN = ("unit", "offset", "variable_names", "row_names")


def write(file: BinaryIO, fields: Mapping[str, Any]) -> None:
    """Write the fields of a `StandardForm`, which are given by name."""
    arrays: dict[str, Any] = {name: np.asarray(fields[name]) for name in _VECTORS + _PLAIN}
    for matrix in ("P", "A"):
        for part in _MATRIX_PARTS:
            arrays[f"{matrix}_{part}"] = getattr(fields[matrix], part)
    cones = json.dumps(asdict(fields["cones"]))
    np.savez_compressed(file, cvxquant_standard_form=_VERSION, cones=cones, **arrays)


def read(path: str | PathLike[str]) -> dict[str, Any]:
    """The arguments of the `StandardForm` that `write` put in this file."""
    try:
        with open(path, "rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        version = arrays["cvxquant_standard_form"].item()
        if version <= _VERSION:
            return _fields(arrays)
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is not an .npz file that program.write wrote") from error
    raise InputError(f"{path} has format {version}, which needs a later release of cvxquant")


def _fields(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    def matrix(name: str, layout: type[sp.sparray], height: int) -> sp.sparray:
        parts = tuple(arrays[f"{name}_{part}"] for part in _MATRIX_PARTS)
        stored = layout(parts, shape=(height, len(arrays["c"])))
        stored.check_format()
        return stored

    fields: dict[str, Any] = {name: arrays[name] for name in _VECTORS}
    fields |= {name: arrays[name].tolist() for name in _PLAIN}
    fields["P"] = matrix("P", sp.csc_array, len(arrays["c"]))
    fields["A"] = matrix("A", sp.csr_array, len(arrays["b"]))
    fields["cones"] = Cones(**json.loads(arrays["cones"].item()))
    return fields
