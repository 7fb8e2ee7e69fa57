"""The `fit` command."""

from argparse import Namespace
from functools import partial

import pandas as pd

import cvxquant as cq
from cvxquant.cli import _figures, _formula
from cvxquant.cli._result import CommandResult, heading, side_by_side
from cvxquant.cli._several_series import fit_each_series, join_results
from cvxquant.errors import InputError, SolveError
from cvxquant.sample import as_dates

_MOST_CHECKED_POOLED_ROWS = 300  # that cvxpy solves in a second or two


def fit(arguments: Namespace) -> CommandResult:
    """Fit quantiles that move, and cross-check them."""
    if arguments.formula is not None:
        rows = _formula.read_rows(arguments)
        return _result(_formula.fit(rows, arguments), None, arguments)
    results = [
        (series, _result(fitted, series.companion, arguments))
        for series, fitted in fit_each_series(arguments)
    ]
    return join_results(results)


def _result(fitted: cq.Fit, x: pd.Series | None, arguments: Namespace) -> CommandResult:
    """Report one fit. `x` is the column of `--x`, if there is one."""
    summaries = [fitted.summary()]
    if not arguments.no_check:
        verdict = _cross_check(fitted, even_if_slow=arguments.check)
        summaries.append(heading(f"cross-check: {verdict}"))
    table = pd.concat([*_covariates(fitted, x), fitted.y, _estimates(fitted, arguments)], axis=1)
    has_several_covariates = fitted._sample.covariates.shape[1] > 1
    panel_count = len(fitted._term_scenes(None)) if has_several_covariates else 0
    draw = partial(_figures.draw_fit, fitted, arguments.bands, arguments.n_jobs, panel_count)
    return CommandResult(summaries, table, draw, _figures.fit_height(panel_count), fitted)


def _cross_check(fitted: cq.Fit, *, even_if_slow: bool) -> str:
    """Return the verdict of solving again by the other path. A disagreement is an error."""
    is_slow = isinstance(fitted, cq.PooledFit) and len(fitted.y) > _MOST_CHECKED_POOLED_ROWS
    if is_slow and not even_if_slow:
        return "none, as cvxpy is slow on so many pooled rows; pass --check to run it"
    try:
        check = fitted.cross_check()
    except InputError as error:  # the model has no other path
        return f"none, as {error}"
    if not check.agrees:
        raise SolveError(f"{check}; to see the fit all the same, pass --no-check")
    return str(check)


def _covariates(fitted: cq.Fit, x: pd.Series | None) -> list[pd.Series]:
    """Return the covariates for the table, except for the dates, which are its index already."""
    covariates = fitted._sample.given_covariates if x is None else x.to_frame()
    index_name = fitted.y.index.name
    return [
        values
        for name, values in covariates.items()
        if name != index_name or as_dates(values) is None
    ]


def _estimates(fitted: cq.Fit, arguments: Namespace) -> pd.DataFrame:
    """Return the curves, with the expected shortfall and the bands where they apply."""
    tables = {"": fitted.curves}
    if isinstance(fitted, cq.ValueAtRiskFit):
        tables["shortfall"] = fitted.expected_shortfall()
    if arguments.bands is not None:
        tables["lower"], tables["upper"] = fitted.bands(arguments.bands, n_jobs=arguments.n_jobs)
    return side_by_side(tables)
