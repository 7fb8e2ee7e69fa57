"""Give every parameter of a penalty a value at each level, searching for those left open."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, inf, log
from typing import Any

import pandas as pd

from cvxquant._parallel import threads
from cvxquant._progress import progress
from cvxquant.constraints import Constraint
from cvxquant.errors import EdgeWarning, InfeasibleError, SolveError, _warn
from cvxquant.problem import ConstraintRows, Design, Parameter, Specification, Values
from cvxquant.sample import empty_table
from cvxquant.selection._criteria import Criterion, KFold, LeaveOneOut, OneStep
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._refits import level_rows
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.terms import Grid, Loss, for_level

_PLATEAU = 1e-3  # an edge that scores within this share of the best is as good
_FEWEST_TO_WARN = 10  # with fewer rows, any search ends on an edge


@dataclass(frozen=True, eq=False)
class Choice:
    """The values at each level, and the criterion over the values tried, if any were."""

    values: Sequence[Values]
    table: pd.DataFrame = field(default_factory=empty_table)
    criterion: str | None = None


def score_table(scores: Sequence[pd.Series], levels: Sequence[float]) -> pd.DataFrame:
    """The levels' scores side by side, with a row for each value that any of them tried."""
    return pd.concat(scores, axis=1).sort_index().set_axis(pd.Index(levels, name="level"), axis=1)


def choose(
    design: Design,
    losses: Sequence[Loss],
    criterion: Criterion,
    ratio_unit: Callable[[], float],
    constraints: Sequence[Constraint] = (),
) -> Choice:
    """Each level chooses alone, under its own linear constraints if the criterion takes them.

    A relative q is a multiple of `ratio_unit`.
    """
    unit = ratio_unit() if any(p.is_relative for p in design.parameters) else 1.0
    design = replace(design, timed=True) if isinstance(criterion, OneStep) else design
    seen = constraints if isinstance(criterion, LeaveOneOut | KFold) else ()
    levels = [_Level(design, losses, position, unit, seen) for position in range(len(losses))]
    if not levels[0].open:
        return Choice([level.values(()) for level in levels])
    rows = len(design.sample) // (10 if design.is_static else 1)  # a regression's are cheaper
    with threads(rows) as run, progress(None, criterion.name) as bar:
        try:
            found = [level.search(criterion, run, bar) for level in levels]
        except SolveError:
            if not seen:
                raise
            # No value could be scored under the constraints. The final fit says why, or copes.
            return choose(design, losses, criterion, lambda: unit)
    table = score_table([scores for _, scores in found], [loss.level for loss in losses])
    return Choice([values for values, _ in found], table, criterion.name)


class _Level:
    """One level's settings, and the grid of values that they leave open."""

    def __init__(
        self,
        design: Design,
        losses: Sequence[Loss],
        position: int,
        unit: float,
        constraints: Sequence[Constraint],
    ) -> None:
        self.position = position
        self.whole = Specification((design,), losses, (), False, constraints)
        self.design, self.loss, self.unit = design, losses[position], unit
        self.settings = {
            p.label: for_level(p.setting, position, len(losses), p.label) for p in design.parameters
        }
        self.open = [p for p in design.parameters if not isinstance(self.settings[p.label], float)]
        self.grids = [self._grid(parameter) for parameter in self.open]

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges(self.design, self.loss)

    def values(self, point: Point) -> dict[str, float]:
        indices = {p.label: index for p, index in zip(self.open, point, strict=True)}
        values: dict[str, float] = {}
        # The range of a variance depends on the other parameters, so those come first.
        for parameter in sorted(self.design.parameters, key=lambda p: p.is_variance):
            label, setting = parameter.label, self.settings[parameter.label]
            if setting is None:
                place = indices[label] / (self._grid(parameter).size - 1)
                values[label] = self.ranges.value(parameter, place, values)
            else:
                stated = setting.values[indices[label]] if isinstance(setting, Grid) else setting
                values[label] = stated * self.unit if parameter.is_relative else stated
        return {label: values[label] for label in self.settings}

    def search(
        self, criterion: Criterion, run: Callable[..., Any], bar: Any
    ) -> tuple[Values, pd.Series]:
        design, unit = self.design, self.design.objective_unit(self.loss)
        tried: dict[Point, dict[str, float]] = {}
        unsolved: list[Values] = []

        def score(point: Point) -> float:
            tried[point] = self.values(point)
            problem = design.problem(self.loss, tried[point])
            if rows := self._rows(tried[point]):
                try:
                    return criterion(problem, unit, rows)
                except InfeasibleError:
                    return inf
                except SolveError:
                    pass  # the score without the constraints stands in
            try:
                return criterion(problem, unit)
            except SolveError:
                unsolved.append(tried[point])
                return inf

        def score_all(points: list[Point]) -> Iterator[float]:
            for value in run(score, points):
                bar.set_postfix_str(f"level {self.loss.level:g}", refresh=False)
                bar.update()
                yield value

        rounding = criterion.rounding(
            design.problem(self.loss, self.values((0,) * len(self.open))), unit
        )
        search = Search(self.grids, score_all, rounding)
        best = search.run()
        if search.scores[best] == inf and self.whole.constraints:
            raise SolveError("no value meets the constraints")
        if unsolved:
            message = f"at level {self.loss.level:g} the KFS could not verify its fit at {unsolved}"
            if search.scores[best] == inf:
                raise SolveError(message)
            _warn(f"{message}, so the search passed over that")
        if design.sample.observed.sum() >= _FEWEST_TO_WARN:
            self._warn_of_edges(search, best)
        labels = [parameter.label for parameter in self.open]
        table = pd.DataFrame([tried[point] for point in search.scores]).set_index(labels)
        scores = pd.Series(list(search.scores.values()), table.index)
        return tried[best], scores[~scores.index.duplicated()]

    def _rows(self, values: Values) -> list[ConstraintRows]:
        if not self.whole.constraints:
            return []
        spec = replace(self.whole, values=[values] * len(self.whole.losses))
        return level_rows(spec)[0][self.position]

    def _grid(self, parameter: Parameter) -> GridAxis:
        setting = self.settings[parameter.label]
        if isinstance(setting, Grid):
            return GridAxis(len(setting.values))
        if sum(other is None for other in self.settings.values()) > 1:
            return GridAxis(size=8 * 32 + 1, stride=32)
        # The curve's bandwidth changes by about 1.6 from one coarse grid point to the next.
        steps = max(ceil(log(5 * len(self.design.sample), 1.6)), 12)
        return GridAxis(size=steps * 16 + 1, stride=16)

    def _warn_of_edges(self, search: Search, best: Point) -> None:
        """An edge that ties with the best counts too: the criterion has levelled off there."""
        values = self.values(best)
        for axis, (parameter, grid) in enumerate(zip(self.open, self.grids, strict=True)):
            if self.settings[parameter.label] is not None:
                continue
            top = (*best[:axis], grid.size - 1, *best[axis + 1 :])
            if parameter.is_variance or parameter.is_l1:
                knots = [len(b.knots) for b in self.design.state_blocks if b.name == parameter.term]
                can_follow = 2 * sum(knots) > self.design.sample.observed.sum()
                on_edge = can_follow and best[axis] > 0 and search.ties(top, best, _PLATEAU)
                advice = (
                    "the curve follows every observation, so the data may have no noise or be "
                    "serially correlated"
                )
            else:
                moves = any(
                    values[other.label]
                    for other in self.design.parameters
                    if other.is_variance and other.term == parameter.term
                )
                on_edge = moves and (best[axis] == 0 or search.ties(top, best))
                advice = "another penalty may suit the data better"
            if on_edge:
                _warn(
                    f"at level {self.loss.level:g} the search for {parameter.label} ended on the "
                    f"edge of its range ({values[parameter.label]:.4g}): {advice}",
                    EdgeWarning,
                )
