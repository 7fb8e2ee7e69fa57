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

from cvxquant.convex import _npz
from cvxquant.convex._form import StandardForm
from cvxquant.convex.solvers import highs
from cvxquant.errors import InputError

# The name of the variables and rows that cvxpy adds for functions such as max and abs.
_ADDED_BY_CVXPY = "epigraph"


def named(
    form: StandardForm, problem: cp.Problem, groups: Mapping[str, Sequence[cp.Constraint]]
) -> StandardForm:
    """The form with the names of the problem's variables, and of the groups of its constraints."""
    assert form._origin is not None
    compiled = form._origin.compiled
    stated_ids = {variable.id for variable in problem.variables()}
    columns = []
    for variable in compiled.variables:
        name = variable.name() if variable.id in stated_ids else _ADDED_BY_CVXPY
        # cvxpy calls a nameless variable var123, with a number that differs from run to run.
        columns.append((re.sub(r"^var\d+$", "variable", name), variable.size))
    group_of = {constraint.id: name for name, group in groups.items() for constraint in group}
    rows = [
        (group_of.get(constraint_id, _ADDED_BY_CVXPY), span.stop - span.start)
        for constraint_id, span in compiled.rows.items()
    ]
    return replace(form, variable_names=_numbered(columns), row_names=_numbered(rows))


def write(form: StandardForm, path: str | PathLike[str]) -> None:
    """Write the form in the format of the path's ending. A failure leaves the path as it was."""
    path = Path(path)
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        raise InputError(f"path must end in .mps, .npz or .mat, not {path.name!r}")
    if ending != ".npz" and not form.is_quadratic_program:
        raise InputError(f"this program has cones, which {ending} cannot hold; write an .npz file")
    if ending == ".mat" and form._discrete.size:
        raise InputError("this program has integer variables, which .mat cannot hold; use .mps")
    if not path.parent.is_dir():
        raise InputError(f"the folder {str(path.parent)!r} does not exist")
    with TemporaryDirectory(dir=path.parent) as folder:  # HiGHS writes only to a name
        draft = Path(folder, path.stem + ending)
        _WRITERS[ending](form, draft)
        draft.replace(path)


def _numbered(blocks: Iterable[tuple[str, int]]) -> list[str]:
    """A distinct name for each entry of these (name, size), such as "coef[0]" and "coef[1]".

    Blocks that share a name are numbered on from each other.
    """
    names: list[str] = []
    counts = Counter[str]()
    for given, size in blocks:
        name = re.sub(r"[^!-~]", "_", given)  # MPS takes only printable ASCII without spaces
        names += [f"{name}[{i}]" for i in range(counts[name], counts[name] + size)]
        counts[name] += size
    return names


def _in_data_units(form: StandardForm) -> StandardForm:
    """The form with its objective in the data's units. The variables stay at unit scale."""
    return replace(form, P=form.P * form.unit, c=form.c * form.unit, unit=1.0)


def _write_npz(form: StandardForm, path: Path) -> None:
    with path.open("wb") as file:
        _npz.write(file, vars(form))


def _write_mps(form: StandardForm, path: Path) -> None:
    highs.write(highs.model(_in_data_units(form), {}), path)


def _write_mat(form: StandardForm, path: Path) -> None:
    """Minimise ½ x′Px + q′x + r subject to l ≤ Ax ≤ u, where the last n rows of A are x itself."""
    from scipy.io import savemat

    form = _in_data_units(form)
    size = len(form.c)
    rows = form._general_rows()
    fields = {
        "P": form.P,
        "q": form.c,
        "r": form.offset,
        "n": size,
        "m": len(rows) + size,
        "A": sp.vstack([form.A[rows], sp.eye_array(size)], format="csc"),
        "l": np.r_[form._lower_sides()[rows], form._lower_bounds()],
        "u": np.r_[form.b[rows], np.full(size, np.inf)],
        "variable_names": np.array(form.variable_names),
        "row_names": np.array(form.row_names)[rows],
    }
    savemat(path, fields, do_compression=True, oned_as="column")


_WRITERS = {".mps": _write_mps, ".npz": _write_npz, ".mat": _write_mat}
