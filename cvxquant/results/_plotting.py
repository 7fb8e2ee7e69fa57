"""The plots that every result has."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cvxquant._arrays import ArrayLike, Floats
from cvxquant.errors import InputError
from cvxquant.inference import Plan
from cvxquant.plots import Scene, draw_panels, drawing
from cvxquant.results._uncertainty import Uncertainty
from cvxquant.sample import as_level, as_levels
from cvxquant.selection import Choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The coverage of the bands that a plot shows, and how they are drawn.
Band = tuple[float, Plan]

_PANEL_LEVELS = 3


class Plotting(Uncertainty):
    """The part of `Fit` that draws it."""

    _choice: Choice

    def plot(self, ax: "Axes | None" = None, *, along: Hashable = None) -> "Axes":
        """A fan chart of the curves over the observations. Triangles mark outliers off the axes.

        A fit to a table is drawn `along` one column, by default the one that matters most, with a
        colour for each group of a categorical one. The other columns are held at typical values,
        and each observation is moved as its curves are.
        """
        return self._scene(along, None).draw(ax)

    def plot_bands(
        self,
        ax: "Axes | None" = None,
        *,
        coverage: float = 0.9,
        along: Hashable = None,
        **options: Any,
    ) -> "Axes":
        """As `plot`, with each curve in its confidence band. `options` go to `bands`."""
        scene = self._scene(along, self._band(coverage, options))
        title = f"{drawing.percent(coverage)} pointwise confidence bands\n{scene.title}"
        return replace(scene, title=title.strip()).draw(ax)

    def plot_terms(
        self,
        axes: "Sequence[Axes] | None" = None,
        *,
        levels: float | Sequence[float] | None = None,
        coverage: float | None = 0.9,
        **options: Any,
    ) -> "list[Axes]":
        """A panel for each term, with its `effect`, confidence bands and a rug of the data.

        Parameters
        ----------
        axes : sequence of Axes, optional
            By default those of a new figure.
        levels : float or sequence of float, optional
            Those to show. By default the lowest, the highest and the one nearest the median.
        coverage : float or None
            That of the bands. None leaves them out, and spares their refits.
        **options
            As for `bands`.
        """
        shown = self.levels if levels is None else as_levels(levels)
        if unknown := [level for level in shown if level not in self.levels]:
            raise InputError(f"levels must be among the fit's {list(self.levels)}, not {unknown}")
        if levels is None and len(shown) > _PANEL_LEVELS:
            shown = tuple({min(shown), shown[drawing.middle(shown)], max(shown)})
        scenes = self._term_scenes(None if coverage is None else self._band(coverage, options))
        return draw_panels([scene.at_levels(shown) for scene in scenes], axes)

    def plot_selection(self, ax: "Axes | None" = None, parameter: str | None = None) -> "Axes":
        """The cross-validation curve of each level, along the first or the named `parameter`."""
        choice = self._choice
        return drawing.draw_selection(ax, choice.table, parameter, choice.criterion or "criterion")

    def _term_scenes(self, band: Band | None) -> list[Scene]:
        return [self._scene(None, band)]

    def _band(self, coverage: float, options: Mapping[str, Any]) -> Band:
        return as_level(coverage, "coverage"), Plan.of(self._sample, **options)

    def _scene(self, along: Hashable, band: Band | None) -> Scene:
        """The rows along the sample's axis."""
        sample, axis = self._sample, self._sample.axis
        if along not in (None, axis.name):
            raise InputError(
                f"this fit is drawn along {axis.name!r}, not {along!r}; see plot_terms"
            )
        numbered = axis.positional and axis.dates is None
        x = sample.x if numbered else drawing.positions(axis.labels)[sample.knot]
        lines, limits = (
            (self._lines(x), None) if band is None else ((x, self._fitted), self._limits(*band))
        )
        labels = axis.name, str(sample.name)
        return Scene(*lines, self.levels, *labels, limits=limits, data=(x, sample.y, None))

    def _against_regressors(self, scene: Scene) -> Scene:
        """The same rows along a lone regressor; with several, by date or by their middle level."""
        sample, middle = self._sample, drawing.middle(self.levels)
        if len(sample.exog_names) == 1:
            scene = replace(scene, x=sample.exog[:, 0], xlabel=str(sample.exog_names[0]))
        elif sample.exog_names and sample.axis.dates is None:
            label = f"fitted {drawing.percent(self.levels[middle])} quantile"
            scene = replace(scene, x=self._fitted[:, middle], xlabel=label, kind="marks")
        else:
            return scene
        return replace(scene, data=(scene.x, sample.y, None))

    def _lines(self, x: ArrayLike) -> tuple[ArrayLike, Floats]:
        """What `plot` draws, given where it puts the rows."""
        return x, self._fitted
