"""Dates, names and containers in the less usual shapes. The values are made up."""
# ruff: noqa: E501

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import cvxquant as cq

Y = np.random.default_rng(0).normal(20, 3, 54).round(2)
DAYS = pd.date_range("2021-12-20", periods=54)
HOURS = pd.date_range("2021-12-30", periods=54, freq="h")
HALF_HOURS = pd.date_range("2021-12-30", periods=54, freq="30min")
WEEKS = pd.date_range("2020-11-02", periods=54, freq="7D")
MONTHS = pd.period_range("1998-11", periods=54, freq="M")
QUARTERS = pd.period_range("1998Q3", periods=54, freq="Q")
YEARS = pd.period_range("1960", periods=54, freq="Y")
HOUR = pd.Timedelta(hours=1)


def read(data, **options):
    return cq.read_table(io.BytesIO(data if isinstance(data, bytes) else data.encode()), **options)


def lines(top, dates, row):
    """`row` is a function of the date and the value, or a `strftime` format with {} for the value."""
    write = row if callable(row) else lambda t, y: t.strftime(row).format(y)
    return top + "".join(write(t, y) + "\n" for t, y in zip(dates, Y, strict=True))


# Name: (the lines above the data, the dates, a row)
LAYOUTS = {
    "interval": ("MTU;p\n", HOURS, lambda t, y: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET);{y}"),
    "iso interval": ("t,p\n", HOURS, lambda t, y: f"{t:%Y-%m-%dT%H:%M}/{t + HOUR:%Y-%m-%dT%H:%M},{y}"),
    "interval of days": ("w\tp\n", WEEKS, lambda t, y: f"{t:%b %d, %Y} to {t + 144 * HOUR:%b %d, %Y}\t{y}"),
    "interval like an offset": ("t,p\n", HOURS, lambda t, y: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M},{y}"),
    "interval of times": ("d;t;p\n", HOURS, lambda t, y: f"{t:%d.%m.%Y;%H:%M} - {t + HOUR:%H:%M};{y}"),
    "percent comments": ("% Made up\n%\n% Yr, Mo, Level\n%\n\n", MONTHS, "  %Y   %m   {}"),
    "one percent comment": ("% Jahr Monat Wert\n", MONTHS, "%Y %m {}"),
    "slash comments": ("// Made up\n// columns: date;flow\n", DAYS, "%Y-%m-%d;{}"),
    "hash comments": ("# Made up\n#  year  month  mean value\n\n", MONTHS, "%Y %m {}"),
    "comment that is no header": ("# Units: deg C\n\n", MONTHS, "%Y %m {}"),
    "widths": ("# gauge\nsite\tdate\tq\n8s\t10d\t12n\n", DAYS, "A\t%Y-%m-%d\t{}"),
    "row names": ('"when" "v"\n', DAYS, '"obs%j" %Y-%m-%d {}'),
    "row names and commas": ("date,v\n", DAYS, "%j,%Y-%m-%d,{}"),
    **{
        f"unix 1e{zeros}": ("", HOURS, lambda t, y, zeros=zeros: f"{t.timestamp():.0f}{'0' * zeros}\t{y}")
        for zeros in (0, 3, 6, 9)
    },
    "named unix": ("v,open_time\n", HOURS, lambda t, y: f"{y},{t.timestamp():.0f}000"),
    "bare months": ("", MONTHS, "%Y,%m,{}"),
    "bare quarters": ("", QUARTERS, "%Y %q {}"),
    "bare days": ("", DAYS, "%Y;%m;%d;{}"),
    "bare days of the year": ("", DAYS, "%Y %j {}"),
    "bare hours": ("", HOURS, "%Y %m %d %H {}"),
    "bare date and hour": ("", HOURS, "%Y-%m-%d %H {}"),
    "buoy": ("#YY MM DD hh mm WSPD\n", HALF_HOURS, "%Y %m %d %H %M {}"),
    "month names": ("Année;Mois;v\n", MONTHS, "%Y;%b;{}"),
    "year and week": ("year,week,v\n", WEEKS, "%G,%V,{}"),
    "yyyyq": ("YearQtr;v\n", QUARTERS, "%Y%q;{}"),
    "yyyyq under any name": ("obs,v\n", QUARTERS, "%Y%q,{}"),
    "yyyy.q": ("date,v\n", QUARTERS, "%Y.%q,{}"),
    "yyyy": ("v,YR\n", YEARS, "{},%Y"),
    "yyyy under any name": ("Vuosi;v\n", YEARS, "%Y;{}"),
    "yyyyww": ("yearweek,v\n", WEEKS, "%G%V,{}"),
    "yyyyddd": ("date,v\n", DAYS, "%Y%j,{}"),
    "compact hours": ("STATIONS_ID;MESS_DATUM;TT\n", HOURS, "  7;%Y%m%d%H;  {}"),
    "compact hours under any name": ("id,when,v\n", HOURS, "7,%Y%m%d%H,{}"),
    "compact minutes": ("TIMESTAMP_START,v\n", HALF_HOURS, "%Y%m%d%H%M,{}"),
    "compact seconds": ("", HALF_HOURS, "%Y%m%d%H%M%S,{}"),
    "compact with T": ("t,v\n", HALF_HOURS, "%Y%m%dT%H%M,{}"),
    "hours from 0": ("Datum;Stunde;v\n", HOURS, "%d.%m.%Y;%H;{}"),
    "hours from 1": ("Date,Hour Ending,v\n", HOURS, lambda t, y: f"{t:%m/%d/%Y},{t.hour + 1},{y}"),
    "numbered date and hour": ("YYYYMMDD,HH,v\n", HOURS, lambda t, y: f"{t:%Y%m%d},{t.hour + 1},{y}"),
    "half hours": ("Date,SETTLEMENT_PERIOD,v\n", HALF_HOURS, lambda t, y: f"{t:%Y-%m-%d},{2 * t.hour + t.minute // 30 + 1},{y}"),
    "hours as intervals": ("Date;Hours;v\n", HOURS, lambda t, y: f"{t:%d-%m-%Y;%H} - {t + HOUR:%H};{y}"),
    "zone's name": ("t,v\n", HOURS, "%Y-%m-%d %H:%M CET,{}"),
    "semicolon comments": ("; Made up\n; Year Month v\n", MONTHS, "%Y %m {}"),
    "hours with a point": ("date,hour,v\n", HOURS, "%Y-%m-%d,%H.0,{}"),
    "hhmm": ("date,time,v\n", HALF_HOURS, "%Y%m%d,%H%M,{}"),
    "am and pm": ("date,time,v\n", HALF_HOURS, "%m/%d/%Y,%I:%M %p,{}"),
    "24:00": ("t,v\n", HOURS + HOUR, lambda t, y: f"{t - HOUR:%Y-%m-%d} {(t - HOUR).hour + 1:02}:00,{y}"),
}  # fmt: skip


@pytest.mark.parametrize(("top", "dates", "row"), LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_a_layout_gives_each_value_on_its_date(top, dates, row, step):
    body = lines("", dates, row).splitlines(keepends=True)[::step]
    table = read(top + "".join(body))
    assert list(table.index) == list(dates)
    np.testing.assert_array_equal(table.iloc[:, -1], Y)


def test_a_name_may_start_with_a_percent_sign():
    assert list(read(lines("% change,date\n", DAYS, "{},%Y-%m-%d"))) == ["% change"]


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"{320_000_000 + 201_317 * i},{y}\n" for i, y in enumerate(Y)),  # a population
        "".join(f"{1001 + i},{y}\n" for i, y in enumerate(Y)).replace("1001,", "id,v\n1001,"),
        "sales last year,v\n" + "".join(f"{11_000 + 70 * i},{y}\n" for i, y in enumerate(Y)),
    ],
)
def test_numbers_that_merely_have_the_size_of_dates_stay_numbers(text):
    assert read(text).shape == (54, 2)


def test_a_part_of_the_dates_can_still_be_asked_for():
    table = read(lines("date,hour,v\n", HOURS, "%Y-%m-%d,%H,{}"), columns=["v", "hour"])
    assert (list(table), list(table["hour"])) == (["v", "hour"], list(table.index.hour))


@pytest.mark.parametrize(
    "names",
    [
        "Date,A,Date,B",
        "date_A,A,date_B,B",
        "DATE1,A,DATE2,B",
        "Date,A,,Date.1,B",
        "X,,Y,\nDate,A,Date,B",
    ],
)
@pytest.mark.parametrize("short", [0, 1])
def test_series_side_by_side_keep_their_own_dates(names, short):
    series = [pd.Series(Y, DAYS), pd.Series(-Y, DAYS + 72 * HOUR)]
    series[short] = series[short].iloc[:20]
    a, b = ([f"{t:%Y-%m-%d},{y}" for t, y in each.items()] + [","] * 34 for each in series)
    gap = ",," if "A,," in names else ","
    text = "\n".join([names, *(a[i] + gap + b[i] for i in range(54))])
    for name, expected in zip("AB", series, strict=True):
        assert read(text)[name].dropna().to_dict() == expected.to_dict()
        assert read(text, columns=name)[name].to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("top", "row", "message"),
    [
        ("traded,v,settled,w\n", "%Y-%m-%d,{},2030-%m-%d,1", "'settled'.* pass date='settled'"),
        ("date,time,v\n", "%Y-%m-%d,16:00,{}", "'time' seems to hold times of day"),
        ("time,v\n", "10:%d,{}", "'time' seems to hold times of day, but the rows keep"),
        ("t,v\n", "on %Y-%m-%d,{}", "'t' seems to hold dates"),
        ("date,hour,v\n", "%Y-%m-01,h-%d,{}", "'hour' seems to hold times"),
        ("day,v\n", "%Y_%m_%d,{}", "'day' seems to hold dates.* date_format="),
        ("year,v\n", "%Y.%j,{}", "'year' seems to hold dates"),
    ],
)
def test_dates_or_times_that_are_not_used_are_mentioned(top, row, message):
    with pytest.warns(cq.CvxquantWarning, match=message):
        read(lines(top, DAYS, row))
    read(lines(top, DAYS, row), date=False)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_stacked_frequencies_are_refused_until_one_is_picked(order):
    blocks = [
        lines("", YEARS, "%Y,{}"),
        lines("", QUARTERS, "%Y Q%q,{}"),
        lines("", MONTHS, "%Y %b,{}"),
    ]
    text = "Title,Rate\nUnit,%\nImportant notes,\n" + "".join(blocks[i] for i in order)
    with pytest.raises(cq.InputError, match="years, quarters and months are stacked") as error:
        read(text)
    assert "date=False" not in str(error.value)
    for frequency, dates in [("year", YEARS), ("quarter", QUARTERS), ("month", MONTHS)]:
        assert read(text, frequency=frequency)["Rate"].to_dict() == dict(zip(dates, Y, strict=True))
    with pytest.raises(cq.InputError, match="holds no day"):
        read(text, frequency="day")


def test_stacked_digits_are_told_apart_by_their_length():
    text = lines("period;v\n", MONTHS, "%Y%m;{}") + lines("", YEARS, "%Y;{}")
    with pytest.raises(cq.InputError, match="years and months are stacked"):
        read(text)
    assert list(read(text, frequency="month").index) == list(MONTHS)


@pytest.mark.parametrize("fault", ["", "soon"])
@pytest.mark.parametrize(
    ("dates", "advised"), [(DAYS, True), (DAYS[::-1], False), (DAYS[:27].repeat(2), False)]
)
def test_dropping_the_dates_is_advised_only_for_one_series_oldest_first(dates, advised, fault):
    with pytest.raises(cq.InputError, match="line") as error:
        read(lines("date,v\n", dates, "%Y-%m-%d,{}").replace("2022-01-05", fault, 1))
    assert ("date=False" in str(error.value)) == advised


@pytest.mark.parametrize(("keep", "value"), [("first", 2), ("last", 3)])
def test_duplicates_keeps_a_row_by_its_place_in_the_file(keep, value):
    text = "date,v\n2024-01-17,1\n2024-01-16,2\n2024-01-16,3\n2024-01-15,4\n"
    assert list(read(text, duplicates=keep)["v"]) == [4, value, 1]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Berlin", "2021-10-30 20:00"), ("America/Chicago", "2021-11-06 20:00")],
)
def test_the_two_passes_through_a_repeated_hour_are_not_interleaved(zone, start, step):
    local = pd.date_range(start, periods=54, freq="15min", tz=zone).tz_localize(None)
    body = lines("", local, "%Y-%m-%d %H:%M,{}").splitlines(keepends=True)[::step]
    table = read("t,v\n" + "".join(body))
    assert (list(table.index), list(table["v"])) == (list(local), list(Y))


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "-9999.0", "999.9"])
def test_a_code_for_missing_values_is_pointed_out(code):
    text = lines("date,v\n", DAYS, "%Y-%m-%d,{}").replace(f",{Y[7]}\n", f",{code}\n")
    with pytest.warns(cq.CvxquantWarning, match=f"looks like a code.*missing={float(code):g}$"):
        read(text)
    assert read(text, missing=float(code))["v"].isna().sum() == 1


def test_nines_among_their_like_are_numbers():
    assert read("v\n" + "\n".join(map(str, range(50, 100))))["v"].max() == 99


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(content):
    data, entry = io.BytesIO(), tarfile.TarInfo("./data/a.csv")
    entry.size = len(content)
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return data.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lzma.compress,
        tarred,
        lambda data: pa.compress(data, "zstd", asbytes=True),
        lambda data: zipped({"a.csv.gz": gzip.compress(data)}),
        lambda data: zipped({"d/": "", "d/a": data, "README.txt": "Hi", "__MACOSX/d/._a": "x"}),
    ],
)
def test_the_one_table_in_an_archive_is_read_and_half_an_archive_is_refused(pack):
    data = pack(lines("date,v\n", DAYS, "%Y-%m-%d,{}").encode())
    assert read(data)["v"].to_dict() == dict(zip(DAYS, Y, strict=True))
    with pytest.raises(cq.InputError, match=r"cannot be decompressed|can be read"):
        read(data[: len(data) // 2])


def test_several_tables_in_an_archive_need_a_choice():
    data = zipped({"a.csv": "v\n1\n2\n", "b.csv": "v\n3\n4\n"})
    with pytest.raises(cq.InputError, match=r"member='a\.csv' or member='b\.csv'") as error:
        read(data)
    assert str(pickle.loads(pickle.dumps(error.value))) == str(error.value)
    assert list(read(data, member="b.csv")["v"]) == [3, 4]


@pytest.mark.parametrize(
    "save",
    [
        lambda table, file: table.to_stata(file, convert_dates={"t": "td"}, version=114),
        lambda table, file: table.to_stata(file, version=118),
        lambda table, file: table.to_feather(file),
    ],
)
def test_stata_and_feather_files_keep_their_dates(save):
    save(pd.DataFrame({"v": Y}, DAYS.rename("t")), file := io.BytesIO())
    assert read(file.getvalue())["v"].to_dict() == dict(zip(DAYS, Y, strict=True))
    with pytest.raises(cq.InputError, match="can be read"):
        read(file.getvalue()[:100])


@pytest.mark.filterwarnings("ignore:column 'year' seems to hold dates")
@pytest.mark.parametrize("text", ["a,v\n1,2\n1,3\n", "year,v\n2019,1\n2020,2\n2020,3\n"])
def test_duplicates_is_not_ignored_when_the_rows_have_no_dates(text):
    with pytest.raises(cq.InputError, match="rows that have dates; pass date="):
        read(text, duplicates="last")


def test_a_duration_is_a_value_unless_it_is_the_index():
    frame = pd.DataFrame({"wait": pd.to_timedelta([3, 1, 2], "min"), "y": [1.0, 2.0, 3.0]})
    table = cq.read_table(io.BytesIO(frame.to_parquet()))
    assert table.to_dict("list") == {"wait": [180, 60, 120], "y": [1, 2, 3]}
    indexed = cq.read_table(io.BytesIO(frame.set_index("wait").to_parquet()))
    assert indexed["y"].tolist() == [2, 3, 1]


def test_a_separator_that_is_not_text_is_refused():
    with pytest.raises(cq.InputError, match="one character"):
        read("a,b\n1,2\n", separator=1)
