"""Check the fits that are to be compared, and give each a name."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

from cvxquant.constraints import constraint_name
from cvxquant.errors import InputError
from cvxquant.models import Model
from cvxquant.results import Fit

SomeFits: TypeAlias = Mapping[Hashable, Fit] | Mapping[str, Fit] | Sequence[Fit]
NamedFits: TypeAlias = Mapping[Hashable, Fit]


def by_name(fits: SomeFits) -> NamedFits:
    """The fits by name. Those in a list get the shortest description that tells them apart."""
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise InputError("fits must be a list of fits, or a dict of them by name")
    by_key = dict[Hashable, Fit](fits.items() if isinstance(fits, Mapping) else enumerate(fits))
    for key, fit in by_key.items():
        if not isinstance(fit, Fit):
            hint = "; call its fit method first" if isinstance(fit, Model) else ""
            raise InputError(f"fits[{key!r}] is a {type(fit).__name__}, not a fit{hint}")
    if isinstance(fits, Mapping):
        return by_key
    for describe in (_constraints, _class_name, _penalty, _penalty_and_constraints, repr):
        names = [describe(fit.model) for fit in fits]
        if len(set(names)) == len(names):
            return dict(zip(names, fits, strict=True))
    return {f"fit {position}": fit for position, fit in enumerate(fits)}


def _constraints(model: Model) -> str:
    return ", ".join(map(constraint_name, model._constraints)) or "unconstrained"


def _class_name(model: Model) -> str:
    return type(model).__name__


def _penalty(model: Model) -> str:
    return _class_name(model) if model._penalty is None else repr(model._penalty)


def _penalty_and_constraints(model: Model) -> str:
    return f"{_penalty(model)}, {_constraints(model)}"
