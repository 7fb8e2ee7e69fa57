"""The models that the command line knows by name, and which of them is the default."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxquant as cq
from cvxquant.cli._parsing import flag_of
from cvxquant.constraints import Constraint
from cvxquant.errors import InputError
from cvxquant.models import Model

DEFAULT_IN_TIME = "random-walk"
DEFAULT_ALONG_X = "spline"
DEFAULT_IN_BACKTEST = "value-at-risk"
# The constraint of each flag.
SHAPES: dict[str, type[cq.Increasing | cq.Decreasing | cq.Convex | cq.Concave]] = {
    "increasing": cq.Increasing,
    "decreasing": cq.Decreasing,
    "convex": cq.Convex,
    "concave": cq.Concave,
}
_PROGRAM_OPTIONS = ("solver", "constraints")  # of every model that is a convex program


@dataclass(frozen=True)
class _NamedModel:
    """How to make a model, and the options that it takes.

    `make` gets the levels, and as keywords those of the `options` that were given. The exception
    is "x", which is data for the fit.
    """

    make: Callable[..., Model]
    options: tuple[str, ...]


def _smoother(penalty: Callable[..., cq.Penalty], *parameters: str) -> _NamedModel:
    """Return the entry for a smoother with this penalty, whose `parameters` have flags."""

    def make(
        levels: Sequence[float],
        expectiles: bool = False,
        solver: str = "auto",
        constraints: Sequence[Constraint] = (),
        **given: list[float],
    ) -> Model:
        # One value serves all the levels, and several are one for each.
        settings = {
            name: values[0] if len(values) == 1 else values for name, values in given.items()
        }
        smoother = cq.ExpectileSmoother if expectiles else cq.QuantileSmoother
        return smoother(levels, penalty(**settings), solver=solver, constraints=constraints)

    return _NamedModel(make, (*parameters, "expectiles", "x", *_PROGRAM_OPTIONS))


def _estimator(class_name: str, *options: str) -> _NamedModel:
    """Return the entry for a public class, which is imported only if it is used."""

    def make(levels: Sequence[float], **given: object) -> Model:
        return getattr(cq, class_name)(levels, **given)

    return _NamedModel(make, options)


def _nonparametric_qar(
    levels: Sequence[float],
    lags: int = 1,
    solver: str = "auto",
    constraints: Sequence[Constraint] = (),
) -> Model:
    """Make the model, whose own name for the argument is not `lags`."""
    return cq.NonparametricQAR(levels, lags, solver=solver, constraints=constraints)


MODELS = {
    "random-walk": _smoother(cq.RandomWalk, "q"),
    "ar1": _smoother(cq.AR1, "q"),
    "local-linear-trend": _smoother(cq.LocalLinearTrend),
    "spline": _smoother(cq.Spline, "q"),
    "trend-filter": _smoother(cq.TrendFilter, "lam"),
    "kernel": _estimator("KernelQuantile", "x"),
    "linear": _estimator("QuantileRegression", "x", *_PROGRAM_OPTIONS),
    "qar": _estimator("QAR", "lags", *_PROGRAM_OPTIONS),
    "nonparametric-qar": _NamedModel(_nonparametric_qar, ("lags", *_PROGRAM_OPTIONS)),
    "threshold-qar": _estimator("ThresholdQAR", "lags", *_PROGRAM_OPTIONS),
    "caviar": _estimator("CAViaR", "spec", *_PROGRAM_OPTIONS),
    "value-at-risk": _estimator("ValueAtRisk"),
}


def chosen_model(arguments: Namespace) -> Model:
    """Return the one model of `fit`, `forecast` or `bench`: that of `--model`, or the default."""
    default = DEFAULT_IN_TIME if arguments.x is None else DEFAULT_ALONG_X
    name = arguments.model or default
    return build_models([name], arguments)[name]


def backtested_names(arguments: Namespace) -> list[str]:
    """Return the names of the models to backtest. With `--forecast` there is none by default."""
    if arguments.model:
        return arguments.model
    return [] if arguments.forecast else [DEFAULT_IN_BACKTEST]


def build_models(names: Sequence[str], arguments: Namespace) -> dict[str, Model]:
    """Return the named models. Each option that was given must apply to at least one of them."""
    given = model_options(arguments)
    for option in given:
        _check_applies(option, names)
    if arguments.no_pool:
        raise InputError("--no-pool applies only with --formula")
    x = given.pop("x", None)
    if x is None and "linear" in names:
        raise InputError("--model linear is a regression on the column --x, in fit or bench")
    models = {}
    for name in names:
        entry = MODELS[name]
        options = {option: value for option, value in given.items() if option in entry.options}
        models[name] = entry.make(arguments.levels, **options)
    return models


def model_options(arguments: Namespace) -> dict[str, Any]:
    """Return the options that were given, of all those that some model takes."""
    values = vars(arguments) | {"constraints": _constraints(arguments) or None}
    options = [option for entry in MODELS.values() for option in entry.options]
    return {option: values[option] for option in options if values[option] is not None}


def _check_applies(option: str, names: Sequence[str]) -> None:
    """Raise an error unless one of the named models takes the option."""
    accepting = [name for name, entry in MODELS.items() if option in entry.options]
    if set(accepting).isdisjoint(names):
        what = "a shape or --bounds" if option == "constraints" else flag_of(option)
        raise InputError(f"{what} applies only to --model {', '.join(accepting)}")


def _constraints(arguments: Namespace) -> list[Constraint]:
    """Return the constraints that the flags for shapes and `--bounds` ask for."""
    constraints: list[Constraint] = []
    for option, shape in SHAPES.items():
        terms = getattr(arguments, option) or ()  # a term of None is the whole curve
        for term in dict.fromkeys(terms):
            name = f"{shape.__name__}({term})" if term else None
            constraints.append(shape(term=term, name=name))
    if arguments.bounds is not None:
        if len(arguments.bounds) != 2:
            raise InputError("--bounds takes the least and the most, such as 0 100, or 0 inf")
        constraints.append(cq.Bounds(*arguments.bounds))
    return constraints
