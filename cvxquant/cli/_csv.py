"""Write a table as CSV in which a spreadsheet finds no formula.

Names and categories come from the user's file, which someone else may have written. A spreadsheet
runs a cell that starts like a formula even if it is in quotes, but not after an apostrophe.
"""

import csv
import re

import pandas as pd

_FORMULA_SIGNS = "-+=@－＋＝＠"  # some East Asian spreadsheets accept the full-width ones
# The places where a spreadsheet may start a formula. Besides the start of the text, a cell may
# begin after a semicolon or a tab if the spreadsheet divides at those, and it then overlooks the
# quotes around a line break too. Blanks and quotes before the sign may be dropped.
_FORMULA_START = re.compile(rf'^(?=[\t\r\n])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[{_FORMULA_SIGNS}])')
_NEGATIVE_NUMBER = re.compile(r"-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_KINDS_WITHOUT_TEXT = "biufM"  # the dtypes of truth values, numbers and dates


def as_csv(table: pd.DataFrame) -> bytes:
    """Return the table as CSV, with its index in front if that has a name."""
    if table.index.name is None:
        table = table.copy(deep=False)
    else:
        table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in _KINDS_WITHOUT_TEXT:
            table.isetitem(position, _escaped_column(table.iloc[:, position]))
    names = [_escaped(str(name)) for name in table.columns]
    text = table.to_csv(header=names, index=False, lineterminator="\n")
    if "\r" in text:  # it would end a row, and older Pythons do not put it in quotes by themselves
        quoting = csv.QUOTE_NONNUMERIC
        text = table.to_csv(header=names, index=False, lineterminator="\n", quoting=quoting)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _escaped_column(column: pd.Series) -> pd.Series:
    """Return the column as escaped text, or as it is if no cell needs that."""
    texts = column.astype(object).map(str, na_action="ignore")
    escaped = {text: _escaped(text) for text in texts.dropna().unique()}
    if all(text == safe for text, safe in escaped.items()):
        return column
    return texts.map(escaped)


def _escaped(text: str) -> str:
    """Put an apostrophe wherever a formula could start. A negative number stays a number."""
    return text if _NEGATIVE_NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)
