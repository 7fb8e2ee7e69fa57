"""Read tables as people save them.

`read_table`, in `_read`, takes a file through these stages:

1. Unpacking. `_archive` undoes compression, within the bound that `_limit` sets.
2. Cells. `_typed` reads Parquet, Feather and Stata, and `_workbook` reads spreadsheets. Text goes
   through `_encoding`, and then `_delimited` divides it line by line. `_bulk` divides a long, clean
   file at once, with the same result. `_cells` says what one cell looks like.
3. Layout. `_layout` finds the table among titles and notes, from the `_shape` of its rows, and
   `_header` finds its names. `_grid` turns the rows into a `_column.Column` for each name.
4. Dates. `_index` chooses the column that dates the rows. `_calendar` reads written dates,
   `_numbered` those that are numbers, and `_parts` those that are spread over several columns.
   `_clock` reads times of day and orders the rows.
5. Numbers. `_numbers` reads the other columns.

A file that can be read in two ways is refused with `_advice` on the option that settles it. The
command line uses the other names below to give the same advice in terms of its flags.
"""

from cvxquant.files._advice import OptionAdvice, SuggestedOption, needs_option
from cvxquant.files._calendar import DATE_FREQUENCIES
from cvxquant.files._cells import position_of_name
from cvxquant.files._clock import separate_repeated_times
from cvxquant.files._read import read_table

__all__ = [
    "DATE_FREQUENCIES",
    "OptionAdvice",
    "SuggestedOption",
    "needs_option",
    "position_of_name",
    "read_table",
    "separate_repeated_times",
]
