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

_NEEDED = ("n", "solver", "accuracy", "outcome", "build_seconds", "solve_seconds",
           "resolve_seconds", "objective_gap", "infeasibility")  # fmt: skip
_TIMES = {
    "solve": ("seconds to solve", ["solve_seconds"]),
    "total": ("seconds to build and solve", ["build_seconds", "solve_seconds"]),
    "resolve": ("seconds to solve again", ["resolve_seconds"]),
}
_MARKERS = "osD^vP<>"
_ROUNDING = 1e-16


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
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED) <= set(table.columns):
        raise InputError(f"table must come from compare_solvers, with the columns {list(_NEEDED)}")
    label, parts = _TIMES[as_choice(time, "time", _TIMES)]
    table = table.assign(seconds=table[parts].sum(axis=1, skipna=False))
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
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _draw_time(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    others = set(table.accuracy[table.solver != KFS]) or set(table.accuracy)
    tier = min(others, key=lambda name: (TIERS[name].accepted, name != VERIFIED))
    table = table[(table.accuracy == tier) | (table.solver == KFS)]
    ax.set_title(f"accuracy: {tier}", loc="left")
    if table.n.nunique() == 1:
        _draw_bars(ax, table, label)
        return
    for rows, style in _by_solver(table.sort_values("n", kind="stable")):
        _draw_runs(ax, rows.n, rows.seconds, rows.outcome == SOLVED, style)
    _explain_crosses(ax, table)
    ax.set(xscale="log", yscale="log", xlabel="rows, n", ylabel=label)
    if len(sizes := sorted(set(table.n))) <= 8:
        ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
        ax.set_xticks([], minor=True)


def _draw_bars(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    table = table.dropna(subset="seconds").sort_values("seconds", ascending=False)
    solved = table.outcome == SOLVED
    bars = ax.barh(
        table.solver.map(plain), table.seconds, color=np.where(solved, PALETTE[0], "0.8")
    )
    times = table.seconds.map("{:.3g} s".format)
    ax.bar_label(bars, times.where(solved, times + ", " + table.outcome), padding=4)
    ax.set(xscale="log", xlabel=f"{label}, n = {table.n.iloc[0]:,}")
    ax.set_xlim(table.seconds.min() / 3, table.seconds.max() * 10)


def _draw_accuracy(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    table = table[table.n == table.n.max()]
    error = np.fmax(table.objective_gap.abs(), table.infeasibility).clip(lower=_ROUNDING)
    table = table.assign(error=error, limit=[TIERS[tier].accepted for tier in table.accuracy])
    table = table.dropna(subset="error").sort_values("limit", ascending=False, kind="stable")
    for rows, style in _by_solver(table):
        _draw_runs(ax, rows.seconds, rows.error, rows.outcome == SOLVED, style)
    _explain_crosses(ax, table)
    ax.set(xscale="log", yscale="log", xlabel=label)
    ax.set_ylabel("objective gap or infeasibility")
    ax.set_title(f"n = {table.n.max():,}", loc="left")


def _draw_profile(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    ratios = performance_ratios(table)
    finite = ratios.to_numpy()[np.isfinite(ratios.to_numpy())]
    end = 2 * finite.max(initial=5.0)
    for rows, style in _by_solver(table):
        own = np.sort(ratios[rows.solver.iloc[0]].to_numpy())
        factors = np.r_[1.0, own[np.isfinite(own)], end]
        shares = 100 * np.searchsorted(own, factors, side="right") / len(own)
        ax.step(factors, shares, where="post", markevery=[-1], clip_on=False, **style)
    ax.set(xscale="log", xlim=(1, end), ylim=(-2, 102), ylabel="problems solved, %")
    ax.set_xlabel(f"{label}, as a multiple of the least")
    ax.set_title(f"{len(ratios)} problem{'s' * (len(ratios) > 1)}", loc="left")


def performance_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Problems by solvers: `seconds` over the least for that problem, and infinite if unsolved."""
    table = table.assign(seconds=table.seconds.where(table.outcome == SOLVED, np.inf))
    is_exact = table.solver == KFS
    if not is_exact.all():  # the KFS's one run stands for every accuracy
        asked = table.loc[~is_exact, ["problem", "n", "accuracy"]].drop_duplicates()
        exact = table[is_exact].drop(columns="accuracy").merge(asked)
        table = pd.concat([table[~is_exact], exact])
    times = table.pivot(index=["problem", "n", "accuracy"], columns="solver", values="seconds")
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)


def _by_solver(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows of each solver that takes the program, and a style that goes with its name."""
    usual = ["CLARABEL", "PIQP", "OSQP", "ECOS", "SCS", "HIGHS", KFS]
    names = list(dict.fromkeys([*usual, *table.solver]))
    for name, rows in table.groupby("solver", sort=False):
        if (rows.outcome != UNSUPPORTED).any():
            place = names.index(name)
            style = {"color": PALETTE[place % len(PALETTE)], "label": plain(name)}
            line = "-" if name in usual else "--"
            yield rows, style | {"marker": _MARKERS[place % len(_MARKERS)], "linestyle": line}


def _draw_runs(
    ax: "Axes", x: pd.Series, y: pd.Series, solved: pd.Series, style: dict[str, Any]
) -> None:
    ax.plot(x.to_numpy(), y.to_numpy(), markevery=solved.tolist(), linewidth=1.2, **style)
    ax.plot(x[~solved], y[~solved], "x", color=style["color"], markersize=9, markeredgewidth=2)


def _explain_crosses(ax: "Axes", table: pd.DataFrame) -> None:
    if ((table.outcome != SOLVED) & table.seconds.notna()).any():
        ax.plot([], [], "x", color="0.4", markersize=9, markeredgewidth=2, label="not solved")


_KINDS = {"time": _draw_time, "accuracy": _draw_accuracy, "profile": _draw_profile}
