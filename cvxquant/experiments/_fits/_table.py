"""What a constraint or a penalty costs on the fitted rows, and what it gains on others."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.errors import InputError
from cvxquant.experiments._fits._held_out import NamedFits, on_fitted_rows, on_new_rows
from cvxquant.experiments._program import ModelWithPenalty
from cvxquant.models import ConvexModel, ExpectileSmoother, Model
from cvxquant.problem import constraint_name
from cvxquant.results import Fit, SolvedFit
from cvxquant.terms import ExpectileLoss, Loss, QuantileLoss

SomeFits: TypeAlias = Mapping[Hashable, Fit] | Mapping[str, Fit] | Sequence[Fit]

_ROUNDING = 1e-9


def compare_fits(
    fits: SomeFits,
    y: ArrayLike | None = None,
    x: Table | None = None,
    *,
    exog: Table | None = None,
    cv: int | str | None = "auto",
) -> pd.DataFrame:
    """A table of several fits of the same levels to the same data.

    Parameters
    ----------
    fits : dict or list
        The fits by name. Those in a list are named after what sets them apart.
    y, x, exog : optional
        New rows to take the held-out loss on: by `predict(x)`, or without x by `one_step(y)`.
    cv : int, "leave_one_out", "auto" or None
        Without new rows, how fitted rows are held out. A number of folds refits each model that
        often, with its constraints and with its parameters frozen. "auto" is 5 folds; if a fit
        cannot be refitted so, as a kernel's cannot, it is leave-one-out for all. None skips it.

    Returns
    -------
    DataFrame
        A row per fit: the `rows` that it has values for; its `loss` there; its `penalty`, soft
        constraints included; their sum, the `objective`; `crossings`, the rows in which levels are
        out of order; and `held_out`, the loss on the held-out rows that every fit has an estimate
        for. Losses are weighted sums over rows and levels. `attrs["held_out"]` names the method.
        Each fit has its model's `loss`, but if those differ, `held_out` is the check loss for all.
        A pooled fit's `objective` holds its smoothed loss over its inner levels instead.

    Examples
    --------
    >>> y = [1.0, 3.0, 2.0, 4.0]
    >>> free = cq.QuantileSmoother(0.5, cq.TrendFilter(lam=0)).fit(y)
    >>> rising = cq.QuantileSmoother(0.5, cq.TrendFilter(lam=0), constraints=cq.Increasing()).fit(y)
    >>> cq.compare_fits([free, rising], cv=None)["loss"].round(6).to_dict()
    {'unconstrained': 0.0, 'Increasing': 0.5}
    """
    fits = by_name(fits)
    _check_alike(fits)
    table = pd.DataFrame([_row(fit) for fit in fits.values()], pd.Index(list(fits), name="fit"))
    method: str | None
    if y is not None:
        if cv != "auto":
            raise InputError("cv holds out fitted rows, and y gives new ones; pass only one")
        method, observed, estimates = on_new_rows(fits, y, x, exog)
        losses = _shared_losses(fits, method, observed, estimates, np.ones(len(observed)))
    elif x is not None or exog is not None:
        raise InputError("x and exog describe the rows of y, which was not given")
    else:
        method, losses = held_out_losses(fits, cv)
    table["held_out"], table.attrs["held_out"] = losses, method
    return table


def held_out_losses(fits: NamedFits, cv: int | str | None) -> tuple[str | None, list[float]]:
    """The method's name, and each fit's loss on its own rows when they are held out."""
    first, (method, estimates) = next(iter(fits.values())), on_fitted_rows(fits, cv)
    if method is None:
        return None, [np.nan] * len(fits)
    return method, _shared_losses(fits, method, first.y.to_numpy(), estimates, _weights(first))


def _shared_losses(
    fits: NamedFits, method: str, y: Floats, estimates: list[Floats], weights: Floats
) -> list[float]:
    """Each fit's loss on the rows for which every fit has an estimate."""
    shared = ~np.isnan([each.sum(axis=1) + y for each in estimates]).any(axis=0)
    if not weights[shared].any():
        raise InputError(f"no held-out row has an estimate from every fit ({method})")
    alike = len({frozenset(map(repr, _losses(fit))) for fit in fits.values()}) == 1
    pairs = zip(fits.values(), estimates, strict=True)
    return [_total(_losses(fit, alike), y, each, weights * shared) for fit, each in pairs]


def by_name(fits: SomeFits) -> NamedFits:
    """The fits by name. Those in a list get the shortest description that tells them apart."""
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise InputError("fits must be a list of fits, or a dict of them by name")
    for key, fit in fits.items() if isinstance(fits, Mapping) else enumerate(fits):
        if not isinstance(fit, Fit):
            hint = "; call its fit method first" if isinstance(fit, Model) else ""
            raise InputError(f"fits[{key!r}] is a {type(fit).__name__}, not a fit{hint}")
    if isinstance(fits, Mapping):
        return dict[Hashable, Fit](fits.items())
    for describe in (_constraints, _kind, _penalty, _both, repr):
        names = [describe(fit.model) for fit in fits]
        if len(set(names)) == len(names):
            return dict(zip(names, fits, strict=True))
    return {f"fit {position}": fit for position, fit in enumerate(fits)}


def _constraints(model: Model) -> str:
    constraints = model.constraints if isinstance(model, ConvexModel) else ()
    return ", ".join(map(constraint_name, constraints)) or "unconstrained"


def _kind(model: Model) -> str:
    return type(model).__name__


def _penalty(model: Model) -> str:
    return repr(model.penalty) if isinstance(model, ModelWithPenalty) else _kind(model)


def _both(model: Model) -> str:
    return f"{_penalty(model)}, {_constraints(model)}"


def _check_alike(fits: NamedFits) -> None:
    (lead, first), *others = fits.items()
    for name, fit in others:
        same_y = np.array_equal(fit.y, first.y, equal_nan=True)
        for what, same in (
            ("levels", sorted(fit.levels) == sorted(first.levels)),
            ("losses, a quantile's and an expectile's", _loss_kind(fit) is _loss_kind(first)),
            ("y or weights", same_y and np.array_equal(_weights(fit), _weights(first))),
        ):
            if not same:
                raise InputError(f"fits {lead!r} and {name!r} have different {what}")


def _row(fit: Fit) -> dict[str, float]:
    y, curves, weights = fit.y.to_numpy(), fit.curves.to_numpy(), _weights(fit)
    loss, rising = _total(_losses(fit), y, curves, weights), curves[:, np.argsort(fit.levels)]
    penalty = fit.objective - loss
    if isinstance(fit, SolvedFit):  # a pooled fit minimises a loss of its own
        penalty = fit._spec.total_penalty(fit._solution)
    return {
        "rows": int(((weights > 0) & ~np.isnan(curves).any(axis=1)).sum()),
        "loss": loss,
        "penalty": penalty if abs(penalty) > _ROUNDING * loss else 0.0,
        "objective": fit.objective,
        "crossings": int((np.diff(rising, axis=1) < -_ROUNDING * np.nanstd(y)).any(axis=1).sum()),
    }


def _total(losses: list[Loss], y: Floats, curves: Floats, weights: Floats) -> float:
    return sum(loss.total(y - curve, weights) for loss, curve in zip(losses, curves.T, strict=True))


def _losses(fit: Fit, own: bool = True) -> list[Loss]:
    """Each level's loss: the model's `own`, or the plain loss of a quantile or an expectile."""
    if own and isinstance(fit, SolvedFit):
        return list(fit._spec.losses)
    return [_loss_kind(fit)(level) for level in fit.levels]


def _loss_kind(fit: Fit) -> type[Loss]:
    return ExpectileLoss if isinstance(fit.model, ExpectileSmoother) else QuantileLoss


def _weights(fit: Fit) -> Floats:
    return fit._sample.unsort(fit._sample.weights)
