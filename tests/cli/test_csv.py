"""No text in a table that the command writes is a formula to a spreadsheet."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cvxquant.cli._csv import as_csv

FORMULAS = ["=1+1", "@SUM(1)", "+A1", "-A1", "-1+1", "-", "\tA1", "\r=1", " =1", '"=1', "＝1"]
FORMULAS += ["a;=1", "a\t=1", "a\n=1", "a\r=1", 'a;"@1']


def rows_of(content, delimiter=","):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), ""), delimiter=delimiter))


def is_formula(cell):
    return cell.lstrip(' "').startswith(tuple("=+-@＝"))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("text", FORMULAS)
def test_text_is_escaped_in_cells_index_and_names(text, dtype):
    values = pd.array([text, "plain", None], dtype)
    table = pd.DataFrame({text: values}, pd.Index(values, name=text))
    before = table.copy()
    content = as_csv(table)
    pd.testing.assert_frame_equal(table, before)
    rows = rows_of(content)
    assert not any(cell.startswith(("\t", "\r")) for row in rows for cell in row)
    unescaped = [[cell.replace("'", "") for cell in row] for row in rows]
    assert unescaped == [[text, text], [text, text], ["plain", "plain"], ["", ""]]
    for delimiter in ",;\t":
        assert not any(is_formula(cell) for row in rows_of(content, delimiter) for cell in row)


def test_negative_numbers_stay_numbers_wherever_they_are():
    columns = {
        -1.5: [-1e-20, -2.5],
        "mixed": [-3, "=1"],
        "groups": pd.Categorical([-1, 2]),
        "text": ["-4.5e3", "a-b"],
    }
    table = pd.DataFrame(columns, pd.Index([-2, -1], name="row"))
    assert rows_of(as_csv(table)) == [
        ["row", "-1.5", "mixed", "groups", "text"],
        ["-2", "-1e-20", "-3", "-1", "-4.5e3"],
        ["-1", "-2.5", "'=1", "2", "a-b"],
    ]


@pytest.mark.parametrize("out", ["out.csv", "-"])
def test_the_command_escapes_categories_in_a_file_and_in_a_pipe(run, out):
    groups = ["=1+1", "@SUM(1)", "+a", "-a"] * 10
    y = -1 - np.random.default_rng(0).random(40)
    pd.DataFrame({"g": groups, "y": y}).to_csv("t.csv", index=False)
    printed = run(f"fit t.csv --formula 'y ~ g' --levels 0.45 --no-pool --no-check --out {out}").out
    text = printed if out == "-" else Path(out).read_text()
    table = pd.read_csv(io.StringIO(text))
    assert list(table["g"]) == [f"'{group}" for group in groups]
    np.testing.assert_allclose(table["y"], y)
