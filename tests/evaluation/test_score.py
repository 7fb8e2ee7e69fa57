"""`score` against the formulas written out, in every layout that it takes."""

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
DATES = pd.date_range("2024-01-01", periods=30, name="date")
MODEL = cq.QuantileSmoother([0.1, 0.5, 0.9], cq.RandomWalk(q=0.1))


def pinball(y, table):
    errors = np.asarray(y)[:, None] - table.to_numpy()
    levels = table.columns.to_numpy(float)
    return np.maximum(levels * errors, (levels - 1) * errors).mean()


def interval_score(y, lower, upper, alpha):
    return upper - lower + 2 / alpha * ((lower - y).clip(lower=0) + (y - upper).clip(lower=0))


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=30), DATES, name="sales")
    return y, pd.DataFrame(np.sort(rng.normal(size=(30, 5))), DATES, LEVELS)


@pytest.fixture
def panel(case):
    """Wide observations, stacked forecasts, and both as shuffled long tables."""
    y, table = case
    wide = pd.DataFrame({"a": y, "b": 10 - 3 * y})
    tables = {"a": table[:4], "b": 10 + 2 * table[2:6]}
    stacked = pd.concat(tables, axis=1, names=["series", "level"], sort=True)
    long = pd.concat(tables, names=["store"]).reset_index().sample(frac=1, random_state=0)
    long_y = wide.reset_index().melt("date", var_name="store", value_name="sales")
    return wide, stacked, long_y.sample(frac=1, random_state=1), long.reset_index(drop=True)


def test_the_scores_are_those_of_the_interval_form(case):
    y, table = case
    scores = cq.score(y, table)
    weighted = 0.05 * interval_score(y, table[0.05], table[0.95], 0.1)
    weighted += 0.25 * interval_score(y, table[0.25], table[0.75], 0.5)
    assert scores["wis"] == pytest.approx((weighted + (y - table[0.5]).abs() / 2).mean() / 2.5)
    assert scores["pinball_loss"] == pytest.approx(pinball(y, table))
    assert scores["coverage_90"] == y.between(table[0.05], table[0.95]).mean()
    assert scores["width_50"] == pytest.approx((table[0.75] - table[0.25]).mean())
    assert cq.score(y, table.drop(columns=0.5))["wis"] == pytest.approx(weighted.mean() / 2)


def test_a_level_without_a_mirror_image_counts_only_in_the_pinball_loss(case):
    y, table = case
    scores = cq.score(y, table.drop(columns=0.75))
    assert scores["wis"] == pytest.approx(2 * pinball(y, table[[0.05, 0.5, 0.95]]))
    assert scores["pinball_loss"] == pytest.approx(pinball(y, table.drop(columns=0.75)))
    assert "coverage_50" not in scores
    assert np.isnan(cq.score(y, table[0.05])["wis"])


def test_an_observation_on_a_limit_is_covered():
    assert cq.score([0, 1, 2], {0.1: [0, 0, 0], 0.9: [1, 1, 1]})["coverage_80"] == 2 / 3


@pytest.mark.parametrize(
    "name",
    [str, "{:.0%}".format, "q{}".format, "quantile_{}".format, lambda x: f"P{100 * x:02.0f}"],
)
def test_levels_may_be_text_in_any_order(case, name):
    y, table = case
    renamed = table.rename(columns=name).iloc[:, ::-1]
    pd.testing.assert_series_equal(cq.score(y, renamed), cq.score(y, table))


def test_labels_match_by_label_and_arrays_by_position(case):
    y, table = case
    expected = cq.score(y, table)
    for observed, forecasts in [
        (y[::-1], table),
        (y.to_numpy(), table),
        (y.to_frame(), table.sample(frac=1, random_state=0)),
        (y.rename_axis(None)[::-1], table.reset_index()),
        (y[::-1].reset_index(), table),
        (y[::-1].reset_index().astype({"date": str}), table.reset_index()),
        (y.set_axis(DATES.as_unit("s"))[::-1], table.reset_index()),
        (y[::-1], table.assign(mean=1.5, note="first")),
        (y, table.to_dict("list")),
    ]:
        pd.testing.assert_series_equal(cq.score(observed, forecasts), expected)


def test_missing_rows_are_counted_out(case):
    y, table = case
    table.iloc[0, 1] = np.nan
    y.iloc[1] = np.nan
    scores = cq.score(y[:-3], table)
    assert scores[["rows", "missing"]].tolist() == [25, 5]
    assert scores["pinball_loss"] == pytest.approx(pinball(y[2:-3], table[2:-3]))
    assert scores["coverage_90"] == y.between(table[0.05], table[0.95])[2:-3].mean()


def test_every_layout_of_many_series_gives_each_its_own_score(case, panel):
    _, table = case
    wide, stacked, long_y, long = panel
    by_series = [pinball(wide["a"][:4], table[:4]), pinball(wide["b"][2:6], 10 + 2 * table[2:6])]
    second_rows = [
        pinball(wide["a"][1:2], table[1:2]),
        pinball(wide["b"][3:4], 10 + 2 * table[3:4]),
    ]
    indexed = long_y.set_index(["date", "store"])["sales"]
    for y in [wide, dict(wide.items()), long_y, indexed, indexed.rename_axis([None, None])]:
        for forecasts in [stacked, long, long.set_index(["store", "date"])]:
            scores = cq.score(y, forecasts, by="series")
            assert scores.index.tolist() == ["a", "b"]
            np.testing.assert_allclose(scores["pinball_loss"], by_series)
            scores = cq.score(y, forecasts, by="horizon")
            assert scores["rows"].to_dict() == {1: 2, 2: 2, 3: 2, 4: 2}
            assert scores.loc[2, "pinball_loss"] == pytest.approx(np.mean(second_rows))
    from_array = cq.score(wide[:6].to_numpy(), stacked, by="series")
    np.testing.assert_allclose(from_array["pinball_loss"], by_series)


def test_groups_may_be_any_labels_of_either_table(panel):
    _, _, long_y, long = panel
    regions = long_y.assign(region=long_y["store"].map({"a": "north", "b": "south"}))
    by_region = cq.score(regions, long, by=["region", "horizon"])
    by_store = cq.score(long_y, long, by=["store", "horizon"])
    assert by_region.index[0] == ("north", 1)
    np.testing.assert_allclose(by_region, by_store)


def test_series_may_have_several_keys_and_numbered_times(case):
    y, table = case
    keys = pd.DataFrame({"store": np.arange(30) // 10, "item": np.arange(30) // 5 % 2})
    keys["t"] = np.arange(30) % 5
    long = keys.join(table.reset_index(drop=True))
    scores = cq.score(keys.assign(sales=y.to_numpy())[::-1], long, by="series")
    assert scores.index.names == ["store", "item"]
    assert scores.loc[(1, 1), "pinball_loss"] == pytest.approx(pinball(y[15:20], table[15:20]))


@pytest.mark.filterwarnings("ignore:.*the continued curves are only")
def test_the_forecasts_of_fits_are_scored_against_the_whole_series(panel):
    wide, *_ = panel
    for observed in (wide, wide.reset_index(drop=True)):
        fits = cq.fit_many(MODEL, observed[:25])
        scores = cq.score(observed, fits.forecast(5), by="series")
        alone = fits["b"].forecast(5)
        assert scores.loc["b", "pinball_loss"] == pytest.approx(pinball(wide["b"][25:], alone))
        assert cq.score(observed["b"], alone, by="horizon").index.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.filterwarnings("ignore:.*the continued curves are only")
def test_rolling_forecasts_keep_their_horizons(case):
    y, _ = case
    rolled = {h: cq.rolling_forecast(MODEL, y, start=25, horizon=h) for h in (1, 3)}
    for h, table in rolled.items():
        assert cq.score(y, table, by="horizon")["rows"].to_dict() == {h: 5}
    scores = cq.score(y, pd.concat(rolled, names=["horizon"]), by="horizon")
    np.testing.assert_allclose(scores["pinball_loss"], [pinball(y[25:], rolled[h]) for h in (1, 3)])


def test_every_row_of_one_step_looks_one_ahead(case):
    y, _ = case
    scores = cq.score(y, MODEL.fit(y).one_step(), by="horizon")
    assert scores[["rows", "missing"]].to_dict("index") == {1: {"rows": 29, "missing": 1}}


def test_horizons_are_counted_from_each_origin(case):
    y, table = case
    made = pd.concat({DATES[0]: table[1:4], DATES[1]: table[2:5]}, names=["cutoff"]).reset_index()
    scores = cq.score(y, made, by="horizon")
    assert scores.loc[3, "pinball_loss"] == pytest.approx(pinball(y[3:5], table[3:5]))


def test_rival_forecasts_share_the_observations(case):
    y, table = case
    rivals = pd.concat({"near": table, "far": table + 5}, names=["method"])
    scores = cq.score(y, rivals, by="method")
    assert scores.loc["far", "pinball_loss"] == pytest.approx(pinball(y, table + 5))


def test_rows_that_cannot_be_matched_for_certain_are_refused(case, panel):
    y, table = case
    wide, stacked, long_y, long = panel
    steps = table.set_axis(pd.RangeIndex(1, 31, name="horizon"))
    for observed, forecasts, message in [
        (y[:10], table[10:], "no label in common"),
        (wide[10:], long, "no label in common"),
        (y * np.nan, table, "no row has both"),
        (y.to_numpy()[:5], table, "30 rows, but y has 5"),
        (y.reset_index(drop=True), steps, "labelled by horizon"),
        (y, stacked, "several rows for the observation"),
        (y, long, "several rows for the observation"),
        (long_y, table, "y has several rows"),
        (long_y["sales"], long, "cannot be matched"),
        (long_y["sales"][:8].reset_index(drop=True), long, "cannot be matched"),
        (long_y.assign(price=1.0), long, "one column of observations"),
    ]:
        with pytest.raises(cq.InputError, match=message):
            cq.score(observed, forecasts)


@pytest.mark.parametrize("by", [None, "store"])
def test_row_numbers_do_not_pass_for_the_keys_of_a_long_table(by):
    long = pd.DataFrame({"store": list("aabb"), "t": [0, 1, 0, 1], "50%": [1.0, 2, 3, 4]})
    with pytest.raises(cq.InputError, match="cannot be matched"):
        cq.score(pd.Series([1.0, 3, 2, 4]), long, by)


def test_bad_tables_and_groups_are_refused(case):
    y, table = case
    for forecasts, by, message in [
        (table.to_numpy(), None, "a column for each level"),
        (table.rename(columns={0.95: 95}), None, "no level strictly between"),
        (table.rename(columns={0.95: "5%"}), None, "repeated"),
        (table.replace(table.iloc[0, 0], np.inf), None, "infinite"),
        (MODEL.fit(y), None, "is a fit"),
        (table, "series", "grouped only by"),
        (table, y.index.month, "add them to forecasts"),
    ]:
        with pytest.raises(cq.InputError, match=message):
            cq.score(y, forecasts, by)
