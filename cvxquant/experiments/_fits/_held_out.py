"""Each fit's estimates of rows that it did not see, as arrays of rows by levels."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import ArrayLike, Floats, Ints, Table
from cvxquant._progress import progress
from cvxquant.errors import InputError
from cvxquant.results import (
    AutoregressionFit,
    Fit,
    RecursiveFit,
    RegressionFit,
    SolvedFit,
    refuse_edited,
)
from cvxquant.sample import aligned, as_count, as_dates, as_floats, only_column
from cvxquant.selection import folds, leave_out

NamedFits = Mapping[Hashable, Fit]

_FOLDS = 5


def on_fitted_rows(fits: NamedFits, cv: int | str | None) -> tuple[str | None, list[Floats]]:
    """The method's name, and the estimates in y's row order; neither if there is no method."""
    no_folds = [name for name, fit in fits.items() if not isinstance(_regression(fit), SolvedFit)]
    no_leave_one_out = [name for name, fit in fits.items() if isinstance(fit, RecursiveFit)]
    if cv == "auto":
        cv = None if no_leave_one_out else "leave_one_out" if no_folds else _FOLDS
    if cv is None:
        return None, []
    if cv == "leave_one_out":
        if no_leave_one_out:
            raise InputError(
                f"fits[{no_leave_one_out[0]!r}] has no leave_one_out; give new rows as y"
            )
        return "leave-one-out", [fit.leave_one_out().to_numpy() for fit in fits.values()]
    count = as_count(cv, "cv, if not 'auto', 'leave_one_out' or None,", least=2)
    if no_folds:
        raise InputError(
            f"fits[{no_folds[0]!r}] cannot be refitted on folds; use cv='leave_one_out', or "
            "give new rows as y"
        )
    sample = next(iter(fits.values()))._sample
    assigned = sample.unsort(folds(sample.weights, count))
    estimates = [_by_folds(fit, assigned) for fit in progress(fits.values(), "held-out refits")]
    return f"{count}-fold cross-validation", estimates


def on_new_rows(
    fits: NamedFits, y: ArrayLike, x: Table, exog: Table
) -> tuple[str, Floats, list[Floats]]:
    """The method's name, the new y, and its estimates."""
    frames = aligned(y=y, x=x, exog=exog)
    column = only_column(frames["y"], "y")
    given = {"exog": _in_order(exog, frames["exog"])} if exog is not None else {}
    estimates = []
    for name, fit in fits.items():
        needs = given if fit._sample.exog_names else {}
        if x is not None:
            estimates.append(fit.predict(_in_order(x, frames["x"]), **needs).to_numpy())
            continue
        if not fit._sample.axis.positional or isinstance(fit, RegressionFit):
            raise InputError(f"x is needed for the new rows, since fits[{name!r}] was given one")
        if as_dates(column.index) is not None and column.index.isin(fit.y.index).any():
            raise InputError(f"y must hold new rows only, but fits[{name!r}] saw some of its dates")
        estimates.append(fit.one_step(y, **needs).to_numpy())
    method = "one-step forecasts of new rows" if x is None else "predictions at new rows"
    return method, as_floats(column, "y", missing=True), estimates


def _in_order(given: Table, frame: pd.DataFrame) -> Table:
    """Labelled input in y's row order, of the type that it came in."""
    if isinstance(given, pd.Series):
        return frame.iloc[:, 0].rename(given.name)
    return frame if isinstance(given, pd.DataFrame) else given


def _regression(fit: Fit) -> Fit:
    """The fit that holds the program: for an autoregression, its regression on the lags."""
    return fit._inner if isinstance(fit, AutoregressionFit) else fit


def _by_folds(fit: Fit, assigned: Ints) -> Floats:
    """Refit without each fold. `assigned` holds the fold of each of y's rows."""
    inner = _regression(fit)
    assert isinstance(inner, SolvedFit)
    refuse_edited(inner._solution, "a held-out loss by folds")
    rows = inner._sample.order
    if inner is not fit:  # it has only the rows whose lags are known, in time order
        rows = fit._sample.order[~np.isnan(fit._fitted).any(axis=1)][rows]
    rows, spec = inner._spec_rows(rows, inner._sample), inner._spec
    design, estimates = spec.design, np.full((len(assigned), len(spec.levels)), np.nan)
    start = inner._solution if spec.constraints else None
    for fold in np.unique(assigned[assigned >= 0]):
        held = assigned[rows] == fold
        refit = spec.reweighted(design.sample.weights * ~held)
        values = refit.fitted(_paths.solve(refit, *inner._solver, start=start))
        values[np.isnan(leave_out(refit.problems[0]))] = np.nan  # the other rows leave these open
        estimates[rows[held]] = values[held]
    return estimates
