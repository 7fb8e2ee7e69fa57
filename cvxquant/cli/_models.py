"""The models that the command line knows by name."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxquant as cq
from cvxquant.errors import InputError
from cvxquant.models._model import Model

_Levels = Sequence[float]


@dataclass(frozen=True)
class _Entry:
    """How to make a model from its levels and options, and the options that it takes."""

    make: Callable[..., Model]
    options: tuple[str, ...]


def _smoother(penalty: Callable[..., cq.Penalty], *parameters: str) -> _Entry:
    def make(
        levels: _Levels, expectiles: bool = False, solver: str = "auto", **given: list[float]
    ) -> Model:
        values = {name: each[0] if len(each) == 1 else each for name, each in given.items()}
        smoother = cq.ExpectileSmoother if expectiles else cq.QuantileSmoother
        return smoother(levels, penalty(**values), solver=solver)

    return _Entry(make, (*parameters, "expectiles", "solver", "x"))


def _public(name: str, *options: str) -> _Entry:
    return _Entry(lambda levels, **given: getattr(cq, name)(levels, **given), options)


def _nonparametric(levels: _Levels, lags: int = 1, solver: str = "auto") -> Model:
    return cq.NonparametricQAR(levels, lags, solver=solver)


MODELS = {
    "random-walk": _smoother(cq.RandomWalk, "q"),
    "ar1": _smoother(cq.AR1, "q"),
    "local-linear-trend": _smoother(cq.LocalLinearTrend),
    "spline": _smoother(cq.Spline, "q"),
    "trend-filter": _smoother(cq.TrendFilter, "lam"),
    "kernel": _public("KernelQuantile", "x"),
    "linear": _public("QuantileRegression", "solver", "x"),
    "qar": _public("QAR", "lags", "solver"),
    "nonparametric-qar": _Entry(_nonparametric, ("lags", "solver")),
    "threshold-qar": _public("ThresholdQAR", "lags", "solver"),
    "caviar": _public("CAViaR", "spec", "solver"),
    "value-at-risk": _public("ValueAtRisk"),
}


def build(names: Sequence[str], arguments: Namespace) -> dict[str, Model]:
    """The named models. Each option that was given must apply to at least one of them."""
    known = dict.fromkeys(option for entry in MODELS.values() for option in entry.options)
    given = {option: v for option in known if (v := getattr(arguments, option)) is not None}
    for option in given:
        takers = [name for name, entry in MODELS.items() if option in entry.options]
        if not set(takers) & set(names):
            raise InputError(f"--{option} applies only to --model {', '.join(takers)}")
    if given.pop("x", None) is None and "linear" in names:
        raise InputError("--model linear is a regression on the column --x, in fit or bench")
    return {
        name: MODELS[name].make(
            arguments.levels, **{k: v for k, v in given.items() if k in MODELS[name].options}
        )
        for name in names
    }
