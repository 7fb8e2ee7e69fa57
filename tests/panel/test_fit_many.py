import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvxquant as cq

MODEL = cq.QuantileSmoother([0.9, 0.1], cq.RandomWalk(cq.Grid([0.01, 0.3])), solver="kfs")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 4)) + rng.normal(size=(60, 4)).cumsum(axis=0) * [0, 1, 0, 1]
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=60), list("dacb"))


def test_each_series_gets_the_fit_that_it_would_get_alone(frame):
    frame = frame[::-1]
    fits = pickle.loads(pickle.dumps(cq.fit_many(MODEL, frame)))
    assert list(fits) == list("dacb")
    assert fits.params.q.nunique() == 2
    for name, y in frame.items():
        alone = MODEL.fit(y)
        assert_frame_equal(fits.curves[name], alone.curves)
        assert_frame_equal(fits.params.loc[name], alone.params)
        assert_frame_equal(
            fits.forecast(2, method="curves")[name], alone.forecast(2, method="curves")
        )
        assert fits.collect(lambda fit: fit.objective)[name] == alone.objective


def test_bad_series_are_reported_and_lose_none_of_the_others(frame):
    spoiled = frame.assign(a=np.nan, text="<b>", b=frame.b.mask(frame.b == frame.b.max(), np.inf))
    with pytest.warns(cq.CvxquantWarning, match=r"3 of 5 series failed.*'a'.*also 'b', 'text'"):
        fits = cq.fit_many(MODEL, spoiled)
    assert_frame_equal(fits.curves, cq.fit_many(MODEL, frame[["d", "c"]]).curves)
    assert list(fits.errors) == ["a", "b", "text"]
    assert "y is infinite at row" in fits.errors["b"]
    assert "b" not in fits
    with pytest.raises(KeyError, match="infinite"):
        fits["b"]
    assert "2 of 5" in fits.summary()
    assert "infinite" in fits._repr_html_()


def test_any_error_in_collect_loses_only_its_series(frame):
    fits = cq.fit_many(MODEL, frame)
    with pytest.warns(cq.CvxquantWarning, match="'a': ZeroDivisionError"):
        values = fits.collect(lambda fit: 1 / (fit.y.name != "a"))
    assert values.to_dict() == {"d": 1, "c": 1, "b": 1}


def test_warnings_stay_with_their_series_on_threads(frame):
    smooth = {f"smooth{k}": np.sin(np.arange(60) / (5 + k)) for k in range(3)}
    model = cq.KernelQuantile(0.5)
    with joblib.parallel_config("threading", n_jobs=3), pytest.warns(cq.EdgeWarning) as caught:
        fits = cq.fit_many(model, frame[["d", "c"]].assign(**smooth))
    assert len(caught) == 1
    assert list(fits.warnings) == list(smooth)


def test_series_of_different_dates_meet_in_time_order(frame):
    fits = cq.fit_many(MODEL, {"late": frame.a[30:], "early": frame.b[:40]})
    assert fits.curves.index.equals(frame.index)
    assert fits.curves.count().tolist() == [30, 30, 40, 40]
    assert fits["late"].y.name == "late"


def test_regressors_and_weights_are_shared(frame):
    model, weights = cq.QuantileRegression(0.37, solver="kfs"), np.arange(60) % 3
    fits = cq.fit_many(model, frame[["a", "b"]], frame[["c", "d"]][::-1], weights=weights)
    assert_frame_equal(fits.coef["b"], model.fit(frame.b, frame[["c", "d"]], weights=weights).coef)


def test_containers_and_names_do_not_matter(frame):
    polars = pytest.importorskip("polars")
    expected = cq.fit_many(MODEL, frame).curves.to_numpy()
    paired = frame.set_axis(pd.MultiIndex.from_product([["x", "y"], [1, 2]]), axis=1)
    for given in (frame.to_numpy(), polars.DataFrame(frame.to_dict("list")), paired):
        fits = cq.fit_many(MODEL, given)
        assert np.array_equal(fits.curves, expected)
        assert "4 of 4" in fits.summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": cq.QuantileSmoother}, "model must be"),
        ({"frame": {}}, "frame holds no series"),
        ({"frame": pd.DataFrame([[1, 2]], columns=["a", "a"])}, "two columns named 'a'"),
        ({"model": cq.KernelQuantile(0.5), "exog": [1]}, "unexpected keyword argument 'exog'"),
        ({"weights": [1, 2]}, "4 of 4 series failed.*weights has 2 rows"),
    ],
)
def test_a_call_that_can_fit_nothing_raises(frame, arguments, message):
    with pytest.raises(cq.InputError, match=message):
        cq.fit_many(**{"model": MODEL, "frame": frame} | arguments)


def everything(frame):
    with pytest.warns(cq.CvxquantWarning, match="1 of 5 series failed"):
        fits = cq.fit_many(MODEL, frame.assign(empty=np.nan))
    return [
        fits.curves,
        *fits["a"].bands(draws=20),
        *fits.collect(lambda fit: fit.bands(draws=20)),
        cq.rolling_forecast(MODEL, frame.a, refit=8),
        cq.rolling_forecast(MODEL, frame[["a", "b"]], refit=8),
    ]


def forecasts_alone(frame):
    """Forecasts by both ways in, with a formula that names a variable of its caller."""
    stiffness = 0.01  # noqa: F841
    long = frame.rename_axis(index="date", columns="name").stack().reset_index(name="y")
    options = {"time": "date", "groups": "name", "pool": False}
    return [
        cq.fit_many(MODEL, frame, collect=lambda fit: fit.forecast(3, method="curves")),
        cq.fit(
            "y ~ rw(q=stiffness)",
            long,
            collect=lambda fit: fit.forecast(3, method="curves"),
            **options,
        ),
    ]


def refuse_to_travel(fit, protocol):
    raise AssertionError("a fit was pickled")


def test_a_dask_cluster_does_the_work_and_gives_the_same_numbers(frame, monkeypatch):
    distributed = pytest.importorskip("distributed")
    alone = everything(frame)
    forecasts = forecasts_alone(frame)
    # Over TCP, since the in-process protocol would look up the machine's outside address.
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
        for ours, theirs in zip(alone, everything(frame), strict=True):
            assert_frame_equal(ours, theirs, check_exact=True)
        places = cq.fit_many(MODEL, frame).collect(lambda _: distributed.get_worker().address)
        # The workers are threads of this process, so they too could send no fit.
        monkeypatch.setattr(cq.Fit, "__reduce_ex__", refuse_to_travel)
        for ours, theirs in zip(forecasts, forecasts_alone(frame), strict=True):
            assert_frame_equal(ours, theirs, check_exact=True)
    assert places.str.startswith("tcp://127.0.0.1:").tolist() == [True] * 4


@pytest.mark.parametrize("disguised", [False, True])
def test_ctrl_c_stops_the_remaining_series(monkeypatch, disguised):
    tried = []

    def fit(self, y):
        tried.append(y.name)
        if disguised:  # as numba reports it
            raise SystemError from KeyboardInterrupt()
        raise KeyboardInterrupt

    monkeypatch.setattr(cq.QuantileSmoother, "fit", fit)
    with pytest.raises(KeyboardInterrupt):
        cq.fit_many(cq.QuantileSmoother(0.5), pd.DataFrame({"a": [1, 2], "b": [3, 4]}))
    assert tried == ["a"]
