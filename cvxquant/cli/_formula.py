"""`--formula`: the columns that it names, and its fit."""

import keyword
import re
from argparse import Namespace
from typing import Any

import pandas as pd

import cvxquant as cq
from cvxquant.cli import _models, _source
from cvxquant.errors import InputError
from cvxquant.formula import Formula

# A name in backticks, or a plain one that is neither called nor the keyword of an argument.
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])(?!np\.)([^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))")
_CATEGORICAL = re.compile(r"\bC\(\s*`?([^`,()]+?)`?\s*[,)]")
# A string, a lone dot, or a call of a method: any of them may read columns that `_NAME` misses.
_ALL_COLUMNS = re.compile(r"""["']|(?<![\w.])\.(?![\w.])|(?<!\bnp)\.\w+\(""")


def table(arguments: Namespace) -> pd.DataFrame:
    """Only the columns that the formula names are read, if it is plain which those are."""
    from formulaic.transforms import TRANSFORMS

    given = {**_models.options(arguments), "model": arguments.model, "column": arguments.column}
    for option, value in (given | {"returns": arguments.returns or None}).items():
        if value is not None and option not in ("solver", "constraints"):
            raise InputError(f"--{option} does not go with --formula, which states the whole model")
    text = arguments.formula
    names = [a or b for a, b in _NAME.findall(text) if not keyword.iskeyword(b)]
    unclear = _ALL_COLUMNS.search(text) or any(n.partition(".")[0] in TRANSFORMS for n in names)
    read = _source.reader(arguments.source, arguments)
    rows = _source.named_columns(read, list(dict.fromkeys(names)), bool(unclear) or not names)
    for name in rows.select_dtypes(float).columns.intersection(_CATEGORICAL.findall(text)):
        if ((values := rows[name].dropna()) % 1 == 0).all() and (values.abs() < 2**53).all():
            rows[name] = rows[name].astype("Int64" if rows[name].hasnans else int)  # no "[T.2.0]"
    return rows


def fit(rows: pd.DataFrame, arguments: Namespace) -> cq.Fit:
    options: dict[str, Any] = _models.options(arguments) | {"pool": not arguments.no_pool}
    return cq.fit(arguments.formula, rows, arguments.levels, context={}, **options)


def fit_and_future(arguments: Namespace) -> tuple[cq.Fit, pd.DataFrame | None]:
    """The fit up to the last response; and the rows after it, if the formula reads columns."""
    rows = table(arguments)
    formula = Formula(arguments.formula, rows, {})
    known = len(rows)
    if formula.covariates:
        known -= int(formula.response().notna().to_numpy()[::-1].argmax())
    future = _source.future(rows.iloc[known:], formula.covariates, arguments.horizon)
    return fit(rows.iloc[:known], arguments), future
