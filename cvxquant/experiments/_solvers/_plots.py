"""Three drawings of a solver comparison."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.experiments._solvers._tiers import KFS, SOLVED, TIERS, UNSUPPORTED, VERIFIED
from cvxquant.plots import PALETTE, axes, plain
from cvxquant.sample import as_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDED_COLUMNS = (
    "n",
    "solver",
    "accuracy",
    "outcome",
    "build_seconds",
    "solve_seconds",
    "resolve_seconds",
    "objective_gap",
    "infeasibility",
)
# For each choice of `time`, the axis's label and the columns that add up to it.
_TIMES = {
    "solve": ("seconds to solve", ["solve_seconds"]),
    "total": ("seconds to build and solve", ["build_seconds", "solve_seconds"]),
    "resolve": ("seconds to solve again", ["resolve_seconds"]),
}
_MARKERS = "osD^vP<>"
# These keep their colours and markers from plot to plot. Any other is drawn with a dashed line.
_USUAL_SOLVERS = ("CLARABEL", "PIQP", "OSQP", "ECOS", "SCS", "HIGHS", KFS)
# A smaller error is drawn as this, since a logarithmic axis has no zero.
_LEAST_ERROR = 1e-16
# Up to so many sizes, each gets a tick.
_MOST_TICKS = 8
# A profile runs to twice the largest ratio of times, which counts as at least this.
_LEAST_LARGEST_RATIO = 5.0


def plot_solvers(
    table: pd.DataFrame, kind: str = "time", *, time: str = "solve", ax: "Axes | None" = None
) -> "Axes":
    """Draw a table from `compare_solvers`.

    Parameters
    ----------
    table : pandas.DataFrame
        For a profile over several models, concatenate their tables and tell them apart by a
        column `problem`.
    kind : {"time", "accuracy", "profile"}
        "time" draws time against n, at the tightest accuracy in the table, or bars if there is one
        n. "accuracy" draws the error against time, at the largest n: the error is the larger of the
        objective gap and the infeasibility. A cross marks a run that did not count as solved.
        "profile" is Dolan and Moré's (2002) performance profile: the share of problems that each
        solver solved within a factor of the quickest's time. Each n and accuracy is a problem.
    time : {"solve", "total", "resolve"}
        Which time is drawn. The total adds the time to build, which all cvxpy's solvers share.
    ax : matplotlib.axes.Axes, optional
    """
    draw = _KINDS[as_choice(kind, "kind", _KINDS)]
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED_COLUMNS) <= set(table.columns):
        raise InputError(
            f"table must come from compare_solvers, with the columns {list(_NEEDED_COLUMNS)}"
        )
    label, time_columns = _TIMES[as_choice(time, "time", _TIMES)]
    table = table.assign(seconds=table[time_columns].sum(axis=1, skipna=False))
    table = table.assign(problem=table.get("problem", "")).reset_index(drop=True)
    if table.duplicated(["problem", "n", "solver", "accuracy"]).any():
        raise InputError(
            "table has several rows for one run; tell them apart in a column 'problem'"
        )
    if kind != "profile" and table.problem.nunique() > 1:
        raise InputError(f"table has several problems, and kind={kind!r} draws one; select it")
    if table.seconds.isna().all():
        raise InputError("table has no run with a time, so there is nothing to plot")
    ax = axes(ax)
    draw(ax, table, label)
    ax.grid(True, color="0.92")
    ax.set_axisbelow(True)
    labelled_lines, _ = ax.get_legend_handles_labels()
    if labelled_lines:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _draw_time(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    """Time against n, at the tightest accuracy. `label` names the time that `seconds` holds."""
    tier = _tightest_accuracy(table)
    table = table[(table.accuracy == tier) | (table.solver == KFS)]
    ax.set_title(f"accuracy: {tier}", loc="left")
    sizes = sorted(set(table.n))
    if len(sizes) == 1:
        _draw_bars(ax, table, label)
        return
    for rows, style in _by_solver(table.sort_values("n", kind="stable")):
        _draw_runs(ax, rows.n, rows.seconds, rows.outcome == SOLVED, style)
    _explain_crosses(ax, table)
    ax.set(xscale="log", yscale="log", xlabel="rows, n", ylabel=label)
    if len(sizes) <= _MOST_TICKS:
        ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
        ax.set_xticks([], minor=True)


def _tightest_accuracy(table: pd.DataFrame) -> str:
    """The tightest that was asked of any solver but the KFS. "verified" wins a tie."""
    tiers = set(table.accuracy[table.solver != KFS]) or set(table.accuracy)
    return min(tiers, key=lambda name: (TIERS[name].accepted, name != VERIFIED))


def _draw_bars(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    """A bar for each solver at one n. One that did not solve is grey, and says why."""
    table = table.dropna(subset="seconds").sort_values("seconds", ascending=False)
    is_solved = table.outcome == SOLVED
    colours = np.where(is_solved, PALETTE[0], "0.8")
    bars = ax.barh(table.solver.map(plain), table.seconds, color=colours)
    times = table.seconds.map("{:.3g} s".format)
    ax.bar_label(bars, times.where(is_solved, times + ", " + table.outcome), padding=4)
    ax.set(xscale="log", xlabel=f"{label}, n = {table.n.iloc[0]:,}")
    # The shortest bar must show, and the longest must leave room for its text.
    ax.set_xlim(table.seconds.min() / 3, table.seconds.max() * 10)


def _draw_accuracy(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    """Error against time at the largest n, with each solver's line from loose to tight."""
    table = table[table.n == table.n.max()]
    error = np.fmax(table.objective_gap.abs(), table.infeasibility).clip(lower=_LEAST_ERROR)
    accepted = [TIERS[tier].accepted for tier in table.accuracy]
    table = table.assign(error=error, accepted=accepted).dropna(subset="error")
    table = table.sort_values("accepted", ascending=False, kind="stable")
    for rows, style in _by_solver(table):
        _draw_runs(ax, rows.seconds, rows.error, rows.outcome == SOLVED, style)
    _explain_crosses(ax, table)
    ax.set(xscale="log", yscale="log", xlabel=label)
    ax.set_ylabel("objective gap or infeasibility")
    ax.set_title(f"n = {table.n.max():,}", loc="left")


def _draw_profile(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    """For each solver, the share of problems that it solved within a factor of the least time."""
    ratios = performance_ratios(table)
    all_ratios = ratios.to_numpy()
    end = 2 * all_ratios[np.isfinite(all_ratios)].max(initial=_LEAST_LARGEST_RATIO)
    for rows, style in _by_solver(table):
        solver = rows.solver.iloc[0]
        rising = np.sort(ratios[solver].to_numpy())
        factors = np.r_[1.0, rising[np.isfinite(rising)], end]
        percent_solved = 100 * np.searchsorted(rising, factors, side="right") / len(rising)
        ax.step(factors, percent_solved, where="post", markevery=[-1], clip_on=False, **style)
    ax.set(xscale="log", xlim=(1, end), ylim=(-2, 102), ylabel="problems solved, %")
    ax.set_xlabel(f"{label}, as a multiple of the least")
    noun = "problems" if len(ratios) > 1 else "problem"
    ax.set_title(f"{len(ratios)} {noun}", loc="left")


def performance_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Problems by solvers: `seconds` over the least for that problem, and infinite if unsolved."""
    table = table.assign(seconds=table.seconds.where(table.outcome == SOLVED, np.inf))
    is_kfs = table.solver == KFS
    if not is_kfs.all():  # the KFS's one run stands for every accuracy
        problems = table.loc[~is_kfs, ["problem", "n", "accuracy"]].drop_duplicates()
        kfs_runs = table[is_kfs].drop(columns="accuracy").merge(problems)
        table = pd.concat([table[~is_kfs], kfs_runs])
    times = table.pivot(index=["problem", "n", "accuracy"], columns="solver", values="seconds")
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)


def _by_solver(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows of each solver that takes the program, and a style that goes with its name."""
    names = list(dict.fromkeys([*_USUAL_SOLVERS, *table.solver]))
    for name, rows in table.groupby("solver", sort=False):
        if (rows.outcome == UNSUPPORTED).all():
            continue
        position = names.index(name)
        style = {
            "label": plain(name),
            "color": PALETTE[position % len(PALETTE)],
            "marker": _MARKERS[position % len(_MARKERS)],
            "linestyle": "-" if name in _USUAL_SOLVERS else "--",
        }
        yield rows, style


def _draw_runs(
    ax: "Axes", x: pd.Series, y: pd.Series, is_solved: pd.Series, style: dict[str, Any]
) -> None:
    """One solver's line, with its marker at each run that solved, and a cross at each other."""
    ax.plot(x.to_numpy(), y.to_numpy(), markevery=is_solved.tolist(), linewidth=1.2, **style)
    unsolved = ~is_solved
    ax.plot(x[unsolved], y[unsolved], "x", color=style["color"], markersize=9, markeredgewidth=2)


def _explain_crosses(ax: "Axes", table: pd.DataFrame) -> None:
    """Put the cross into the legend, if any is drawn."""
    if ((table.outcome != SOLVED) & table.seconds.notna()).any():
        ax.plot([], [], "x", color="0.4", markersize=9, markeredgewidth=2, label="not solved")


_KINDS = {"time": _draw_time, "accuracy": _draw_accuracy, "profile": _draw_profile}
