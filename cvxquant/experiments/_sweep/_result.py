"""The result of a sweep, and its plot."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.constraints import Builtin, Labelled, hard
from cvxquant.errors import InputError
from cvxquant.plots import drawing
from cvxquant.problem import Domain, Solution, Specification, domains_of
from cvxquant.results import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 12
_STYLES = ("-", "--", ":", "-.")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each value or combination, in the order given: the `status`, which is "optimal",
        "infeasible", "failed" or "best found"; the `objective`, and the `loss` and `penalty` that
        make it up; each constraint's summed dual values, under its name; with `cv`, the `held_out`
        loss; and the `message` that says why a row has no fit.
    fits : list
        The fit of each row, or None.
    """

    table: pd.DataFrame
    fits: list[Fit | None]
    _duals: tuple[str, ...]
    _solved: Mapping[int, tuple[Specification, Solution]]

    def __repr__(self) -> str:
        return self.table.drop(columns="message").to_string(max_rows=60)

    def _repr_html_(self) -> str | None:
        return self.table.drop(columns="message")._repr_html_()

    def plot(self) -> np.ndarray:
        """The objective, any held-out loss and the dual values by value, over the family of curves.

        The first parameter runs along the axis, and the others get a line for each combination.

        Returns
        -------
        numpy.ndarray
            The axes, with those of the curves last.
        """
        import matplotlib.pyplot as plt

        if not self._solved:
            raise InputError("no value of the sweep has a fit, so there is nothing to plot")
        panels = {"objective": ["objective"], "held-out loss": ["held_out"]}
        panels = {title: names for title, names in panels.items() if names[0] in self.table}
        panels |= {"summed dual value": list(self._duals)} if self._duals else {}
        figure = plt.figure(figsize=(9.5, 7), layout="constrained")
        rows = figure.add_gridspec(2, height_ratios=[2, 3])
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        axes = [*top.subplots(1, len(panels), squeeze=False)[0], bottom.subplots()]
        for ax, (title, names) in zip(axes, panels.items(), strict=False):
            self._draw_columns(ax, title, names)
        self._draw_family(axes[-1])
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
        return np.array(axes)

    @property
    def _along(self) -> tuple[Floats, str, bool]:
        """The first parameter's values as numbers, its name, and whether they span decades."""
        values = self.table.index.get_level_values(0)
        if not pd.api.types.is_numeric_dtype(values):
            return values.factorize()[0], f"{drawing.plain(values.name)}, by position", False
        numbers = values.to_numpy(float)
        decades = 0 < 30 * numbers.min() < numbers.max() and np.median(numbers) < numbers.max() / 4
        return numbers, drawing.plain(values.name), bool(decades)

    def _lines(self) -> Iterator[tuple[str, np.ndarray]]:
        """The rows of each combination of the other parameters, in the order of the first."""
        index, order = self.table.index, np.argsort(self._along[0], kind="stable")
        others = [
            ", ".join(f"{n} = {v}" for n, v in zip(index.names[1:], key[1:], strict=True))
            if index.nlevels > 1
            else ""
            for key in index[order]
        ]
        for label in dict.fromkeys(others):
            yield label, order[np.array(others) == label]

    def _draw_columns(self, ax: "Axes", title: str, names: Sequence[str]) -> None:
        along, label, decades = self._along
        for i, (line, rows) in enumerate(self._lines()):
            for j, name in enumerate(names):
                text = ", ".join(filter(None, [name * (name in self._duals), line]))
                colour = drawing.PALETTE[(i if line else j) % len(drawing.PALETTE)]
                style = "." + _STYLES[j * bool(line) % len(_STYLES)]
                values = self.table[name].to_numpy(float)[rows]
                ax.plot(along[rows], values, style, color=colour, label=drawing.plain(text))
        if (missing := along[self.table["status"] == "infeasible"]).size:
            heights, edge = np.full(len(missing), 0.03), ax.get_xaxis_transform()
            ax.plot(missing, heights, "x", color="0.4", label="infeasible", transform=edge)
        ax.set(xlabel=label, xscale="log" if decades else "linear")
        ax.set_title(title, loc="left", fontsize="medium")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize="small")

    def _draw_family(self, ax: "Axes") -> None:
        """Draw the longest line's fits: their curves, or without an axis their coefficients."""
        lines = [(text, [i for i in rows if i in self._solved]) for text, rows in self._lines()]
        text, rows = max(lines, key=lambda line: len(line[1]))
        specs = [self._solved[row][0] for row in rows]
        is_alike = len({spec.coef_names for spec in specs}) == 1  # as it is not over "lags"
        if (shown := _shown(specs[0])) is None or not (is_alike or specs[0].design.axes):
            self._draw_coefficients(ax, rows)
        else:
            self._draw_curves(ax, rows, shown, text)

    def _draw_coefficients(self, ax: "Axes", rows: list[int]) -> None:
        along, label, decades = self._along
        solved = (self._solved[row] for row in rows)
        paths = pd.DataFrame(
            dict(zip(spec.coef_names, spec.coef(solution), strict=True))
            for spec, solution in solved
        )
        for i, (name, path) in enumerate(paths.items()):
            if name != "const":
                colour = drawing.PALETTE[i % len(drawing.PALETTE)]
                lines = ax.plot(
                    along[rows][path.notna()], np.vstack(path.dropna()), ".-", color=colour
                )
                lines[0].set_label(drawing.plain(name))
        ax.set(xlabel=label, ylabel="coefficient", xscale="log" if decades else "linear")
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

    def _draw_curves(
        self, ax: "Axes", rows: list[int], shown: tuple[Domain, Labelled], text: str
    ) -> None:
        """Draw the curves of some of these rows, coloured by the first parameter's value."""
        from matplotlib import colormaps
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LogNorm, Normalize

        along, label, decades = self._along
        (domain, points), scale = shown, (LogNorm if decades else Normalize)()
        term, sample = domain.block and domain.block.name, domain.sample
        scale.autoscale(along[rows])
        colours = ScalarMappable(scale, colormaps["viridis"])
        if term is None and not (sample.exog_names and domain.design.axes):
            places = drawing.positions(domain.rows) if domain.design.axes else sample.exog[:, 0]
            drawing.draw_points(ax, places, sample.y)
        for i in np.unique(np.linspace(0, len(rows) - 1, _MOST_CURVES).round().astype(int)):
            spec, solution = self._solved[rows[i]]
            table = domains_of(spec, term)[0].at(points.x)
            curves = table.value(np.concatenate(spec.unknowns(solution)))
            ax.plot(
                drawing.positions(points.labels),
                curves,
                color=colours.to_rgba(along[rows[i]]),
                linewidth=1.1,
            )
        drawing.concise_dates(ax)
        name = sample.name if term is None else f"effect of {term}"
        ax.set(xlabel=drawing.plain(points.labels.name), ylabel=drawing.plain(name))
        levels = ", ".join(f"{100 * level:g}%" for level in sorted(domain.spec.levels))
        title = [f"curves at {levels}" if len(levels) < 50 else "curves", text, domain.category]
        ax.set_title(
            drawing.plain("; ".join(map(str, filter(None, title)))), loc="left", fontsize="medium"
        )
        ax.figure.colorbar(colours, ax=ax, label=label, pad=0.02)


def _shown(spec: Specification) -> tuple[Domain, Labelled] | None:
    """The first constrained term, the whole curves, or any term: whichever has an axis."""
    inner = map(hard, spec.constraints)
    named = [each.term for each in inner if isinstance(each, Builtin) and each.term is not None]
    moving = [block.name for block in spec.design.blocks if block.term._axes]
    for term in [*named, None, *moving]:
        with suppress(InputError):
            domain = domains_of(spec, term)[0]
            return domain, domain.grid()
    return None
