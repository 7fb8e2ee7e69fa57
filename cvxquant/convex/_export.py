"""Name a standard form's variables and rows, and write it for other solvers."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant.convex import _highs, _npz
from cvxquant.convex._form import StandardForm
from cvxquant.errors import InputError


def named(
    form: StandardForm, problem: cp.Problem, groups: Mapping[str, Sequence[cp.Constraint]]
) -> StandardForm:
    """With the names of the problem's variables, and of the groups of its constraints.

    cvxpy adds variables and rows of its own for functions such as max and abs: "epigraph".
    """
    assert form._source is not None
    source, own = form._source[0], {variable.id for variable in problem.variables()}
    columns = [
        (re.sub(r"^var\d+$", "variable", each.name()) if each.id in own else "epigraph", each.size)
        for each, _ in sorted(source.columns, key=lambda pair: pair[1])
    ]
    owner = {constraint.id: name for name, group in groups.items() for constraint in group}
    rows = [(owner.get(key, "epigraph"), at.stop - at.start) for key, at in source.rows.items()]
    return replace(form, variable_names=_numbered(columns), row_names=_numbered(rows))


def write(form: StandardForm, path: str | PathLike[str]) -> None:
    """Write the form in the format of the path's ending. A failure leaves the path as it was."""
    path = Path(path)
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        raise InputError(f"path must end in .mps, .npz or .mat, not {path.name!r}")
    if ending != ".npz" and not form.is_quadratic_program:
        raise InputError(f"this program has cones, which {ending} cannot hold; write an .npz file")
    if ending == ".mat" and form._whole.size:
        raise InputError("this program has integer variables, which .mat cannot hold; use .mps")
    if not path.parent.is_dir():
        raise InputError(f"the folder {str(path.parent)!r} does not exist")
    with TemporaryDirectory(dir=path.parent) as folder:  # HiGHS writes only to a name
        _WRITERS[ending](form, draft := Path(folder, path.stem + ending))
        draft.replace(path)


def _numbered(blocks: Iterable[tuple[str, int]]) -> list[str]:
    """Distinct names without spaces, counted on through the blocks that share one."""
    names, counts = list[str](), Counter[str]()
    for given, size in blocks:
        name = re.sub(r"[^!-~]", "_", given)
        names += [f"{name}[{i}]" for i in range(counts[name], counts[name] + size)]
        counts[name] += size
    return names


def _in_data_units(form: StandardForm) -> StandardForm:
    return replace(form, P=form.P * form.unit, c=form.c * form.unit, unit=1.0)


def _write_npz(form: StandardForm, path: Path) -> None:
    with path.open("wb") as file:
        _npz.write(file, vars(form))


def _write_mps(form: StandardForm, path: Path) -> None:
    _highs.write(_highs.model(_in_data_units(form), {})[0], path)


def _write_mat(form: StandardForm, path: Path) -> None:
    """Minimise ½ x′Px + q′x + r subject to l ≤ Ax ≤ u, where the last n rows of A are x itself."""
    from scipy.io import savemat

    form, size = _in_data_units(form), len(form.c)
    rows, lowest = form._general_rows
    lower = np.where(rows < form.cones.zero, form.b[rows], -np.inf)
    fields = {"P": form.P, "q": form.c, "r": form.offset, "n": size, "m": len(rows) + size}
    fields["A"] = sp.vstack([form.A[rows], sp.eye_array(size)], format="csc")
    fields["l"], fields["u"] = np.r_[lower, lowest], np.r_[form.b[rows], np.full(size, np.inf)]
    fields["variable_names"] = np.array(form.variable_names)
    fields["row_names"] = np.array(form.row_names)[rows]
    savemat(path, fields, do_compression=True, oned_as="column")


_WRITERS = {".mps": _write_mps, ".npz": _write_npz, ".mat": _write_mat}
