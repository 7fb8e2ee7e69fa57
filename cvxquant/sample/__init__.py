"""Private: input checked, sorted, tied and scaled once, and the way back to the user's index."""

from cvxquant.sample import _growth as growth
from cvxquant.sample._axis import Axis, sort_rows
from cvxquant.sample._checks import (
    as_choice,
    as_count,
    as_flag,
    as_level,
    as_levels,
    as_sequence,
    is_number,
)
from cvxquant.sample._columns import (
    aligned,
    as_floats,
    as_frame,
    as_matrix,
    as_series,
    empty_table,
    is_numeric,
    only_column,
    refuse_rows,
)
from cvxquant.sample._dates import Dates, as_dates, clock_goes_back, concatenated, parse_like
from cvxquant.sample._end import End
from cvxquant.sample._kinds import (
    ColumnKind,
    category_codes,
    refuse_unseen,
    settled,
    warn_of_lookalikes,
)
from cvxquant.sample._knots import Knots
from cvxquant.sample._points import (
    ROW_PLACE,
    Points,
    column_of,
    columns_of,
    index_names,
    require,
    sources,
    with_index_columns,
)
from cvxquant.sample._regressors import (
    either,
    is_categorical,
    new_points,
    new_rows,
    regression_sample,
)
from cvxquant.sample._sample import Sample, level_table
from cvxquant.sample._scaling import Scaling

__all__ = [
    "ROW_PLACE",
    "Axis",
    "ColumnKind",
    "Dates",
    "End",
    "Knots",
    "Points",
    "Sample",
    "Scaling",
    "aligned",
    "as_choice",
    "as_count",
    "as_dates",
    "as_flag",
    "as_floats",
    "as_frame",
    "as_level",
    "as_levels",
    "as_matrix",
    "as_sequence",
    "as_series",
    "category_codes",
    "clock_goes_back",
    "column_of",
    "columns_of",
    "concatenated",
    "either",
    "empty_table",
    "growth",
    "index_names",
    "is_categorical",
    "is_number",
    "is_numeric",
    "level_table",
    "new_points",
    "new_rows",
    "only_column",
    "parse_like",
    "refuse_rows",
    "refuse_unseen",
    "regression_sample",
    "require",
    "settled",
    "sort_rows",
    "sources",
    "warn_of_lookalikes",
    "with_index_columns",
]
