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
_MATRICES = {"P": sp.csc_array, "A": sp.csr_array}
_PARTS = ("data", "indices", "indptr")
_VECTORS = ("c", "b", "integers", "booleans")
_PLAIN = ("unit", "offset", "variable_names", "row_names")


def write(file: BinaryIO, fields: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {name: np.asarray(fields[name]) for name in _VECTORS + _PLAIN}
    arrays |= {f"{m}_{part}": getattr(fields[m], part) for m in _MATRICES for part in _PARTS}
    cones = json.dumps(asdict(fields["cones"]))
    np.savez_compressed(file, cvxquant_standard_form=_VERSION, cones=cones, **arrays)


def read(path: str | PathLike[str]) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        if (version := arrays["cvxquant_standard_form"].item()) <= _VERSION:
            fields = {name: arrays[name] for name in _VECTORS}
            fields |= {name: arrays[name].tolist() for name in _PLAIN}
            for (name, kind), rows in zip(_MATRICES.items(), "cb", strict=True):
                parts = tuple(arrays[f"{name}_{part}"] for part in _PARTS)
                fields[name] = kind(parts, shape=(len(fields[rows]), len(fields["c"])))
                fields[name].check_format()
            return fields | {"cones": Cones(**json.loads(arrays["cones"].item()))}
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is not an .npz file that program.write wrote") from error
    raise InputError(f"{path} has format {version}, which needs a later release of cvxquant")
