"""What a smoother's result offers."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from tests.cases import wandering

DAYS = pd.bdate_range("2020-01-01", periods=90, name="day")
Y = pd.Series(wandering(90), DAYS, name="<y>")
EXOG = pd.DataFrame(np.random.default_rng(1).normal(3, 1, (90, 2)), DAYS, ["a", "b"])
LEVELS = [0.8137, 0.2137]
MODEL = cq.QuantileSmoother(LEVELS, cq.Spline(1e-3) + cq.Seasonal(5, 0.001))


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(Y[:70], exog=EXOG[:70])


def test_tables_have_the_levels_in_order_on_the_users_index(fit):
    for table in (fit.curves, fit.one_step(), fit.leave_one_out(), *fit.components.values()):
        assert table.columns.tolist() == LEVELS
        assert table.index.equals(DAYS[:70])
    assert fit.coef.index.tolist() == ["a", "b"]
    assert fit.params.columns.tolist()[:2] == ["spline.q", "seasonal.q"]


def test_components_add_up_and_states_are_in_the_datas_units(fit):
    assert list(fit.components) == ["spline", "seasonal", "exog"]
    np.testing.assert_allclose(sum(fit.components.values()), fit.curves, atol=1e-9)
    x = 7.0 * np.arange(90)
    spline = cq.ExpectileSmoother(0.4, cq.Spline(1e-5)).fit(Y, x)
    np.testing.assert_allclose(spline.states["slope"], spline.predict(x, derivative=1), atol=1e-9)


def test_predict_at_the_data_returns_the_curves(fit):
    by_date = fit.predict(DAYS[:70].to_series()[::-1], exog=EXOG[["b", "a"]])
    np.testing.assert_allclose(by_date[::-1], fit.curves, atol=1e-9)
    np.testing.assert_allclose(fit.predict(3, exog=EXOG[3:4]), fit.curves[3:4], atol=1e-9)


def test_a_forecast_is_dated_and_equals_a_fit_with_missing_rows():
    model = replace(MODEL, non_crossing=False)
    fit, padded = model.fit(Y[:70], exog=EXOG[:70]), model.fit(Y[:70].reindex(DAYS), exog=EXOG)
    ahead = fit.forecast(20, exog=EXOG, method="curves")
    pd.testing.assert_frame_equal(ahead, padded.curves[70:], atol=1e-7)
    np.testing.assert_allclose(
        fit.predict(DAYS[70:], exog=EXOG[70:]), padded.curves[70:], atol=1e-7
    )


def test_missing_or_wrong_regressors_are_named(fit):
    with pytest.raises(cq.InputError, match="exog is needed"):
        fit.forecast(2)
    with pytest.raises(cq.InputError, match="exog has 1 rows, but 2 are needed"):
        fit.forecast(2, exog=[[1, 2]])
    with pytest.raises(cq.InputError, match="exog has the columns"):
        fit.forecast(1, exog={"a": [1], "c": [2]})


def test_levels_that_converge_stay_ordered_past_the_data():
    y = np.linspace(10, 1, 200) * np.random.default_rng(0).normal(size=200)
    model = cq.QuantileSmoother([0.9, 0.1], cq.Spline(0))
    fit, free = model.fit(y), replace(model, non_crossing=False).fit(y)
    assert free.predict(900).iloc[0].is_monotonic_increasing  # the lines have crossed
    for derivative in (0, 1):
        swapped = free.predict(900, derivative=derivative).to_numpy()[:, ::-1]
        np.testing.assert_allclose(fit.predict(900, derivative=derivative), swapped, atol=1e-8)
    assert (fit.forecast(800).diff(axis=1)[0.1] <= 0).all()


def test_update_equals_a_fit_to_all_rows_with_the_parameters_frozen(fit):
    whole = MODEL.fit(Y, exog=EXOG)
    for y, exog in [(Y[70:], EXOG), (Y[70:].to_numpy(), EXOG[70:].to_numpy())]:
        updated = fit.update(y, exog=exog)
        pd.testing.assert_frame_equal(updated.curves, whole.curves, atol=1e-7, check_freq=False)
    assert len(fit.curves) == 70
    chosen = cq.QuantileSmoother(0.5).fit(Y[:70].to_numpy())
    assert chosen.update(1.5).params["q"].equals(chosen.params["q"])
    with pytest.raises(cq.InputError, match="not after the fit's last row"):
        fit.update(Y[69:], exog=EXOG)


def test_update_along_x_takes_points_anywhere():
    x, y, model = (
        np.random.default_rng(0).uniform(0, 9, 90),
        Y.to_numpy(),
        replace(MODEL, penalty=cq.Spline(1)),
    )
    updated = model.fit(y[:60], x[:60]).update(y[60:], x[60:])
    pd.testing.assert_frame_equal(updated.curves, model.fit(y, x).curves, atol=1e-7)


def test_one_step_runs_past_the_sample_from_all_rows_or_only_the_new(fit):
    everything = fit.one_step(Y, exog=EXOG)
    pd.testing.assert_frame_equal(everything[:70], fit.one_step(), atol=1e-7)
    only_new = fit.one_step(Y[70:], exog=EXOG)
    pd.testing.assert_frame_equal(only_new, everything[70:], atol=1e-7, check_freq=False)
    assert not (everything[LEVELS[0]] < everything[LEVELS[1]]).any()


def test_held_out_estimates_keep_the_users_constraints():
    model = cq.QuantileSmoother(0.3, cq.RandomWalk(0.1), constraints=[lambda p: [p.curves >= 0]])
    fit = model.fit(Y[:12] - 1)
    for table in (fit.leave_one_out(), fit.one_step()[1:]):
        assert table.min().item() == pytest.approx(0, abs=1e-8)
    with pytest.raises(cq.InputError, match="KFS cannot impose"):
        fit.cross_check("kfs")
    assert fit.cross_check().agrees
    assert fit.cross_check("osqp").agrees


def test_the_cross_check_fails_on_a_wrong_curve(fit):
    assert fit.cross_check().solvers == ("CLARABEL", "KFS")
    wrong = pickle.loads(pickle.dumps(fit))
    assert wrong.cross_check().agrees
    wrong._fitted[10] += 0.01
    check = wrong.cross_check()
    assert not check.agrees
    assert check.max_difference == pytest.approx(0.01)
    assert "DISAGREE" in str(check)


def test_the_summary_is_text_and_safe_html(fit):
    summary = fit.summary()
    assert "2020-01-01 to 2020-04-07" in summary
    assert f"{fit.objective:.10g}" in summary
    assert "&lt;y&gt;" in summary._repr_html_()
    assert "<y>" not in fit._repr_html_()


def test_plots_show_the_curves_and_the_criterion(fit):
    ax = fit.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "<y>")
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(drawn["81.37%"], fit.curves[LEVELS[0]])
    with pytest.raises(cq.InputError, match="no parameter was chosen"):
        fit.plot_selection()
    chosen = cq.QuantileSmoother(0.5, cq.AR1(cq.Grid([0.01, 0.1]), cq.Grid([0.2, 0.9]))).fit(Y)
    assert chosen.plot_selection(parameter="phi").lines[0].get_xdata().tolist() == [0.2, 0.9]


def test_a_far_outlier_is_marked_on_the_edge_of_the_plot():
    y = np.random.default_rng(0).normal(size=500)
    y[123] = -1000
    ax = cq.QuantileSmoother([0.1, 0.9], cq.RandomWalk(0.01), solver="kfs").fit(y).plot()
    assert -10 < ax.get_ylim()[0] < np.sort(y)[1]
    assert [list(line.get_xdata()) for line in ax.lines if line.get_marker() == "v"] == [[123]]
