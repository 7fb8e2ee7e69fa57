"""Updates from a filter's state, against fits that go over all the rows."""

import pickle
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal

import cvxquant as cq
from cvxquant.forecasting import _walk
from cvxquant.kfs import Polyline
from cvxquant.results._online import OnlineFit
from cvxquant.sample import _growth

N = 300
pytestmark = pytest.mark.filterwarnings("ignore:y_new is", "ignore:the continued curves are only")


def series(rows, seed=0):
    rng = np.random.default_rng(seed)
    return pd.Series(rng.standard_t(4, rows), pd.bdate_range("2020-01-01", periods=rows), name="r")


def walk(levels=0.33, q=0.01, **options):
    return cq.QuantileSmoother(levels, cq.RandomWalk(q), **{"solver": "kfs", **options})


def is_pending(fit):
    return "_pending" in vars(fit)


def slowly(fit, y):
    """The update that goes over all the rows."""
    return super(OnlineFit, fit)._appended(y, None, None, None, fit._update_refits[0])


def updates_of_a_drawn_walk(seed, non_crossing):
    """For each of six updates, whether the filter answered and whether it was entitled to.

    It is if the levels may cross, or if fitted one by one they cross neither before nor after the
    update. Every forecast must be that of a refit, by whichever route it came.
    """
    rng, y = np.random.default_rng(seed), series(1500, seed)
    y = (y.round() if seed % 3 == 0 else y) + np.arange(1500) * rng.choice([0, 0.003])
    unit = 10.0 ** rng.integers(-6, 7)
    y, weights = unit * (y + 1e3).mask(rng.random(1500) < 0.05), rng.uniform(0.1, 3, 1500)
    q = unit * 10.0 ** rng.uniform(-5, 0, 3) * (seed != 1)
    model = walk([0.9, 0.05, 0.5], q, non_crossing=non_crossing)

    def is_separable(stop):
        if not non_crossing:
            return True
        alone = walk(model.levels, q, non_crossing=False).fit(y[:stop], weights=weights[:stop])
        return bool((np.diff(alone.curves.sort_index(axis=1), axis=1) >= 0).all())

    ends = [900, 901, 902, 910, 1400, 1401, 1500]
    fit = model.fit(y[:900], weights=weights[:900])
    answered = []
    for start, stop in pairwise(ends):
        fit = fit.update(y[start:stop], weights=weights[start:stop])
        refit = model.fit(y[:stop], weights=weights[:stop])
        assert_frame_equal(fit.forecast(2), refit.forecast(2), rtol=0, atol=1e-7 * unit)
        answered.append(is_pending(fit))
    assert fit.objective == pytest.approx(refit.objective)
    entitled = [before and after for before, after in pairwise(map(is_separable, ends))]
    return answered, entitled


@pytest.mark.parametrize("seed", range(6))
def test_a_walk_is_updated_by_its_filter_just_when_its_levels_are_separable(seed):
    answered, entitled = updates_of_a_drawn_walk(seed, non_crossing=seed % 2 == 0)
    assert answered == entitled
    assert all(entitled) == (seed != 4)  # the one draw whose separate levels cross


@pytest.mark.parametrize(("seed", "solved_again"), [(0, []), (2, [4]), (4, [0, 1, 2, 3, 4, 5])])
def test_a_short_window_gives_up_when_its_bound_runs_out_and_then_starts_afresh(
    seed, solved_again, monkeypatch
):
    # Seed 2 has stiff walks with a trend. Its levels stay apart, but their moves at the window's
    # first row add up to more than the least gap before it, which is all that the proof knows.
    monkeypatch.setattr(_walk, "_WINDOW", 8)
    answered, _ = updates_of_a_drawn_walk(seed, non_crossing=True)
    assert answered == [step not in solved_again for step in range(6)]


@pytest.mark.parametrize("window", [4, 1024])
def test_levels_that_come_to_cross_are_solved_together(window, monkeypatch):
    monkeypatch.setattr(_walk, "_WINDOW", window)
    y, model = series(N + 60), walk([0.211, 0.789], [0.01, 1e-5])
    y.iloc[N + 10 :] += 4
    fit, routes = model.fit(y[:N]), []
    for stop in range(N + 5, N + 61, 5):
        fit = fit.update(y[stop - 5 : stop])
        assert_frame_equal(fit.forecast(), model.fit(y[:stop]).forecast(), atol=1e-7)
        routes.append(is_pending(fit))
    assert (routes[0], routes[-1]) == (True, False)


@pytest.mark.parametrize("rounded", [False, True])
def test_the_first_update_of_a_long_walk_filters_only_its_last_rows(rounded, monkeypatch):
    y, model = series(4200), walk([0.9, 0.1], [0.1, 0.05])
    y = y.round(1) if rounded else y
    fit = model.fit(y[:4000])
    monkeypatch.delattr(Polyline, "of")
    for start, stop in pairwise([4000, 4001, 4002, 4200]):
        fit = fit.update(y[start:stop])
        assert is_pending(fit)
        assert_frame_equal(fit.forecast(), model.fit(y[:stop]).forecast(), rtol=0, atol=1e-9)


def test_a_quantile_that_leaves_the_kept_vertices_is_found_again():
    y, model = pd.Series(np.arange(6000.0)), walk(0.333, 0)
    fit = model.fit(y[:N]).update(y[N:2001]).update(y[2001:5000]).update(y[5000:5001])
    assert fit.forecast().iloc[0, 0] == pytest.approx(np.ceil(0.333 * 5001) - 1)


@pytest.mark.parametrize(
    ("model", "regressed"),
    [
        (cq.ValueAtRisk([0.95, 0.01]), False),
        (cq.ValueAtRisk(0.05), True),
        (cq.CAViaR([0.9, 0.1], "asymmetric_slope", persistence=0.8, solver="kfs"), True),
        (cq.CAViaR(0.1, "indirect_garch"), False),
        (cq.CAViaR(0.1, "adaptive"), False),
        (cq.CAViaR(0.4, "integrated_random_walk"), False),
    ],
)
def test_a_recursion_s_forecasts_are_its_one_step_forecasts(model, regressed):
    y = series(N + 21)
    y += 3 * np.sin(np.arange(len(y)) / 30) * ("integrated" in repr(model))
    y.iloc[[0, N + 1, N + 5]] = np.nan
    exog = pd.DataFrame({"size": series(N + 21, 1).abs() + 0.1, "news": series(N + 21, 2)})
    rows = (lambda *ends: {"exog": exog[slice(*ends)]}) if regressed else lambda *ends: {}
    fit = first = model.fit(y[:N], **rows(N))
    expected = first.one_step(y, **rows(None))
    for start, stop in [(N, N + 1), (N + 1, N + 2), (N + 2, N + 19), (N + 19, N + 20)]:
        fit = fit.update(y[start:stop][::-1], **rows(start, stop))
        ahead = fit.forecast(**rows(stop, stop + 1))
        assert_frame_equal(ahead, expected[stop : stop + 1], rtol=1e-9, check_freq=False)
        assert is_pending(fit)
    assert_frame_equal(fit.curves.sort_index(), expected[:-1], atol=1e-8, check_freq=False)
    assert (len(first.y), is_pending(fit)) == (N, False)


_HOURS = pd.date_range("2024-10-14", periods=N + 9, freq="h", tz="Europe/Paris")
_WORKING = pd.bdate_range("2020-01-01", periods=N + 9, freq="C", holidays=["2020-02-03"])
_PLAIN = pd.DatetimeIndex(series(N + 10).index, freq=None)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(
    "index",
    [
        _HOURS,
        _WORKING,
        _PLAIN[1:],
        _PLAIN.delete(5),
        _PLAIN.delete(N + 3),
        _PLAIN[:N][::-1].append(_PLAIN[N:-1]),
        pd.date_range("2023-06-01 02:30", periods=N + 9).tz_localize(
            "Europe/Paris", ambiguous=np.ones(N + 9, bool), nonexistent="shift_forward"
        ),
        pd.period_range("1990-01", periods=N + 9, freq="M", name="month"),
        pd.RangeIndex(N + 9),
        pd.Index(1700 + 2 * np.arange(N + 9), name="year"),
    ],
)
def test_rows_are_labelled_or_refused_as_without_a_state(index, labelled):
    y = series(N + 9).set_axis(index)
    quick = slow = walk().fit(y[:N])
    for step, start in enumerate(range(N, N + 9, 3)):
        new = y[start : start + 3]
        new = new.to_numpy() if not labelled else new if step else new.set_axis(list(new.index))
        try:
            slow = slowly(slow, new)
        except cq.InputError as error:
            with pytest.raises(cq.InputError, match=str(error)):
                quick.update(new)
            return
        quick = quick.update(new)
        assert_frame_equal(quick.forecast(3), slow.forecast(3), check_freq=False)
        assert is_pending(quick)
    assert_index_equal(quick.y.index, slow.y.index)


@pytest.mark.parametrize("dated", [True, False])
def test_checks_and_warnings_stay(dated):
    y = series(N + 3) if dated else series(N + 3).reset_index(drop=True)
    y.iloc[3] = 50
    fit = walk().fit(y[:N]).update(y[N : N + 1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wider = fit.update([120.0]).update([280.0])
        with pytest.raises(cq.CvxquantWarning, match="y_new is 280 at"):
            fit.update([280.0])
    assert is_pending(wider)
    for new, options, cause in [
        ([np.inf], {}, "infinite"),
        ([1.0], {"exog": [1.0]}, "no regressors"),
        (y[5:6], {}, "not after the fit's last row|repeats labels"),
    ]:
        with pytest.raises(cq.InputError, match=cause):
            fit.update(new, **options)


def test_a_long_chain_builds_its_tables_once_and_its_branches_stay_apart(monkeypatch, tmp_path):
    y, model, joins = series(N + 1100).to_numpy(), walk(), []
    monkeypatch.setattr(
        _growth, "joined", lambda *a, own=_growth.joined: joins.append(1) or own(*a)
    )
    fit = model.fit(y[:N])
    for value in y[N:]:
        parent, fit = fit, fit.update(value)
    branch = parent.update(2.0)
    copy = pickle.loads(pickle.dumps(fit))
    assert len(joins) == 1
    assert_frame_equal(copy.curves, model.fit(y).curves)
    assert_frame_equal(copy.update(1.0).forecast(), model.fit([*y, 1.0]).forecast())
    branch.save(tmp_path / "fit")
    assert cq.load(tmp_path / "fit").y.tolist() == [*y[:-1], 2.0]
    with pytest.raises(AttributeError, match="TrendFilter"):
        _ = parent.knots


@pytest.mark.parametrize(
    "model", [walk(solver="clarabel"), walk(constraints=[cq.Bounds(upper=-0.5)]), walk(0.5, 0)]
)
def test_other_programs_and_forecasts_that_are_not_unique_are_solved_again(model):
    y = series(N + 2)
    fit = model.fit(y[:N]).update(y[N:])
    assert not is_pending(fit)
    assert_frame_equal(fit.forecast(), model.fit(y).forecast())
