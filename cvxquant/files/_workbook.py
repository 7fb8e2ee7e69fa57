"""From the bytes of a workbook to the rows of one sheet."""

import io
import re
import zipfile
from collections.abc import Sequence

from cvxquant.errors import InputError
from cvxquant.files._advice import needs_option
from cvxquant.files._archive import DECOMPRESSION_ERRORS, open_zip_member
from cvxquant.files._cells import Kind, Row, as_cell, kind, position_of_name
from cvxquant.files._limit import BYTES_PER_CELL, ExpansionLimit

_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx, xlsb and ods
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # xls
_LEAST_ROWS = 3  # with numbers, for a sheet to be more than notes
_JUDGED_ROWS = 200  # at the top of a sheet, among which those are counted
# The column's letters and the row's number of an xlsx cell. One that ends in /> has no value.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?>[^<>]*?\br="([A-Z]{1,3})(\d{1,9})")[^<>]*+(?<!/)>')
_REMEDY = "save the table as CSV"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def sheet_rows(data: bytes, sheet: str | None, limit: ExpansionLimit) -> list[Row]:
    """Return the rows of the named sheet, or of the only visible one that holds a table."""
    if data.startswith(_ZIP_SIGNATURE):
        _check_zipped_size(data, limit)
    sheets = _read_sheets(data, sheet, limit)
    if not sheets:
        return []
    sizes = {name: _count_rows_with_numbers(rows) for name, rows in sheets.items()}
    tables = [name for name, size in sizes.items() if size >= _LEAST_ROWS]
    if len(tables) > 1:
        raise needs_option("several sheets hold a table", *(("sheet", name) for name in tables))
    fullest = max(sizes, key=lambda name: sizes[name])
    return sheets[fullest]


def _check_zipped_size(data: bytes, limit: ExpansionLimit) -> None:
    """Refuse a workbook whose members expand beyond the limit, before calamine is given it."""
    size = 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for entry in archive.infolist():
                with open_zip_member(archive, entry) as stream:
                    content = limit.read(stream, _REMEDY)
                size += len(content)
                limit.check(size, _REMEDY)
                limit.check(BYTES_PER_CELL * _spanned_cells(content), _REMEDY)
    except InputError:
        raise
    except DECOMPRESSION_ERRORS as error:
        raise _unreadable(error) from error


def _spanned_cells(xml: bytes) -> int:
    """Count the cells from A1 to the last row and column that an xlsx sheet fills.

    Calamine allocates the empty ones too, so one far cell can cost gigabytes.
    """
    height = 0
    columns = set()
    for cell in _FILLED_CELL.finditer(xml):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    return height * max(map(_column_number, columns), default=0)


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 26 for Z, 27 for AA, and so on."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _read_sheets(data: bytes, sheet: str | None, limit: ExpansionLimit) -> dict[str, list[Row]]:
    """Return the rows of `sheet`, or by default of every visible sheet, by name."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    sheets = {}
    cell_count = 0
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            visible = SheetVisibleEnum.Visible
            names = [about.name for about in book.sheets_metadata if about.visible == visible]
        else:
            names = [book.sheet_names[position_of_name(sheet, book.sheet_names, "sheet")]]
        for name in names:
            worksheet = book.get_sheet_by_name(name)
            last_row, last_column = worksheet.end or (0, 0)
            cell_count += (last_row + 1) * (last_column + 1)
            limit.check(BYTES_PER_CELL * cell_count, _REMEDY)
            # The empty area above the table is kept, so that lines have the sheet's numbers.
            sheets[name] = _filled_rows(worksheet.to_python(skip_empty_area=False))
    except CalamineError as error:
        raise _unreadable(error) from error
    return sheets


def _unreadable(error: Exception) -> InputError:
    return InputError(f"the file is not a workbook that can be read: {error}")


def _filled_rows(grid: Sequence[Sequence[object]]) -> list[Row]:
    rows = (Row(line, list(map(as_cell, values))) for line, values in enumerate(grid, 1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _count_rows_with_numbers(rows: list[Row]) -> int:
    return sum(Kind.NUMBER in map(kind, row.cells) for row in rows[:_JUDGED_ROWS])
