import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import cvxquant as cq


def walk(q, levels=(0.05, 0.25)):
    return cq.QuantileSmoother(levels, cq.RandomWalk(q=q), solver="kfs")


def check_loss(u, level):
    return np.maximum(level * u, (level - 1) * u)


def test_diebold_mariano_is_a_newey_west_t_test(garch):
    y, forecast = garch(1000)
    losses = check_loss(y - forecast, 0.05), check_loss(y + 1.6, 0.05)
    options = {"maxlags": 6, "use_correction": True}
    peer = sm.OLS(losses[0] - losses[1], np.ones(1000)).fit(
        cov_type="HAC", cov_kwds=options, use_t=True
    )
    ours, plain = (cq.diebold_mariano(y, forecast, -1.6, 0.05, lags=k) for k in (None, 0))
    assert (ours.statistic, ours.pvalue) == pytest.approx((*peer.tvalues, *peer.pvalues))
    assert (plain.statistic, plain.pvalue) == pytest.approx(tuple(stats.ttest_rel(*losses)))
    assert ours.statistic < 0


def test_diebold_mariano_has_about_its_nominal_size():
    draws = np.random.default_rng(0).standard_normal((600, 3, 500))
    results = [cq.diebold_mariano(y, a / 4 - 1.6, b / 4 - 1.6, 0.05) for y, a, b in draws]
    assert 0.025 < np.mean([each.pvalue < 0.05 for each in results]) < 0.08


def test_a_difference_without_variance_gives_the_reason(garch):
    y, forecast = garch(90)
    assert cq.diebold_mariano(y, forecast, forecast, 0.05).pvalue == 1
    assert "does not vary" in cq.diebold_mariano(y, -50, -60, 0.05).note


def test_the_table_ranks_models_and_ready_forecasts_on_common_rows(garch):
    y, truth = garch(2000)
    entries = {"wild": walk(5.0), "calm": walk(0.003), "truth": truth[:-100].to_frame(0.05)}
    table = cq.compare_forecasts(entries, y, start=500, refit=None).loc[0.05]
    assert list(table.index) == ["truth", "calm", "wild"]
    assert (table["rows"] == 1400).all()
    calm = walk(0.003).fit(y[:500]).one_step(y)[500:-100]
    alone = cq.backtest(y, calm, 0.05)
    expected = {
        "loss": alone.loss,
        "ratio": alone.loss / check_loss(y - truth, 0.05)[500:-100].mean(),
        "dq": alone.dq.pvalue,
        "diebold_mariano": cq.diebold_mariano(y, calm, truth, 0.05).pvalue,
    }
    assert table.loc["calm", list(expected)].to_dict() == pytest.approx(expected)


def test_a_list_of_models_is_named_and_ranked_at_each_level(garch):
    table = cq.compare_forecasts([walk(9.0), walk(0.001)], garch(300)[0].to_numpy())
    names = [repr(walk(0.001)), repr(walk(9.0))]
    assert table.index.equals(pd.MultiIndex.from_product([[0.05, 0.25], names]))


def test_entries_that_cannot_be_compared_are_named(garch):
    y, truth = garch(50)
    for models, message in [
        ([], "models must be a list"),
        ([walk(1, 0.05), walk(1, 0.01)], "levels must be ones that every entry forecasts"),
        ({"a": walk(1), "b": truth}, r"models\['b'\] has no column per level"),
        ({"a": cq.ExpectileSmoother(0.05)}, "forecasts expectiles"),
    ]:
        with pytest.raises(cq.InputError, match=message):
            cq.compare_forecasts(models, y)


def test_the_table_simulates_its_pvalues_as_a_backtest_does(garch):
    y, truth = garch(250)
    table = cq.compare_forecasts({"truth": truth}, y, levels=0.05, draws=49, seed=3)
    assert table["dq"].item() == cq.backtest(y, truth, 0.05, draws=49, seed=3).dq.pvalue
    assert "so few hits" in cq.backtest(y, truth, 0.05).summary()


def test_the_confidence_set_keeps_equals_and_drops_the_worse(garch):
    y, truth = garch(3000)
    a, b = truth.to_numpy() + 0.1 * np.random.default_rng(1).normal(size=(2, 3000))
    entries = {"a": a, "b": b, "a again": a, "wide": 2 * truth, "wider": 2 * truth - 9}
    pvalues = cq.compare_forecasts(entries, y, levels=0.05).loc[0.05, "mcs"]
    assert pvalues.iloc[0] == 1
    assert pvalues["a"] == pvalues["a again"]
    assert pvalues[["wide", "wider"]].max() < 0.01 < 0.1 < pvalues[["a", "b"]].min()


def test_shortfalls_are_compared_by_their_joint_loss(garch):
    y, truth = garch(1500)
    entries = {"true": (truth, 1.254 * truth), "deep": (truth, 3 * truth), "none": truth}
    entries["model"] = cq.ValueAtRisk(0.05)
    table = cq.compare_forecasts(entries, y, start=300, refit=None, shortfall=True).loc[0.05]
    alone = cq.backtest(y[300:], truth, 0.05, shortfall=1.254 * truth)
    assert table.loc["true", "joint_loss"] == pytest.approx(alone.joint_loss)
    assert table["joint_loss"].isna().to_dict() == {name: name == "none" for name in entries}
    assert table.loc["deep", "joint_mcs"] < 0.01 < table.loc["true", "joint_mcs"]
