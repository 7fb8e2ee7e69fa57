"""Small fits with given parameters, and what each gives, through public names alone."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import cvxquant as cq

# No count of rows times one of these is whole, which would make a minimiser an interval.
LEVELS = [0.1371, 0.5173, 0.8629]
N = 70
_rng = np.random.RandomState(0)  # its stream is frozen across versions of numpy
_days = pd.date_range("2020-01-01", periods=N + 10)
_x = _rng.uniform(0, 10, N)
LONGER = pd.Series(2 * np.sin(np.arange(N + 10) / 9) + _rng.laplace(size=N + 10), _days, name="y")
ALL_EXOG = pd.DataFrame(_rng.normal(2, 1, (N + 10, 2)), _days, ["a", "b"])
Y, NEW, EXOG = LONGER[:N], LONGER[N:], ALL_EXOG[:N]
X = pd.Series(_x, Y.index, name="x")
ALONG = (np.sin(X) + X / 4 + 0.5 * _rng.normal(size=N)).rename("y")
GAPPY = Y.mask(np.isin(np.arange(N), [0, 17, 18, 40, N - 1]))
WEIGHTS = pd.Series(_rng.uniform(0.3, 3, N), Y.index)
POINTS = np.array([1.5, 4.2, 8.8])
ALL_RETURNS = cq.datasets.load("wti_returns")["2016":"2017"]
RETURNS = ALL_RETURNS[:400]

CYCLE = cq.StateSpace([1, 0.5], [[0.9, 0.2], [-0.2, 0.9]], np.eye(2) / 10, prior_cov=np.eye(2))
PENALTIES = {
    "random walk": cq.RandomWalk(0.05),
    "relative random walk": cq.RandomWalk(0.05, relative=True),
    "ar1": cq.AR1(0.2, 0.85),
    "local linear trend": cq.LocalLinearTrend(0.02, 1e-3),
    "spline 1": cq.Spline(0.05, order=1),
    "spline 2": cq.Spline(2e-3),
    "spline 3": cq.Spline(1e-4, order=3),
    "seasonal sum": cq.RandomWalk(0.05) + cq.Seasonal(4, 0.01),
    "spline and ar1": cq.Spline(1e-4) + cq.AR1(0.1, 0.6),
    "state space": cq.RandomWalk(0.01) + CYCLE,
    "trend filter 1": cq.TrendFilter(1.3117, order=1),
    "trend filter 2": cq.TrendFilter(3.1117),
    "trend filter 3": cq.TrendFilter(9.7117, order=3),
    "trend filter and walk": cq.TrendFilter(7.3117) + cq.RandomWalk(0.02),
}
CONSTRAINTS = {
    "bounds": cq.Bounds(0.2, 2.1),
    "increasing": cq.Increasing(),
    "decreasing": cq.Decreasing(),
    "convex": cq.Convex(),
    "concave": cq.Concave(),
    "slope bounds": cq.SlopeBounds(-0.2, 0.4),
    "min gap": cq.MinGap(0.9),
    "pass through": cq.PassThrough([5.0], [0.0]),
    "periodic": cq.Periodic(),
    "soft": cq.Soft(cq.Increasing(), 0.7),
    "callable": lambda program: [program.fitted <= 2.0],
}
ONE_OF_EACH = {
    "QuantileSmoother": (cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.05)), (Y,)),
    "ExpectileSmoother": (cq.ExpectileSmoother(LEVELS, cq.Spline(0.5)), (ALONG, X)),
    "QuantileRegression": (cq.QuantileRegression(LEVELS), (Y, EXOG)),
    "KernelQuantile": (cq.KernelQuantile(LEVELS, bandwidth=1.0), (ALONG, X)),
    "QAR": (cq.QAR(LEVELS, 2), (Y,)),
    "ThresholdQAR": (cq.ThresholdQAR(LEVELS, 1, thresholds=[0.3], delay=1), (Y,)),
    "NonparametricQAR": (cq.NonparametricQAR(LEVELS, 1, cq.Spline(0.1)), (Y,)),
    "CAViaR": (cq.CAViaR(0.0513, persistence=0.9), (RETURNS,)),
    "ValueAtRisk": (cq.ValueAtRisk([0.01, 0.05, 0.975]), (RETURNS,)),
}


def answers(fit, *names, **more):
    """The objective, the curves, the named members (called, if they are methods), and `more`."""
    found = {name: getattr(fit, name) for name in ("objective", "curves", *names)}
    return {name: each() if callable(each) else each for name, each in found.items()} | more


def in_time(smoother, penalty, solver):
    fit = smoother(LEVELS, penalty, solver=solver).fit(Y)
    if "TrendFilter" in repr(penalty) and smoother is cq.QuantileSmoother:
        return {"objective": fit.objective}  # a linear program, whose minimiser may be a face
    found = answers(fit, "params", forecast=fit.forecast(3))
    found |= {f"component {name}": each for name, each in fit.components.items()}
    return found


def held_out(smoother, penalty):
    fit = smoother(LEVELS, penalty, non_crossing=False).fit(Y)
    return {
        "one_step": fit.one_step(LONGER)[10:],
        "leave_one_out": fit.leave_one_out(),
        "update": fit.update(NEW).curves,
    }


def untidy(smoother, solver):
    model = smoother(LEVELS, cq.RandomWalk(0.05), solver=solver)
    fit = model.fit(GAPPY, exog=EXOG, weights=WEIGHTS)
    return answers(fit, "coef", forecast=fit.forecast(10, exog=ALL_EXOG[N:]))


def along_x(x, solver):
    fit = cq.QuantileSmoother(LEVELS, cq.Spline(0.5), solver=solver).fit(ALONG, x)
    slopes, bspline = (
        fit.predict(POINTS, derivative=1),
        fit.predict(POINTS, interpolation="bspline"),
    )
    return answers(fit, predict=fit.predict([*POINTS, 12]), slopes=slopes, bspline=bspline)


def crossing(non_crossing, solver):
    options = {"non_crossing": non_crossing, "solver": solver}
    return answers(cq.QuantileSmoother([0.4513, 0.5173], cq.Spline([5, 0.01]), **options).fit(Y))


def constrained(constraint, levels=LEVELS):
    fit = cq.QuantileSmoother(levels, cq.Spline(0.5), constraints=[constraint]).fit(ALONG, X)
    return answers(fit, names=sorted(map(str, fit.duals)))


def duals():
    limits = [cq.Bounds(upper=2.1), cq.PassThrough([5.0], [0.0])]
    fit = cq.ExpectileSmoother(0.7, cq.Spline(0.5), constraints=limits).fit(ALONG, X)
    return answers(fit, **{f"dual {name}": each for name, each in fit.duals.items()})


def program():
    made = cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.05)).program(Y)
    fit = made.solve()
    return answers(fit, **{f"state {name}": each for name, each in fit.states.items()})


def regression(weights=None, **options):
    fit = cq.QuantileRegression(LEVELS, **options).fit(Y, EXOG, weights=weights)
    return answers(fit, "coef", predict=fit.predict(ALL_EXOG[N:]))


def regression_in_use():
    fit = cq.QuantileRegression(LEVELS, non_crossing=False).fit(Y, EXOG)
    new = fit.update(NEW, ALL_EXOG[N:]).coef
    return answers(fit, "standard_errors", "leave_one_out", new=new, one_step=fit.one_step()[20:])


def kernel(**options):
    fit = cq.KernelQuantile(LEVELS, bandwidth=1.0, **options).fit(ALONG, X)
    return {"curves": fit.curves, "predict": fit.predict(POINTS), "left out": fit.leave_one_out()}


def kernel_in_time():
    fit = cq.KernelQuantile(LEVELS, degree=0, bandwidth=6.0).fit(Y)
    later = {"one_step": fit.one_step(LONGER)[10:], "update": fit.update(NEW).curves}
    return answers(fit, "forecast", **later)


def autoregression(model, *names):
    fit = model.fit(Y)
    later = {"one_step": fit.one_step(LONGER)[N:], "update": fit.update(NEW).forecast()}
    return answers(fit, "forecast", *names, **later)


def qar_with_exog():
    fit = cq.QAR(LEVELS, [1, 3], non_crossing=False).fit(Y, exog=EXOG)
    return answers(fit, "coef", "standard_errors", slopes=fit.slope_test().statistic)


def caviar(spec, **options):
    fit = cq.CAViaR(0.0513, spec, **options).fit(RETURNS)
    later = {"one_step": fit.one_step(ALL_RETURNS)[400:]}
    return answers(
        fit, "coef", "forecast", update=fit.update(ALL_RETURNS[400:]).forecast(), **later
    )


def value_at_risk():
    model = ONE_OF_EACH["ValueAtRisk"][0]
    if hasattr(model, "trend"):  # the release had no such term
        model = replace(model, trend=False)
    fit = model.fit(RETURNS)
    later = {"one_step": fit.one_step(ALL_RETURNS)[400:]}
    later["update"] = fit.update(ALL_RETURNS[400:]).forecast()
    names = (
        "params",
        "filters",
        "expected_shortfall",
        "volatility",
        "forecast",
        "forecast_shortfall",
    )
    return answers(fit, *names, **later)


def evaluation():
    models = {"walk": cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.05)), "qar": cq.QAR(LEVELS)}
    rolled = cq.rolling_forecast(models["walk"], Y, start=30, window=25, refit=15)
    tests = cq.backtest(Y, rolled, LEVELS[0]).tests.iloc[:5, :2]
    table = cq.compare_forecasts(models, Y, start=30, refit=20)
    table = table[["rows", "loss", "ratio", "hit_rate", "kupiec", "dq", "diebold_mariano"]]
    return {"rolled": rolled, "tests": tests, "table": table}


_SMOOTHERS = {"quantile": cq.QuantileSmoother, "expectile": cq.ExpectileSmoother}
_PATHS = ["kfs", "CLARABEL"]
CASES = {
    **{
        f"{kind}, {name}, {solver}": partial(in_time, smoother, penalty, solver)
        for kind, smoother in _SMOOTHERS.items()
        for name, penalty in PENALTIES.items()
        for solver in (_PATHS if kind == "quantile" else ["auto"])
    },
    **{
        f"{kind}, {name}, held out": partial(held_out, smoother, PENALTIES[name])
        for kind, smoother in _SMOOTHERS.items()
        for name in ("random walk", "spline 2", "seasonal sum")
    },
    **{
        f"{name}, {solver}": partial(case, given, solver)
        for name, case, given in [
            ("quantile with gaps, exog and weights", untidy, cq.QuantileSmoother),
            ("expectile with gaps, exog and weights", untidy, cq.ExpectileSmoother),
            ("uneven x", along_x, X),
            ("tied x", along_x, X.round()),
            ("crossing", crossing, False),
            ("non-crossing", crossing, True),
        ]
        for solver in _PATHS
    },
    **{f"constraint, {name}": partial(constrained, each) for name, each in CONSTRAINTS.items()},
    "constraint, symmetric": partial(constrained, cq.Symmetric(1.0), [0.1371, 0.8629]),
    "duals": duals,
    "program": program,
    "regression, kfs": partial(regression, solver="kfs"),
    "regression, CLARABEL": partial(regression, solver="CLARABEL"),
    "regression, weights": partial(regression, WEIGHTS),
    "regression, lasso": partial(regression, l1=2.1117),
    "regression, no constant": partial(regression, constant=False),
    "regression, bounded": partial(regression, constraints=[cq.CoefBounds({"a": (0.5, None)})]),
    "regression, box": partial(regression, constraints=[cq.NonCrossingBox()]),
    "regression in use": regression_in_use,
    "kernel, local linear": kernel,
    "kernel, local quadratic": partial(kernel, degree=2),
    "kernel, local constant": partial(kernel, degree=0, kernel="epanechnikov"),
    "kernel, double": partial(kernel, method="double_kernel", y_bandwidth=0.3),
    "kernel in time": kernel_in_time,
    "qar": partial(autoregression, ONE_OF_EACH["QAR"][0], "coef", "leave_one_out"),
    "qar with exog": qar_with_exog,
    "threshold qar": partial(autoregression, ONE_OF_EACH["ThresholdQAR"][0], "coef", "regimes"),
    "nonparametric qar": partial(autoregression, ONE_OF_EACH["NonparametricQAR"][0]),
    "kernel qar": partial(
        autoregression, cq.NonparametricQAR(LEVELS, kernel=cq.KernelQuantile(LEVELS, bandwidth=1.5))
    ),
    "caviar, symmetric": partial(caviar, "symmetric_absolute", persistence=0.9),
    "caviar, asymmetric": partial(caviar, "asymmetric_slope", persistence=0.9),
    "value at risk": value_at_risk,
    "evaluation": evaluation,
}


def plain(value):
    """A result as JSON: its labels, and its values, of which a table keeps about twelve rows."""
    if isinstance(value, pd.Series | pd.DataFrame):
        kept = value.iloc[:: max(len(value) // 12, 1)]
        labels = [[str(label) for label in axis] for axis in kept.axes]
        labels[0] = [labels[0][0], labels[0][-1]]
        return plain(kept.astype(float).to_numpy()) | {"labels": labels, "rows": len(value)}
    array = np.asarray(value)
    if array.dtype.kind in "US":
        return {"text": array.tolist()}
    numbers = [None if np.isnan(v) else float(f"{v:.8g}") for v in array.astype(float).ravel()]
    return {"values": numbers}
