"""Files in the layouts of well-known publishers and programs. The values are made up."""

import io

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

nan = np.nan
DAYS = ["2024-01-15", "2024-01-16", "2024-01-17"]
MONTHS = ["2023-11", "2023-12", "2024-01"]
QUARTERS = ["1947Q3", "1947Q4", "1948Q1"]

# Name: (text, column, dates, values)
SOURCES = {
    "fred": (
        "observation_date,DGS10\n2024-01-15,.\n2024-01-16,3.95\n2024-01-17,3.91\n",
        "DGS10", DAYS, [nan, 3.95, 3.91],
    ),
    "fred text": (
        "Title:       10-Year Treasury\nSeries ID:   DGS10\nDate Range:  2024-01-15 to 2024-01-17\n"
        "\nDATE         VALUE\n2024-01-15       .\n2024-01-16    3.95\n2024-01-17    3.91\n",
        "VALUE", DAYS, [nan, 3.95, 3.91],
    ),
    "fred-md": (
        "sasdate,RPI\nTransform:,5\n1/15/2024,1.5\n1/16/2024,2.5\n1/17/2024,3.5\n",
        "RPI", DAYS, [1.5, 2.5, 3.5],
    ),
    "federal reserve": (
        '"Series Description","Yield"\n"Unit:","Percent"\n"Multiplier:","1"\n"Currency:","NA"\n'
        '"Time Period","RIFLGFCY10"\n2024-01-15,ND\n2024-01-16,4.06\n2024-01-17,3.99\n',
        "RIFLGFCY10", DAYS, [nan, 4.06, 3.99],
    ),
    "yahoo": (
        "Date,Close,Adj Close,Volume\n2024-01-15,null,null,null\n2024-01-16,5.6,4.7,8248\n"
        "2024-01-17,1.9,1.02,7198\n",
        "Adj Close", DAYS, [nan, 4.7, 1.02],
    ),
    "yahoo page": (
        "Date\tClose\tVolume\nJan 17, 2024\t1,187.15\t41,781,900\nJan 16, 2024\t0.24 Dividend\n"
        "Jan 16, 2024\t188.85\t45,155,200\nJan 15, 2024\t188.32\t40,962,000\n",
        "Close", DAYS, [188.32, 188.85, 1187.15],
    ),
    "yfinance": (
        "Price,Close,Close,High,High\nTicker,A,B,A,B\nDate,,,,\n2024-01-15,1.5,2.5,3,4\n"
        "2024-01-16,1.6,2.6,3,4\n2024-01-17,1.7,2.7,3,4\n",
        "Close B", DAYS, [2.5, 2.6, 2.7],
    ),
    "yfinance in tokyo": (
        "Date,Close\n" + "".join(f"{day} 00:00:00+09:00,1.5\n" for day in DAYS),
        "Close", DAYS, [1.5] * 3,
    ),
    "ecb history": (
        "Date,USD,CYP,\n2024-01-17,1.0953,N/A,\n2024-01-16,1.0919,N/A,\n2024-01-15,1.0956,N/A,\n",
        "USD", DAYS, [1.0956, 1.0919, 1.0953],
    ),
    "ecb portal": (
        '"DATE","TIME PERIOD","Euro (EXR.D)"\n"2024-01-15","15 Jan 2024","1.1789"\n'
        '"2024-01-16","16 Jan 2024"\n"2024-01-17","17 Jan 2024","1.1790"\n',
        "Euro (EXR.D)", DAYS, [1.1789, nan, 1.179],
    ),
    "ecb warehouse": (
        'Data Source in SDW: x\n,EXR.M,\n,"Reference rate, 2:15 pm",\nCollection:,Average,\n'
        "Period\\Unit:,[US dollar ],\n2024Jan,1.1063,Normal (A)\n2023Dec,1.0905,Normal (A)\n"
        "2023Nov,1.1100,Normal (A)\n",
        "EXR.M", MONTHS, [1.11, 1.0905, 1.1063],
    ),
    "sdmx": (
        "KEY,TIME_PERIOD,OBS_VALUE,DECIMALS\nA,1947-Q3,1.5,4\nA,1947-Q4,2.5,4\nA,1948-Q1,:,4\n",
        "OBS_VALUE", QUARTERS, [1.5, 2.5, nan],
    ),
    "bundesbank": (
        '"";BBEX3.D;BBEX3.D_FLAGS\n"";Referenzkurs / 1 EUR = ... USD;\nDezimalstellen;4;\n'
        "Einheit;USD;\nDimension;Eins;\nStand vom;05.02.2024 15:58:21 Uhr;\n"
        "2024-01-15;.;Kein Wert vorhanden\n2024-01-16;1,1789;\n2024-01-17;1,1790;\n"
        '"";Methodik: täglich, seit 1999.;\n',
        "BBEX3.D", DAYS, [nan, 1.1789, 1.179],
    ),
    "bundesbank in english": (
        '"",BBK01.M,BBK01.M_FLAGS\n"",Yield,\nunit,PROZENT,\nunit multiplier,one,\n'
        "last update,2024-02-05 15:58:21,\n2023-11,2.6,\n2023-12,2.1,\n2024-01,2.2,Provisional\n",
        "BBK01.M", MONTHS, [2.6, 2.1, 2.2],
    ),
    "ons": (
        '"Title","GDP growth"\n"CDID","IHYQ"\n"Unit","%"\n"Release date","12-01-2024"\n'
        '"Important notes",\n"1947 Q3","0.1"\n"1947 Q4","2.0"\n"1948 Q1","-0.5"\n',
        "GDP growth", QUARTERS, [0.1, 2.0, -0.5],
    ),
    "french": (
        "This file was created from a database.\nThe bill's return is from A, Inc.\n\n,Mkt-RF,RF\n"
        "20240115,    0.10,   0.009\n20240116,   -0.45,   0.009\n20240117,    0.17,   0.009\n"
        "\nCopyright 2024\n",
        "Mkt-RF", DAYS, [0.1, -0.45, 0.17],
    ),
    "shiller": ("Date,P\n2023.11,4.4\n2023.12,4.5\n2024.01,4.6\n", "P", MONTHS, [4.4, 4.5, 4.6]),
    "quote page": (
        '"Date","Price","Vol."\n"01/17/2024","$4,765.98","1.2M"\n"01/16/2024","$4.5","950.5K"\n'
        '"01/15/2024","$4,780.24",""\n',
        "Vol.", DAYS, [nan, 950500, 1200000],
    ),
    "metatrader": (
        "<DATE>\t<CLOSE>\n2024.01.15\t1.10425\n2024.01.16\t1.1\n2024.01.17\t1.2\n",
        "<CLOSE>", DAYS, [1.10425, 1.1, 1.2],
    ),
    "r": (
        '"","date","r"\n"1",2024-01-15,0.5\n"2",2024-01-16,NA\n"3",2024-01-17,-1e-04\n',
        "r", DAYS, [0.5, nan, -1e-4],
    ),
    "split dates": ("year,month,v\n2023,11,1\n2023,12,2\n2024,1,3\n", "v", MONTHS, [1, 2, 3]),
    "numpy": ("# x y\n1 2.5e+00\n2 -3.5e-01\n", "y", ["0", "1"], [2.5, -0.35]),
    "pandas": (",0\n0,0.5\n1,1.5\n2,-2.5\n", "0", ["0", "1", "2"], [0.5, 1.5, -2.5]),
    "bare numbers": ("0.5\n-1.25\n", "column 1", ["0", "1"], [0.5, -1.25]),
    "bare pairs": ("0.5,1.5\n1.25,2\n", "column 2", ["0", "1"], [1.5, 2]),
    "bare decimal commas": ("0,5\n2\n-1,25\n", "column 1", ["0", "1", "2"], [0.5, 2, -1.25]),
    "years across": ("Country,2019,2020\nA,1,2\nB,4,5\n", "2020", ["0", "1"], [2, 5]),
    "dashes for units": ("date,a\n,-\n2023-11,1\n2023-12,2\n2024-01,3\n", "a", MONTHS, [1, 2, 3]),
}  # fmt: skip


@pytest.mark.parametrize(("text", "name", "dates", "values"), SOURCES.values(), ids=SOURCES)
def test_a_publishers_file_needs_no_option(text, name, dates, values):
    table = cq.read_table(io.BytesIO(text.encode()))
    assert list(table.index.astype(str)) == dates
    np.testing.assert_array_equal(table[name], values)


def test_a_second_table_is_left_out_with_a_warning():
    text = ",a,b\n202311,1.5,2\n202312,2.5,2\n202401,3.5,2\n\n Annual factors \n,a,b\n2023,29.4,2\n"
    with pytest.warns(cq.CvxquantWarning, match="another table starts at line 6"):
        table = cq.read_table(io.StringIO(text))
    assert table["a"].to_dict() == dict(zip(map(pd.Period, MONTHS), [1.5, 2.5, 3.5], strict=True))


def test_a_total_that_could_be_a_name_is_not_dropped_silently():
    with pytest.warns(cq.CvxquantWarning, match="line 4 looks like a total"):
        assert len(cq.read_table(io.StringIO("name,v\nShell,1\nBP,2\nTotal,3\n"))) == 2


def test_labels_that_start_with_digits_stay_text():
    table = cq.read_table(io.StringIO("tenor,v\n1M,1\n3M,2\n6M,3\n1Y,4\n"))
    assert list(table["tenor"]) == ["1M", "3M", "6M", "1Y"]
