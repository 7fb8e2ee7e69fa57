"""Every fit answers the same questions with the same meaning, or says why it cannot."""

import pickle
from dataclasses import dataclass, field

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxquant as cq

LEVELS, ROWS, OLD = [0.77, 0.23], 70, 64
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"a": rng.uniform(size=ROWS), "b": rng.normal(size=ROWS), "g": np.resize(list("uvw"), ROWS)},
    pd.bdate_range("2021-01-04", periods=ROWS),
)
Y = (np.sin(4 * TABLE.a) + 0.5 * TABLE.b + rng.normal(size=ROWS) - np.arange(ROWS) / 25).rename("y")
KFS = {"solver": "kfs"}
RECURSION = {"predict", "effect", "leave_one_out", "weights", "refitted one_step"}


@dataclass
class Case:
    """`lacks` names what is refused, and `term` one that has an effect.

    `slack` allows for what a pooled fit estimates from all its rows, and then keeps.
    """

    model: object
    data: dict = field(default_factory=dict)
    lacks: set = field(default_factory=set)
    term: str = "none"
    slack: float = 0.0

    def rows(self, start=0, stop=OLD):
        return {name: values[start:stop] for name, values in self.data.items()}

    def fit(self, stop=OLD, y=Y, **more):
        return self.model.fit(y[:stop], **self.rows(0, stop), **more)


TERMS = cq.Spline(5.0, on="a", knots=5) + cq.Linear("b") + cq.Factor("g")
EXOG = {"exog": TABLE[["b"]]}
CASES = {
    "smoother": Case(cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.1), **KFS), EXOG, term="b"),
    "expectile": Case(
        cq.ExpectileSmoother(LEVELS, cq.Spline(1e-4), **KFS), {}, {"coef_table"}, "spline"
    ),
    "terms": Case(cq.QuantileSmoother(LEVELS, TERMS, **KFS), {"x": TABLE}, term="a"),
    "pooled": Case(
        cq.QuantileSmoother(LEVELS, TERMS, pool=True, **KFS), {"x": TABLE}, term="a", slack=0.5
    ),
    "regression": Case(cq.QuantileRegression(LEVELS, **KFS), {"x": TABLE[["a", "b"]]}, term="a"),
    "regression on exog": Case(cq.QuantileRegression(LEVELS, **KFS), EXOG, term="b"),
    "categorical regression": Case(cq.QuantileRegression(LEVELS, **KFS), {"x": TABLE}, term="g"),
    "constant": Case(cq.QuantileRegression(LEVELS, **KFS), {}, {"effect"}),
    "kernel": Case(cq.KernelQuantile(LEVELS, bandwidth=9), {}, {"coef_table", "effect"}),
    "QAR": Case(cq.QAR(LEVELS, 2, **KFS), EXOG, term="lag2"),
    "threshold": Case(cq.ThresholdQAR(LEVELS, thresholds=0, delay=1, **KFS), {}, {"effect"}),
    "nonparametric": Case(
        cq.NonparametricQAR(LEVELS, penalty=cq.Spline(0.1), **KFS),
        lacks={"coef_table", "refitted one_step"},
        term="spline",
    ),
    "CAViaR": Case(cq.CAViaR(LEVELS, persistence=0.5, **KFS), EXOG, RECURSION),
    "tracker": Case(cq.CAViaR(LEVELS, "random_walk"), {}, RECURSION | {"cross_check"}),
    "ValueAtRisk": Case(
        cq.ValueAtRisk(LEVELS), {}, RECURSION | {"cross_check", "bands", "coef_table"}
    ),
}


def tables(case, fit):
    assert list(fit.curves) == list(fit.coef) == LEVELS
    assert_allclose(fit.residuals + fit.curves, 0 * fit.curves + Y[:OLD].to_numpy()[:, None])
    assert_allclose(sum(fit.components.values()), fit.curves, atol=1e-7)
    power = 1 + isinstance(case.model, cq.ExpectileSmoother)
    loss = (abs(LEVELS - (fit.residuals < 0)) * abs(fit.residuals) ** power).sum(axis=None)
    if not case.model.__dict__.get("pool"):
        assert list(fit.params.index) == LEVELS
        assert loss <= fit.objective + 1e-9 < 1.5 * loss
    assert fit.duals == {} or list(fit.duals) == ["non_crossing"]
    assert isinstance(fit.selection, pd.DataFrame)
    assert fit.report.solver in fit.summary()
    assert pickle.loads(pickle.dumps(fit)).curves.equals(fit.curves)


def predict(case, fit):
    lags = pd.DataFrame({"lag1": Y.shift(1), "lag2": Y.shift(2), "b": TABLE.b})[OLD - 5 : OLD]
    rows = case.rows(OLD - 5)
    if isinstance(fit, cq.AutoregressionFit):
        found = fit.predict(lags.lag1 if isinstance(fit, cq.NonparametricQARFit) else lags)
    elif "x" in rows:
        found = fit.predict(rows["x"].iloc[:, ::-1])
    elif isinstance(fit, cq.RegressionFit):
        found = fit.predict(TABLE[OLD - 5 : OLD])
    else:
        found = fit.predict(lags.index, **({} if "predict" in case.lacks else rows))
    assert_allclose(found, fit.curves[-5:], atol=1e-7)


def effect(case, fit):
    whole = fit.effect(case.term)
    assert_allclose(fit.effect(case.term, at=whole.index[1:3]), whole.iloc[1:3], atol=1e-9)
    lower, upper = fit.effect_bands(case.term, draws=20)
    assert ((lower < whole) & (whole < upper)).all(axis=None)


def coef_table(case, fit):
    table = fit.coef_table(draws=20)
    assert list(table) == ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]
    for level in LEVELS:
        assert_allclose(table.loc[level, "estimate"], fit.coef[level])
    known = table[table.std_error > 0]
    assert len(known) >= len(LEVELS)
    assert ((known.pvalue < 0.05) == (known.lower * known.upper > 0)).all()
    assert "pvalue" in fit.summary()
    assert fit.plot_coef(fit.coef.index[-1]).get_xlabel() == "level"
    for dependence in ({"block": 5}, {"cluster": np.arange(OLD) // 4}):
        other = fit.coef_table(draws=20, **dependence).std_error[known.index]
        assert 0.4 < (other / known.std_error).median() < 2.5
        assert not other.equals(known.std_error)


def forecast(case, fit):
    ahead = fit.one_step(Y[OLD:], **case.rows(OLD, ROWS))
    first = fit.forecast(1, **case.rows(OLD, OLD + 1))
    assert first.index.equals(ahead.index[:1])
    assert_allclose(first, ahead[:1], atol=1e-6)
    changed = fit.one_step(Y[OLD:] + 3 * (np.arange(ROWS - OLD) >= 2), **case.rows(OLD, ROWS))
    assert_allclose(changed[:3], ahead[:3], atol=1e-6)


def refitted_one_step(case, fit):
    found = fit.one_step(refit=True)[-1:]
    again = case.fit(OLD - 1).forecast(1, **case.rows(OLD - 1))
    assert_allclose(
        found, again, atol=case.slack + (0.05 if "x" in case.data else 1e-6)
    )  # knots move with x


def leave_one_out(case, fit):
    without = case.fit(y=Y.mask(Y.index == Y.index[OLD - 1]))
    assert_allclose(fit.leave_one_out()[-1:], without.curves[-1:], atol=case.slack + 0.05)


def update(case, fit):
    grown = fit.update(Y[OLD:], **case.rows(OLD, ROWS), refit=True)
    assert_allclose(grown.curves, case.fit(ROWS).curves, atol=case.slack + 1e-6)
    assert len(fit.curves) == OLD
    if isinstance(fit, cq.AutoregressionFit | cq.CAViaRFit | cq.ValueAtRiskFit):
        frozen = fit.update(Y[OLD:-1], **case.rows(OLD, -1), refit=False)
        ahead = fit.one_step(Y[OLD:], **case.rows(OLD, ROWS), refit=False)
        assert frozen.coef.equals(fit.coef)
        assert_allclose(frozen.forecast(1, **case.rows(-1, ROWS)), ahead[-1:])
        assert_allclose(
            frozen.update(Y[-1:], **case.rows(-1, ROWS), refit=True).curves, grown.curves
        )
    with pytest.warns(UserWarning, match="2506"):
        fit.update([2506.0], **{k: v.reset_index(drop=True) for k, v in case.rows(0, 1).items()})


def weights(case, fit):
    counts = np.r_[np.ones(OLD - 1), 0]
    if "weights" in case.lacks:
        fit.update(Y[OLD:], **case.rows(OLD, ROWS), weights=np.ones(ROWS - OLD))
    missing = case.fit(y=Y.where(Y.index != Y.index[OLD - 1]))
    assert_allclose(case.fit(weights=counts).curves, missing.curves, atol=1e-6)


def bands(case, fit):
    (lower, upper), (inner, _) = fit.bands(0.9, draws=20), fit.bands(0.5, draws=20)
    assert (lower <= inner).to_numpy()[2:].all()
    assert ((inner <= fit.curves) & (fit.curves <= upper)).to_numpy()[2:].all()
    assert 0.1 < (upper - lower).median(axis=None) < 3
    assert len(fit.plot_bands(draws=20).lines) > len(LEVELS)


def cross_check(case, fit):
    assert fit.cross_check().agrees


def plots(case, fit):
    assert fit.plot().get_ylabel().startswith("y")
    assert all(ax.lines for ax in fit.plot_terms(coverage=None))


CHECKS = [tables, predict, effect, coef_table, forecast, refitted_one_step, leave_one_out, update]


@pytest.mark.filterwarnings("ignore:the continued curves are only")
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_fit_answers_alike_or_says_why_not(case):
    fit = case.fit()
    for check in [*CHECKS, weights, bands, cross_check, plots]:
        if check.__name__.replace("refitted_", "refitted ") in case.lacks:
            with pytest.raises(cq.InputError, match=r" no | not "):
                check(case, fit)
        else:
            check(case, fit)
    plt.close("all")


def test_every_estimator_has_a_case():
    public = {each for each in (getattr(cq, name) for name in cq.__all__) if isinstance(each, type)}
    assert {each for each in public if "fit" in dir(each)} == {
        type(c.model) for c in CASES.values()
    }
