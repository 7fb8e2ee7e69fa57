"""What the estimators share: the data as it was given, and the solution of a convex program."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.problem import Duals, Estimate, Regressors, Solution, Specification
from cvxquant.sample import Knots, Sample

Stored = Mapping[str, Any]
Spec = TypeVar("Spec", bound=Specification)


def data_of(sample: Sample) -> Stored:
    x = None if sample.axis.positional else sample.axis.labels[sample.unsort(sample.knot)]
    if len(sample.covariates.columns):
        x = sample.given_covariates.reset_index(drop=True)
    return {
        "y": sample.series(),
        "x": x,
        "step": sample.knots.step,
        "exog": sample.unsort(sample.exog),
        "exog_names": sample.exog_names,
        "weights": sample.unsort(sample.weights) if sample.weighted else None,
    }


def sample_of(data: Stored, rows: int | None = None, sorted_by: Hashable = None) -> Sample:
    """The sample that `data_of` stored, or its first `rows`."""
    y, x, weights, columns = data["y"].iloc[:rows], data["x"], data["weights"], ()
    if isinstance(x, pd.DataFrame):
        x, columns = x.iloc[:rows].set_axis(y.index), tuple(x.columns)
    elif x is not None:
        x = x[:rows]
    exog = data["exog"][:rows] if data["exog_names"] else None
    weights = None if weights is None else weights[:rows]
    sample = Sample.of(y, x, exog, weights, empty=True, columns=columns, sorted_by=sorted_by)
    if len(y) == len(data["y"]):  # `update` keeps the step of the first fit
        axis = replace(sample.axis, knots=Knots(sample.knots.x, data["step"]))
        sample = replace(sample, axis=axis)
    return replace(sample, exog_names=data["exog_names"])


def solution_of(spec: Specification, solution: Solution) -> Stored:
    curves = [
        {
            "states": (each.states, *each.other_states),
            "coef": problem.regressors.on_basis(each.coef),
            "coordinates": each.coef,
            "penalty": each.penalty,
        }
        for problem, each in zip(spec.problems, solution.estimates, strict=True)
    ]
    return {
        "scalings": [design.scaling for design in spec.designs],
        "curves": curves,
        "added": solution.added,
        "edited": solution.edited,
        "duals": dict(solution.duals),
        "dual_parts": solution.duals.parts,
    }


def solved(spec: Spec, stored: Stored) -> tuple[Spec, Solution]:
    """`spec` in the units that the fit was `stored` in, and its solution."""
    own = stored["solution"]
    pairs = list(zip(spec.designs, own["scalings"], strict=True))
    if any(vars(design.scaling) != vars(scaling) for design, scaling in pairs):
        spec = replace(spec, designs=tuple(replace(d, scaling=scaling) for d, scaling in pairs))
    estimates = [
        Estimate(c["states"][0], _coordinates(problem.regressors, c), c["penalty"], c["states"][1:])
        for problem, c in zip(spec.problems, own["curves"], strict=True)
    ]
    duals = Duals({k: list(v) if isinstance(v, tuple) else v for k, v in own["duals"].items()})
    duals.parts = own["dual_parts"]
    return spec, Solution(
        estimates,
        stored["report"],
        find_duals=lambda: duals,
        added=own["added"],
        edited=own["edited"],
        objective=stored["objective"],
    )


def _coordinates(regressors: Regressors, curve: Stored) -> Floats:
    """A curve's coefficients in the solver's directions.

    The stored coordinates keep every digit. If a later version has other directions, they are
    found again from the coefficients on the basis.
    """
    coef, own = curve["coef"], curve["coordinates"]
    if regressors.transform is None:
        return np.asarray(coef)
    tolerance = 1e-12 * np.abs(coef).max(initial=0.0)
    if len(own) == regressors.count and np.allclose(regressors.on_basis(own), coef, 0, tolerance):
        return np.asarray(own)
    sizes = np.linalg.norm(regressors.transform, axis=0)
    return np.asarray(np.linalg.lstsq(regressors.transform / sizes, coef)[0] / sizes)
