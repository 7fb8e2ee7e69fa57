"""From the bytes of a workbook to the rows of one sheet."""

import io
from collections.abc import Sequence

from cvxquant.errors import InputError
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import Kind, Row, as_cell, find, kind

_LEAST_ROWS = 3  # with numbers, for a sheet to be more than notes


def sheet_rows(data: bytes, sheet: str | None) -> list[Row]:
    """The rows of the named sheet, or of the only visible one that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [v.name for v in book.sheets_metadata if v.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [book.sheet_names[find(sheet, book.sheet_names, "sheet")]]
        grids = {v: book.get_sheet_by_name(v).to_python(skip_empty_area=False) for v in names}
    except CalamineError as error:
        raise InputError(f"the file is not a workbook that can be read: {error}") from error
    sheets = {name: _rows(grid) for name, grid in grids.items()}
    sizes = {
        name: sum(Kind.NUMBER in map(kind, row.cells) for row in rows[:200])
        for name, rows in sheets.items()
    }
    tables = [name for name, size in sizes.items() if size >= _LEAST_ROWS]
    if len(tables) > 1:
        raise needs_option("several sheets hold a table", *(("sheet", name) for name in tables))
    return sheets[max(sizes, key=sizes.__getitem__)] if sheets else []


def _rows(grid: Sequence[Sequence[object]]) -> list[Row]:
    rows = (Row(line, list(map(as_cell, values))) for line, values in enumerate(grid, 1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]
