"""One table, saved in many ways, reads the same."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

DATES = pd.bdate_range("2023-12-20", periods=24, name="Date")
NAMES = ["Clôture", "Return"]
_NOISE = np.random.default_rng(0).normal(size=(24, 2))
TABLE = pd.DataFrame(_NOISE * [300, 1] + [1100, 0], DATES, NAMES).round(2)
TABLE.iloc[[3, 23], 1] = np.nan


def read(text, **options):
    return cq.read_table(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def assert_is_the_table(found):
    assert (found.index.name, list(found.index), list(found)) == ("Date", list(DATES), NAMES)
    np.testing.assert_array_equal(found, TABLE)


def saved(seed):
    """The table under a random choice of every habit at once."""
    generator = np.random.default_rng(seed)

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    decimal, thousands = pick(
        (".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")
    )
    negative, missing = pick("-{}", "({})", "{}-"), pick("", ".", "NA", "#N/A", "null")
    form = pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d")

    def number(value):
        digits = f"{abs(value):,.2f}".translate({44: thousands, 46: decimal})
        return missing if np.isnan(value) else negative.format(digits) if value < 0 else digits

    rows = [[f"{day:{form}}", *map(number, row)] for day, *row in TABLE.itertuples()]
    rows = rows[:: pick(1, -1)]
    rows.insert(5, pick([], ["", "", ""]))
    above = pick([], [["Prices, daily"], []], [["Exported:", "2024-02-01"], ["Rows:", "24"], []])
    below = pick([], [[], ["Source: a bank"]], [["Total", number(9876.5), number(1.5)]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(*",;\t|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows([*above, ["Date", *NAMES], *rows, *below])
    return text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_habits_reads_the_same(seed):
    assert_is_the_table(read(saved(seed)))


@pytest.mark.parametrize("method", ["to_excel", "to_parquet", "to_csv"])
def test_the_format_is_known_from_the_content_not_the_name(method, tmp_path):
    getattr(TABLE, method)(tmp_path / "a.xlsx")
    assert_is_the_table(cq.read_table((tmp_path / "a.xlsx").rename(tmp_path / "my prices.dat")))


def test_gzip_is_opened():
    assert_is_the_table(read(gzip.compress(TABLE.to_csv().encode())))


def test_parquet_keeps_periods_and_every_digit(tmp_path):
    table = pd.DataFrame(
        {"y": _NOISE[:, 0]}, pd.period_range("1947Q2", periods=24, name="t", freq="Q")
    )
    table.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(cq.read_table(tmp_path / "a.parquet"), table, check_exact=True)


def test_a_sheet_of_notes_is_passed_over_but_a_second_table_needs_a_choice(tmp_path):
    def workbook(other):
        with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
            other.to_excel(writer, sheet_name="Other", index=False)
            TABLE.to_excel(writer, sheet_name="Data", startrow=2, startcol=1)
        return tmp_path / "a.xlsx"

    assert_is_the_table(cq.read_table(workbook(pd.DataFrame({"Notes": ["From a bank"]}))))
    with pytest.raises(cq.InputError, match="sheet='Other' or sheet='Data'"):
        cq.read_table(workbook(TABLE))
    assert_is_the_table(cq.read_table(tmp_path / "a.xlsx", sheet="data"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1947Q2", "1947Q3"], "1947Q2"),
        (["Q2 1947", "Q3 1947"], "1947Q2"),
        (["2Q1947", "3Q1947"], "1947Q2"),
        (["1947:2", "1947:3"], "1947Q2"),
        (["1947:02", "1947:03"], "1947-02"),
        (["1960m1", "1960m2"], "1960-01"),
        (["12.2023", "01.2024"], "2023-12"),
        (["Mrz 24", "Mai 24"], "2024-03"),
        (["1999", "2000"], "1999"),
        (["2. März 2024", "3. Mai 2024"], "2024-03-02"),
        (["01jan1960", "02jan1960"], "1960-01-01"),
        (["31/12/68", "02/01/69"], "1968-12-31"),
        (["45293", "45294"], "2024-01-02"),
        (["1704153600", "1704240000"], "2024-01-02"),
        (["1/13/2024 1:30 PM", "1/14/2024 0:00"], "2024-01-13 13:30:00"),
        (["2024-03-08T16:00-05:00", "2024-03-11T16:00-04:00"], "2024-03-08 21:00:00+00:00"),
        (["01/11/2023", "01/12/2023", "01/01/2024", "01/02/2024"], "2023-11-01"),
        (["11/01/2023", "12/01/2023", "01/01/2024", "02/01/2024"], "2023-11-01"),
    ],
)
def test_dates_in_each_notation(cells, expected):
    table = read("date;y\n" + "".join(f"{cell};{row}\n" for row, cell in enumerate(cells)))
    assert (table.index.astype(str)[0], table["y"].iloc[0]) == (expected, 0)


def test_a_guessed_code_page_is_announced_and_can_be_given():
    data = "Дата;Цена закрытия\n15.01.2024;1,5\n16.01.2024;2,5\n".encode("cp1251")
    with pytest.warns(cq.CvxquantWarning, match="encoding"):
        assert list(read(data).iloc[:, 0]) == [1.5, 2.5]
    assert list(read(data, encoding="cp1251")) == ["Цена закрытия"]


@pytest.mark.parametrize(
    ("text", "message", "option", "first"),
    [
        (
            "d,y\n01/02/2024,1\n02/02/2024,2\n",
            "line 2 has '01/02/2024'.* 01 February or 02 January; pass dayfirst=True or",
            {"dayfirst": False},
            ("2024-01-02", 1),
        ),
        (
            "d;y\n2024-01-02;1.234\n2024-01-03;2.345\n",
            "line 2 has '1.234'.* 1.234 or 1234; pass decimal='.' or decimal=','",
            {"decimal": ","},
            ("2024-01-02", 1234),
        ),
        (
            "d\ty\n02.01.2024\t1.234\n03.01.2024\t2.345\n",
            "1.234 or 1234",
            {"decimal": "."},
            ("2024-01-02", 1.234),
        ),
        ("0,5\n1,25\n", "one number or two; pass decimal=','", {"decimal": ","}, ("0", 0.5)),
        ("0,5\n1,25\n", "or separator=','", {"separator": ","}, ("0", 0)),
        (
            "d,y\n24/01/30,1\n24/01/31,2\n24/02/01,3\n",
            "may start with the year; pass date_format='%y/%m/%d'",
            {"date_format": "%y/%m/%d"},
            ("2024-01-30", 1),
        ),
        (
            "y\n1\n2\nclosed\n4\n5\n",
            "line 4 has 'closed'.*correct it, or pass missing='closed'",
            {"missing": "closed"},
            ("0", 1),
        ),
        (
            "y,z\n1,1\n2,about 2\n3,3\n",
            "line 3 has 'about 2' in column 'z'",
            {"columns": "Y"},
            ("0", 1),
        ),
        (
            "y,date\n1,2024-01-02\n2,2024-01-32\n3,2024-02-01\n",
            "line 3 has '2024-01-32'.*date=False",
            {"date": False},
            ("0", 1),
        ),
    ],
)
def test_a_doubt_names_its_line_and_an_option_that_settles_it(text, message, option, first):
    with pytest.raises(cq.InputError, match=message):
        read(text)
    table = read(text, **option)
    assert (table.index.astype(str)[0], table.iloc[0, 0]) == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,y\n", "no rows of data"),
        ("<!DOCTYPE html><html>Not found</html>", "HTML"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(9)) * 20, "not CSV"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (b"PAR1 cut short", "not Parquet"),
        ("date,y\n2024-01-02,1\n2024-01-03,1,234.5\n2024-01-04,1\n", "line 3 has 3 cells"),
        ('date,y\n2024-01-02,"1\n2024-01-03,2\n2024-01-04,3\n', "line 2 opens a quotation"),
        ("date,y\nxx,1\n2024-01-03,2\n2024-01-04,3\n", "line 2 has 'xx'"),
        ("date,y\n2024-01-02,1\n,2\n2024-01-04,3\n", "line 3 has no date"),
        ("y\n1.5%\n2.5%\n0.03\n", "line 4 .*other cells have '%'"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(text, message):
    with pytest.raises(cq.InputError, match=message):
        read(text)


def test_a_number_that_marks_missing_values_is_known_however_it_is_written():
    assert read("y;z\n-999,00;1\n1,5;1\n-999;1\n", missing=-999)["y"].count() == 1


@pytest.mark.parametrize(
    ("cells", "missing", "values"),
    [
        (["99,000", "1,234,567", "99"], 99, [99_000, 1_234_567, np.nan]),
        (["99.000", "1.234,5", "99,0"], 99, [99_000, 1234.5, np.nan]),
        (["99,000", "1,5", "2"], 99, [np.nan, 1.5, 2]),
        (["99.000", "1.5", "2"], 99, [np.nan, 1.5, 2]),
        (["99,000", "1,234,567", "99"], 99_000, [np.nan, 1_234_567, 99]),
        (["99,000", "1,234,567", "99"], "99,000", [np.nan, 1_234_567, 99]),
    ],
)
def test_a_code_is_sought_under_the_columns_own_decimal_mark(cells, missing, values):
    text = "y;z\n" + "".join(f"{cell};1\n" for cell in cells)
    np.testing.assert_array_equal(read(text, missing=missing)["y"], values)


def test_three_decimals_after_a_comma_are_decimals_between_semicolons():
    assert list(read("d;y\n2024-01;151,182\n2024-02;151,900\n")["y"]) == [151.182, 151.9]


def test_header_names_the_line():
    assert read("1,2\n3.5,4\n5,6\n", header=1).to_dict("list") == {"1": [3.5, 5], "2": [4, 6]}


def test_a_doubtful_decimal_mark_follows_columns_that_were_not_asked_for():
    assert list(read("y;z\n1.234;0,5\n2.345;1,5\n", columns="y")["y"]) == [1234, 2345]
