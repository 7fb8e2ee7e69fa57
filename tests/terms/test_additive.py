"""Terms on several columns, against plain cvxpy, R's rqss and each other."""

from functools import reduce
from operator import add
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from tests.terms import plain

FIXTURES = Path(__file__).parents[1] / "fixtures"
A, B, C = (0.1, 0.3, 0.6, 0.9), (0, 5, 11, 18), (0.3, 0.8, 1.5, 3)

# Terms from different rows can stand together. Each takes a number near 1.
CHOICES = [
    [
        lambda s: cq.Spline(50 * s, on="a", knots=A),
        lambda s: cq.Spline(50 * s, on="a", knots="all"),
        lambda s: cq.TrendFilter(0.1 * s, on="a", knots=A),
        lambda s: cq.Spline(50 * s, on="a", knots=A, by="group"),
        lambda s: cq.Surface("a", "b", (50 * s, 0.01), knots=(A, B), period=(None, 24)),
    ],
    [
        lambda s: cq.Spline(0.01 * s, on="b", knots=B, period=24),
        lambda s: cq.RandomWalk(0.05 * s),
        lambda s: cq.RandomWalk(0.05 * s, on="b"),
    ],
    [
        lambda s: cq.Linear("rate"),
        lambda s: cq.Linear("rate", l1=30 * s, q=1e-3 * s),
        lambda s: cq.RandomWalk(1e-4 * s, by="rate"),
        lambda s: cq.Spline(1e-3 * s, on="c", knots=C, by="rate"),
    ],
    [lambda s: cq.Factor("group"), lambda s: cq.Factor("group", q=0.2 * s)],
]


def random_terms(seed):
    rng = np.random.default_rng(seed)
    rows = [row for row in CHOICES[:3] if rng.random() < 0.7] + CHOICES[3:]
    return [row[rng.integers(len(row))](float(np.exp(rng.normal()))) for row in rows]


@pytest.mark.parametrize("seed", range(24))
def test_random_terms_reach_the_optimum_of_plain_cvxpy_on_both_paths(seed):
    terms, (y, x), rng = random_terms(seed), plain.table(seed), np.random.default_rng(seed)
    smoother, loss = [(cq.QuantileSmoother, plain.check), (cq.ExpectileSmoother, plain.expectile)][
        seed % 3 == 0
    ]
    levels = [[0.3], [0.45, 0.55]][seed % 2]
    weights = rng.uniform(0.3, 3, len(y)) if seed % 4 > 1 else np.ones(len(y))
    y[x["a"].sub(0.5).abs().nsmallest(seed % 5).index] = np.nan
    fit = smoother(levels, reduce(add, terms)).fit(y, x, weights=weights)
    assert fit.objective == pytest.approx(plain.objective(terms, y, x, levels, weights, loss), 1e-6)
    assert fit.cross_check().agrees
    assert np.allclose(sum(fit.components.values()), fit.curves, atol=1e-7)
    assert np.allclose(fit.predict(x), fit.curves, atol=1e-7)


@pytest.mark.parametrize("solver", ["kfs", "auto"])
def test_additive_trend_filters_agree_with_rqss(solver):
    macro = cq.datasets.load("macro")
    knots = "all" if solver == "auto" else None
    for row in pd.read_csv(FIXTURES / "rqss_additive.csv").itertuples():
        terms = [
            cq.TrendFilter(lam / 2, on=name, knots=knots or tuple(macro[name]))
            for name, lam in [("unemployment", row.lambda1), ("rate", row.lambda2)]
        ]
        model = cq.QuantileSmoother(
            row.level, terms[0] + terms[1] + cq.Linear("inflation"), solver=solver
        )
        assert model.fit(macro["growth"], macro).objective == pytest.approx(row.objective, 1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda **k: cq.Spline(0.5, order=1, **k),
        lambda **k: cq.Spline(50, **k),
        lambda **k: cq.Spline(1e4, order=3, **k),
        lambda **k: cq.TrendFilter(0.8, order=1, **k),
        lambda **k: cq.TrendFilter(0.05, **k),
    ],
)
def test_a_knot_at_every_value_gives_the_state_space_curve(make):
    y, x = plain.table(1)
    beyond = np.linspace(-0.2, 1.2, 15) + 1e-3
    few = cq.ExpectileSmoother(0.7, make(on="a", knots=len(x))).fit(y, x)
    every = cq.ExpectileSmoother(0.7, make()).fit(y, x["a"])
    assert few.objective == pytest.approx(every.objective, 1e-8)
    for derivative in (0, 1):
        both = [fit.predict(beyond, derivative=derivative) for fit in (few, every)]
        assert np.allclose(*both, atol=1e-5)
    if isinstance(make(), cq.TrendFilter):
        assert np.allclose(few.knots[0.7], every.knots[0.7], atol=1e-5)
        assert np.allclose(few.knots[0.7].index, every.knots[0.7].index)


def test_a_periodic_spline_joins_itself_smoothly():
    y, x = plain.table(2)
    fit = cq.QuantileSmoother(0.5, cq.Spline(0.1, on="b", period=24)).fit(y, x)
    for derivative in range(3):
        ends = fit.predict([-1e-9, 1e-9, 24 - 1e-9, 240], derivative=derivative)[0.5]
        assert np.ptp(ends) < 1e-6
    assert np.ptp(fit.curves[0.5]) > 0.5


def test_terms_are_centred_where_several_could_carry_the_level():
    y, x = plain.table(3)
    terms = cq.Spline(50, on="a") + cq.RandomWalk(0.05) + cq.Factor("group") + cq.Linear("rate")
    fit = cq.QuantileSmoother(0.5, terms).fit(y, x)
    shares = fit.components
    assert list(shares) == ["const", "a", "random_walk", "group", "rate"]
    assert all(abs(shares[name][0.5].mean()) < 1e-9 for name in ("a", "random_walk", "group"))
    assert np.allclose(shares["const"], fit.coef.loc["const"])
    assert np.allclose(shares["rate"][0.5], x["rate"] * fit.coef.at["rate", 0.5])
    assert np.allclose(fit.effect("group").loc[x["group"]], shares["group"])
    assert np.allclose(fit.effect("a", x["a"]), shares["a"])
    assert np.allclose(fit.states["level"], shares["random_walk"])


def test_the_program_shows_each_term_as_the_fit_will():
    y, x = plain.table(4)
    y[3] = np.nan
    terms = cq.Spline(50, on="a") + cq.RandomWalk(1e-4, on="b", by="rate") + cq.Factor("group")
    program = cq.QuantileSmoother([0.2, 0.8], terms).program(y, x)
    fit, order = program.solve(), np.argsort(x["b"])
    for name in ("a", "rate", "group"):
        assert np.allclose(program.term(name).curves.value, fit.effect(name))
        assert list(program.term(name).x) == list(fit.effect(name).index)
    assert np.allclose(program.residuals.value, fit.curves.rsub(y, axis=0).fillna(0).iloc[order])
    assert np.array_equal(program.y, y[order], equal_nan=True)
    assert np.array_equal(program.weights, y[order].notna())


def test_a_moving_coefficient_is_the_kalman_smoothers():
    import statsmodels.api as sm

    y, x = plain.table(5)
    design, noise = np.c_[np.ones(len(y)), x["rate"]], np.diag([0.05, 1e-4])
    peer = sm.tsa.statespace.MLEModel(y, k_states=2, initialization="diffuse")
    peer["design"], peer["obs_cov"], peer["state_cov"] = design.T[None], np.eye(1), noise
    peer["transition"] = peer["selection"] = np.eye(2)
    known = peer.smooth([])
    walks = cq.RandomWalk(0.05) + cq.RandomWalk(1e-4, by="rate")
    fit = cq.ExpectileSmoother(0.5, walks).fit(y, x)
    assert np.allclose(fit.effect("rate")[0.5], known.smoothed_state[1], atol=1e-7)
    assert np.allclose(fit.one_step()[0.5][2:], known.fittedvalues[2:], atol=1e-7)
    filtered = fit.effect("rate", filtered=True)[0.5]
    assert np.allclose(filtered[1:], known.filtered_state[1, 1:], atol=1e-7)
    for z, columns in [(design, None), ([1, "rate"], x)]:
        own = cq.ExpectileSmoother(0.5, cq.StateSpace(z, np.eye(2), noise)).fit(y, columns)
        assert np.allclose(own.curves, fit.curves, atol=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        cq.RandomWalk(0.05) + cq.RandomWalk(1e-4, by="rate"),
        cq.RandomWalk(0.05) + cq.Spline(50, on="a", knots=A) + cq.Factor("group", q=0.3),
        cq.Spline(50, on="a", knots=A) + cq.Linear("rate"),
    ],
)
def test_one_step_and_update_equal_refits(terms):
    y, x = plain.table(6, n=40)
    model = cq.QuantileSmoother(0.37, terms)
    past, whole = model.fit(y[:35], x[:35]), model.fit(y, x)
    assert past.update(y[35:], x[35:]).objective == pytest.approx(whole.objective)
    forecasts = past.one_step(y[35:], x[35:])
    for row in (35, 38):
        refit = model.fit(y[:row], x[:row])
        assert forecasts.at[row, 0.37] == pytest.approx(refit.predict(x[row : row + 1]).iat[0, 0])
        assert forecasts.at[row, 0.37] == pytest.approx(
            refit.forecast(x=x[row : row + 1]).iat[0, 0]
        )


def test_the_fit_does_not_depend_on_units_or_on_the_order_of_rows():
    y, x = plain.table(7)

    def curves(y, x):
        terms = cq.Spline(on="a") + cq.Spline(on="b", by="rate", knots=5) + cq.Factor("group", None)
        return cq.ExpectileSmoother(0.5, terms, cv=3).fit(y, x).curves[0.5]

    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(x["b"], "D")
    other = x.assign(a=1.7e9 + 1e3 * x["a"], b=days, rate=1e-7 * x["rate"])
    assert np.allclose(curves(1e6 + 1e3 * y, other[::-1]), 1e6 + 1e3 * curves(y, x), atol=0.1)


def test_a_shrunken_factor_gives_an_unseen_category_nothing():
    y, x = plain.table(8)
    fit = cq.QuantileSmoother(0.5, cq.Factor("group", q=0.5)).fit(y, x)
    assert fit.predict({"group": "east"}).iat[0, 0] == pytest.approx(fit.coef.at["const", 0.5])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (cq.Spline(1, on="aa"), "no column 'aa'; did you mean 'a'"),
        (cq.Spline(1, on="a") + cq.Linear("a"), "'a'.* collinear"),
        (cq.Spline(1, on="a") + cq.Spline(1, on="twice"), "on='twice'.* collinear"),
        (cq.Spline(1, on="a") + cq.Spline(2, on="a"), "repeats"),
        (cq.RandomWalk(1, by="rate") + cq.Linear("rate"), "'rate' is collinear"),
        (cq.Factor("group") + cq.Factor("same"), "same.* collinear"),
        (cq.Spline(1, on="one"), "'one' has 1 distinct value"),
        (cq.Spline(1, on="two", order=3), "'two' has 2 distinct values.* at least 3"),
        (cq.Spline(1, on="two", order=3, knots="all"), "'two' has 2 distinct values.* at least 3"),
        (cq.Spline(1, on="group"), "'group' must hold real numbers"),
        (cq.Linear("group"), r"use Factor\('group'\)"),
        (cq.Spline(1, on="holed"), "'holed' is missing at row 2"),
        (cq.RandomWalk(1), "x must be one column"),
        (cq.StateSpace(np.ones((9, 2)), np.eye(2), np.eye(2), on="a"), "z has 9 rows"),
        (cq.Linear("a", name="n") + cq.Linear("b", name="n"), "name 'n' is taken"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_by_name(terms, message):
    y, x = plain.table(9)
    x = x.assign(twice=2 * x["a"], same=x["group"], one=1, two=x["a"] > 0.5)
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileSmoother(0.5, terms).fit(y, x.assign(holed=x["a"].where(x.index != 2)))


def test_new_rows_are_matched_by_name_and_checked():
    y, x = plain.table(10)
    fit = cq.QuantileSmoother(0.5, cq.Spline(50, on="a") + cq.Factor("group")).fit(y, x)
    assert np.allclose(fit.predict(x.iloc[::-1, ::-1]).loc[x.index], fit.curves)
    assert np.allclose(fit.predict(x.iloc[4]), fit.curves.iloc[[4]])
    with pytest.raises(cq.InputError, match="category 'east'"):
        fit.predict({"a": 0.5, "group": "east"})
    with pytest.raises(cq.InputError, match="no column 'group'"):
        fit.predict(x[["a"]])
    with pytest.raises(cq.InputError, match=r"no term 'b'.*\['a', 'group'\]"):
        fit.effect("b")


def test_the_kfs_refuses_several_full_axes_by_name():
    terms = cq.RandomWalk(1, on="a") + cq.RandomWalk(1, on="b")
    with pytest.raises(cq.InputError, match="several axes"):
        cq.QuantileSmoother(0.5, terms, solver="kfs").fit(*plain.table(11))


@pytest.mark.parametrize("solver", ["clarabel", "kfs"])
def test_raw_powers_reach_the_optimum_of_an_orthogonal_basis(solver):
    t = np.arange(600.0)
    y = 1e3 + 0.05 * t + np.random.default_rng(0).exponential(50, len(t))
    model = cq.QuantileRegression(0.1, solver=solver)
    raw = model.fit(y, np.vander(t, 11, increasing=True)[:, 1:])
    known = model.fit(y, np.polynomial.legendre.legvander(t / 300 - 1, 10)[:, 1:])
    assert raw.objective == pytest.approx(known.objective, 1e-8)
    with pytest.raises(cq.InputError, match=r"columns \[.*'x9'.*collinear"):
        model.fit(y, np.vander(t, 25, increasing=True)[:, 1:])
