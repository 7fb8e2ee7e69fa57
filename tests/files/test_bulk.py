"""A long file reads as it would line by line, whatever lies between its ends."""

import io

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.files import _bulk, _read

DATES = pd.date_range("2023-01-13", periods=150, freq="7h")
Y = np.random.default_rng(0).normal(900, 300, 150)


def rows(form="%Y-%m-%d %H:%M", row="{t},{y:.2f},{i}"):
    return [row.format(t=t.strftime(form), y=Y[i], i=i) for i, t in enumerate(DATES)]


@pytest.fixture
def both(monkeypatch):
    """Reads in both ways, checks that they agree, and tells whether the quick one applied."""
    monkeypatch.setattr(_bulk, "_END_LINES", 20)
    monkeypatch.setattr(_bulk, "_LEAST_LINES", 60)

    def outcome(data, bulk):
        monkeypatch.setattr(_read, "bulk_columns", bulk)
        try:
            return cq.read_table(io.BytesIO(data))
        except cq.InputError as error:
            return str(error)

    def both(lines, ending="\n", encoding="utf-8"):
        data, found = ending.join(lines).encode(encoding), []
        quick = outcome(data, lambda *v: found.append(_bulk.bulk_columns(*v)) or found[0])
        slow = outcome(data, lambda *v: None)
        if isinstance(slow, str):
            assert quick == slow
        else:
            pd.testing.assert_frame_equal(quick, slow, check_exact=True)
        return found[0] is not None

    return both


@pytest.mark.parametrize(
    "lines",
    [
        ["date,y,n", *rows()],
        [*rows(), ""],
        ["Title", "", "date,y,n", *rows()[::-1], "", "Source: none", ""],
        [",date,y", *rows(row="{i},{t},{y}")],
        ["date,y,", *rows(row='"{t}","{y:,.1f}",')],
        ["Zeit;Größe", *(v.replace(".", ",") for v in rows("%d/%m/%Y %H:%M", "{t}; {y:.1f}"))],
        ["% a", "% t  y", *rows("%Y%m%d%H", "  {t}   {y:9.2f} ")],
        ["y", *rows(row="{y}")],
    ],
)
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_a_clean_file_is_read_in_bulk(both, lines, ending, encoding):
    assert both(lines, ending, encoding)


@pytest.mark.parametrize(
    "odd",
    [
        *["", ",,", "date,y,n", "# a,1,2", "2023-02-01 00:00,1", "2023-02-01 00:00,1,2,3"],
        *["2023-02-30 00:00,1,2", ",1,2", '2023-02-01 00:00,"1,2', "2023-02-01,1,2"],
        *(f"2023-02-01 00:00,{v},2" for v in ["NA", "shut", "(5)", "5%", '"1,234.5"', ' "5"']),
        "2023-02-01 00:00,0.5 Dividend,",
    ],
)
def test_an_odd_line_in_the_middle_has_the_same_effect(both, odd):
    both(["date,y,n", *rows()[:70], odd, *rows()[70:]])
