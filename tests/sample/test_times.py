"""The column that `time=` names is read as the times that it means, or refused."""

import datetime as dt

import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.sample._times import as_times

DAYS = pd.DatetimeIndex(["2024-02-01", "2024-02-13"])
INSTANTS = pd.DatetimeIndex(["2024-03-30 11:00", "2024-03-31 10:00"], tz="UTC")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["2024-02-01", "2024-02-13"], DAYS),
        (["01/02/2024", "13/02/2024"], DAYS),
        (["02/01/2024", "02/13/2024"], DAYS),
        (["1 Feb 2024", "13 Feb 2024"], DAYS),
        (pd.Categorical(["2024/02/01", "2024/02/13"]), DAYS),
        ([dt.date(2024, 2, 1), dt.date(2024, 2, 13)], DAYS),
        (["2024-03-30T12:00+01:00", "2024-03-31T12:00+02:00"], INSTANTS),
        (["2024Q4", "2025-Q1"], pd.period_range("2024Q4", periods=2, freq="Q")),
        ([1999.0, 2001.0], [1999, 2001]),
        ([200_001, 200_002], [200_001, 200_002]),
    ],
)
def test_times_are_read_in_any_usual_form(values, expected):
    assert as_times(pd.Series(values), "t").tolist() == list(expected)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2024", "01/03/2024"], "the day or the month first"),
        (["2024-02-01", "soon"], "cannot be read as dates"),
        (["2024-02-01", ""], "cannot be read as dates"),
        ([202411, 202412, 202501], "dates written as numbers"),
        ([20240131, 20240201], "dates written as numbers"),
        ([0.5, 1.0], "whole numbers"),
    ],
)
def test_times_in_doubt_are_refused(values, message):
    with pytest.raises(cq.InputError, match=message):
        as_times(pd.Series(values), "t")


@pytest.mark.parametrize("dtype", [int, float])
@pytest.mark.parametrize(
    ("numbers", "dates"),
    [
        ([202411, 202412, 202501], ["2024-11-01", "2024-12-01", "2025-01-01"]),
        ([20240131, 20240201], ["2024-01-31", "2024-02-01"]),
        (
            [202052, 202053, 202101, 202111],
            ["2020-12-21", "2020-12-28", "2021-01-04", "2021-03-15"],
        ),
    ],
)
def test_the_advice_for_dates_written_as_numbers_gives_those_dates(numbers, dates, dtype):
    column = pd.Series(numbers, dtype=dtype)
    with pytest.raises(cq.InputError) as refusal:
        as_times(column, "t")
    advice = str(refusal.value).split("as in ")[1]
    assert eval(advice, {"pd": pd, "column": column}).tolist() == list(pd.to_datetime(dates))
