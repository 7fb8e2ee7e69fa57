import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.selection._held_out import folds

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 10, 60)
Y = np.sqrt(X) + RNG.laplace(size=60) / 3
LEVELS = [0.6, 0.4]


def check_loss(y, curves, weights=1):
    residuals = np.asarray(y)[:, None] - curves.to_numpy()
    losses = residuals * (curves.columns.to_numpy() - (residuals < 0))
    return np.nansum(weights * losses.sum(axis=1))


def smoother(*constraints, **options):
    return cq.QuantileSmoother(LEVELS, cq.Spline([500, 0.01]), constraints=constraints, **options)


@pytest.fixture(scope="module")
def fits():
    return {
        "apart": smoother(non_crossing=False).fit(Y, X),
        "soft": smoother(cq.Soft(cq.Increasing(), 0.5)).fit(Y, X),
        "line": cq.QuantileRegression(LEVELS[::-1]).fit(Y, X),
    }


def test_the_table_splits_the_objective_and_counts_crossings(fits):
    table = cq.compare_fits(fits, cv=None)
    np.testing.assert_allclose(table.loss, [check_loss(Y, fit.curves) for fit in fits.values()])
    np.testing.assert_allclose(table.loss + table.penalty, [f.objective for f in fits.values()])
    crossed = (fits["apart"].curves[0.4] > fits["apart"].curves[0.6] + 1e-9).sum()
    assert crossed > 0
    assert table.crossings.tolist() == [crossed, 0, 0]
    assert table.penalty["line"] == 0
    assert table.held_out.isna().all()


def test_folds_refit_with_the_constraints():
    weights, y = np.linspace(1, 3, 60), np.where(np.arange(60) == 7, np.nan, Y)
    models = [smoother(cq.Bounds(upper=2.5)), cq.QuantileRegression(LEVELS)]
    table = cq.compare_fits([each.fit(y, X, weights=weights) for each in models], cv=3)
    order, assigned = np.argsort(X), np.empty(60)
    assigned[order] = folds((weights * ~np.isnan(y))[order], 3)
    for model, found in zip(models, table.held_out, strict=True):
        refits = [model.fit(y, X, weights=weights * (assigned != k)) for k in range(3)]
        losses = [check_loss(y, f.curves, weights * (assigned == k)) for k, f in enumerate(refits)]
        assert found == pytest.approx(sum(losses))
    assert table.index.tolist() == ["Bounds", "unconstrained"]


def test_autoregressions_are_held_out_on_the_rows_that_all_have():
    y = pd.Series(Y[:25], pd.date_range("2020", periods=25))[::-1]
    fits = [cq.QAR(0.4, lags).fit(y) for lags in (1, 3)]
    table = cq.compare_fits(fits, cv=25)
    assert table.rows.tolist() == [24, 22]
    expected = [check_loss(y[:-3], fit.leave_one_out()[:-3]) for fit in fits]
    np.testing.assert_allclose(table.held_out, expected)
    np.testing.assert_allclose(cq.compare_fits(fits, cv="leave_one_out").held_out, expected)


def test_new_rows_are_predicted_and_matched_by_label(fits):
    y, x = pd.Series([1.0, 2.0, 4.0]), pd.Series([0.5, 5.0, 11.0])
    expected = [check_loss(y, fit.predict(x)) for fit in fits.values()]
    np.testing.assert_allclose(cq.compare_fits(fits, y, x[::-1]).held_out, expected)


def test_new_dates_are_forecast_one_step_at_a_time():
    y = pd.Series(Y, pd.date_range("2020", periods=60))
    fits = [cq.ExpectileSmoother(0.5, cq.RandomWalk(q)).fit(y[:50]) for q in (0, 1e9)]
    forecasts = [y.expanding().mean().shift(), y.shift()]
    expected = [((y - each)[50:] ** 2).sum() / 2 for each in forecasts]
    np.testing.assert_allclose(cq.compare_fits(fits, y[50:]).held_out, expected, rtol=1e-6)
    with pytest.raises(cq.InputError, match="new rows only"):
        cq.compare_fits(fits, y)


def test_a_kernel_fit_makes_the_default_leave_one_out(fits):
    both = [fits["line"], cq.KernelQuantile(LEVELS, bandwidth=2.0).fit(Y, X)]
    table = cq.compare_fits(both)
    assert table.attrs["held_out"] == "leave-one-out"
    np.testing.assert_allclose(table.held_out, [check_loss(Y, f.leave_one_out()) for f in both])
    with pytest.raises(cq.InputError, match=r"'KernelQuantile'.*folds"):
        cq.compare_fits(both, cv=5)


def test_what_cannot_be_compared_is_refused(fits):
    line = fits["line"]
    for other, complaint in [
        (cq.QuantileRegression(0.5).fit(Y, X), "different levels"),
        (line.model.fit(Y + 1, X), "different y"),
        (cq.ExpectileSmoother(LEVELS, cq.Spline(1)).fit(Y, X), "different losses"),
        (line.model, "call its fit method"),
    ]:
        with pytest.raises(cq.InputError, match=complaint):
            cq.compare_fits([line, other])
    for arguments, complaint in [
        ({"y": Y}, "x is needed"),
        ({"x": X}, "was not given"),
        ({"y": Y, "x": X, "cv": 3}, "only one"),
        ({"cv": 1}, "at least 2"),
    ]:
        with pytest.raises(cq.InputError, match=complaint):
            cq.compare_fits([line], **arguments)


def test_each_panel_shows_its_fit_over_the_first(fits):
    panels = cq.plot_fits(fits)
    assert [panel.get_title(loc="left") for panel in panels] == list(fits)
    assert len({panel.get_ylim() for panel in panels}) == 1
    dashed = [line for line in panels[1].lines if line.get_linestyle() == "--"]
    np.testing.assert_array_equal(dashed[0].get_ydata(), panels[0].lines[1].get_ydata())
    with pytest.raises(cq.InputError, match="3 axes"):
        cq.plot_fits(fits, ax=panels[:2])


def test_each_fit_has_its_own_loss_and_unlike_fits_share_the_check_loss():
    y = np.random.default_rng(0).normal(size=30)
    plain, rounded = (
        cq.QuantileSmoother(0.3, cq.RandomWalk(0.1), loss=loss).fit(y)
        for loss in (None, cq.HuberLoss(2.0))
    )
    table = cq.compare_fits({"plain": plain, "rounded": rounded}, cv="leave_one_out")
    np.testing.assert_allclose(table["loss"] + table["penalty"], table["objective"])
    errors = y - rounded.leave_one_out()[0.3]
    assert table.loc["rounded", "held_out"] == pytest.approx((errors * (0.3 - (errors < 0))).sum())
    alone = cq.compare_fits([rounded], cv="leave_one_out")["held_out"].item()
    assert alone - table.loc["rounded", "held_out"] == pytest.approx(
        ((2 - errors.abs()).clip(0) ** 2).sum() / 8
    )
