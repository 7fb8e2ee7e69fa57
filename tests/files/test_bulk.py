"""A long file reads as it would line by line, whatever lies between its ends."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.files import _bulk, _delimited, _read

DATES = pd.date_range("2023-01-13", periods=150, freq="7h")
Y = np.random.default_rng(0).normal(900, 300, 150)


def rows(form="%Y-%m-%d %H:%M", row="{t},{y:.2f},{i}"):
    return [row.format(t=t.strftime(form), y=Y[i], i=i) for i, t in enumerate(DATES)]


@pytest.fixture
def both(monkeypatch):
    """Reads in both ways, checks that they agree, and tells whether the quick one applied."""
    monkeypatch.setattr(_bulk, "_END_LINES", 20)
    monkeypatch.setattr(_delimited, "_SAMPLE_ROWS", 20)
    monkeypatch.setattr(_bulk, "_LEAST_LINES", 60)

    def outcome(data, bulk, options):
        """The table or the refusal, and the warnings."""
        monkeypatch.setattr(_read, "bulk_columns", bulk)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", cq.CvxquantWarning)
            try:
                result = cq.read_table(io.BytesIO(data), **options)
            except cq.InputError as error:
                result = str(error)
        return result, {str(warning.message) for warning in caught}

    def both(lines, ending="\n", encoding="utf-8", **options):
        data = ending.join(lines).encode(encoding)
        found = []

        def in_bulk(*arguments):
            found.append(_bulk.bulk_columns(*arguments))
            return found[0]

        quick, quick_warnings = outcome(data, in_bulk, options)
        slow, slow_warnings = outcome(data, lambda *arguments: None, options)
        assert type(quick) is type(slow), (quick, slow)
        if isinstance(slow, str):
            assert quick == slow
        else:
            pd.testing.assert_frame_equal(quick, slow, check_exact=True)
        assert quick_warnings == slow_warnings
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


# Spellings that some parser takes for a number, a missing value or a special line.
SPELLINGS = [
    *["0x10", "0X1f", "-0x10", "0b1", "0o7", "1_0", "1d3", "1f", "٣", "５", "true", "007", "-0"],
    *[
        "+5",
        "5-",
        "--5",
        "−5",
        "5.",
        ".5",
        "5,",
        ",5",
        "5,e2",
        "5.e2",
        "1e3",
        "1E+3",
        "1e",
        "1e999",
    ],
    *["1.500", "1,500", "1.5", "1,5", "1 500", "1'500", "9007199254740993", "9" * 25, "5K", "5%"],
    *["inf", "+Infinity", "-INF", "nan", "+nan", "-NaN", "nan(1)", "nan()", "nAn", "#N/A", "---"],
    *["-999", "-999.0", "-9.99e2", "-0999", "", " 5", "5 ", "\xa05", "5\u200b", "\ufeff5", "5\0"],
    *["\x1c5", "5\v5", "\x1a", "e\u0301", '"5"', '"5"5', '5"', '""', "# 5", "```", "2 Dividend"],
]
# Each kind of column, from a row's number and a value.
COLUMNS = {
    "count": lambda i, y: f"{int(y)}",
    "point": lambda i, y: f"{y:.2f}",
    "comma": lambda i, y: f"{y:.2f}".replace(".", ","),
    "doubtful": lambda i, y: f"{y / 100 + 1:.3f}",
    "share": lambda i, y: f"{y:.1f}%".replace(".", ","),
    "label": lambda i, y: "éa"[i % 2],
    "timestamp": lambda i, y: f"{1_700_000_000 + 60 * i}",
    "date": lambda i, y: f"{DATES[i]:%Y-%m-%d %H:%M}",
    "": lambda i, y: f"{i:03}",
}


def table_with(spelling, names, separator, position=0, row=75):
    """The lines of a table with one odd cell, between the ends."""
    cells = [[COLUMNS[name](i, y) for name in names] for i, y in enumerate(Y)]
    cells[row][position] = spelling
    quoted = [[f'"{cell}"' if separator in cell else cell for cell in line] for line in cells]
    return [separator.join(line) for line in [names, *quoted]]


@pytest.mark.parametrize("name", ["count", "point", "comma"])
def test_both_readers_agree_on_every_spelling_in_a_column_of_numbers(both, name):
    for spelling in SPELLINGS:
        both(table_with(spelling, [name, "label"], ";"), missing=-999)


@pytest.mark.parametrize("seed", range(3))
def test_both_readers_give_the_same_table_or_the_same_refusal(both, seed):
    rng = np.random.default_rng(seed)
    read_in_bulk = 0
    for _ in range(50):
        names = rng.choice(list(COLUMNS), rng.integers(1, 4), replace=False).tolist()
        separator = ",;\t| "[rng.integers(5)]
        spelling = SPELLINGS[rng.integers(len(SPELLINGS))]
        if rng.random() < 0.3:
            spelling = "".join(rng.choice(list("0015.,-+exn "), rng.integers(1, 5)))
        options = [{}, {}, {"missing": -999}, {"decimal": ","}][rng.integers(4)]
        position = rng.integers(len(names))
        lines = table_with(spelling, names, separator, position, rng.integers(30, 120))
        read_in_bulk += both(lines, **options)
    assert read_in_bulk > 25


@pytest.mark.parametrize("spelling", ["0x10", "0X1F", "+nan", "nan(1)"])
@pytest.mark.parametrize("usual", ["7", "7.5"])
def test_what_only_arrow_takes_for_a_number_is_refused_in_a_long_file(spelling, usual):
    cells = [usual] * 500 + [spelling] + [usual] * 500
    text = "\n".join(["k,y", *(f"1.5,{cell}" for cell in cells)])
    with pytest.raises(cq.InputError, match=re.escape(f"line 502 has '{spelling}'")):
        cq.read_table(io.StringIO(text))


def test_a_hexadecimal_time_is_no_date():
    times = [str(1_700_000_000 + 60 * row) for row in range(1200)]
    times[601] = hex(int(times[601]))
    text = "\n".join(["timestamp,y", *(f"{time},1.5" for time in times)])
    with pytest.raises(cq.InputError, match="line 603 has '0x"):
        cq.read_table(io.StringIO(text))


def test_a_code_for_a_missing_value_counts_in_any_spelling():
    table = cq.read_table(io.StringIO("y\n1.5\n-9.99e+02\n-0999\n-99\n2\n"), missing=[-999, -99])
    np.testing.assert_array_equal(table["y"], [1.5, np.nan, np.nan, np.nan, 2])
