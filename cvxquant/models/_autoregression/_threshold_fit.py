"""The result of a threshold autoregression."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Bools, Floats
from cvxquant.errors import InputError, _warn
from cvxquant.models._autoregression import _lags
from cvxquant.models._autoregression._fit import AutoregressionFit
from cvxquant.models._autoregression._process import AuxiliaryProcess, laplace_std
from cvxquant.models._autoregression._regimes import RegimeFit, Regimes
from cvxquant.models._regression._fit import _DENSITIES
from cvxquant.models._regression._linear import exact_coef, linear_design, separate_levels
from cvxquant.models._regression._sandwich import difference_density, sandwich
from cvxquant.plots import _drawing
from cvxquant.results._cross_check import refuse_edited
from cvxquant.results._fit import Fit
from cvxquant.sample._checks import as_choice, as_level
from cvxquant.sample._columns import as_floats, as_series
from cvxquant.sample._sample import Sample, level_table
from cvxquant.selection._choose import Choice
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Report
from cvxquant.terms._specification import rearranged

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cvxquant.models._autoregression._transition import Linear, Transition


class ThresholdQARFit(AutoregressionFit):
    """A fitted `ThresholdQAR`. See `AutoregressionFit` for the shared members.

    Regimes are numbered from 1, the lowest first. `selection` has each level's loss at the delays
    and thresholds that were tried.
    """

    def __init__(self, model: Any, sample: Sample, inner: RegimeFit, choice: Choice | None) -> None:
        self._regimes, self._coef = inner._regimes, inner._coef
        super().__init__(model, sample, self._regimes.inputs, inner, choice)

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The thresholds, given or chosen."""
        return self._regimes.thresholds

    @property
    def delay(self) -> int | tuple[int, ...]:
        """The delay; one for each level if the model gives or chooses them so."""
        several = self.model.delay_per_level or isinstance(self.model.delay, tuple)
        return self._regimes.delays if several else self._regimes.delays[0]

    @property
    def params(self) -> pd.DataFrame:
        """The delay and the thresholds: a row per level."""
        columns = dict(
            zip(_lags.threshold_names(len(self.thresholds)), self.thresholds, strict=True)
        )
        index = pd.Index(self.levels, name="level")
        return pd.DataFrame({"delay": self._regimes.delays, **columns}, index)

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, by regime and name. A lag that is redundant in a regime gets zero."""
        return level_table(self._coef.copy(), self._regimes.names, self.levels)

    @property
    def regimes(self) -> pd.DataFrame:
        """Each row's regime, at each level; missing where the delayed value is."""
        delayed = _lags.lagged(self._sample.y, self._regimes.delays)
        numbers = np.where(np.isnan(delayed), np.nan, 1 + np.searchsorted(self.thresholds, delayed))
        return self._sample.table(numbers, self.levels).astype("Int64")

    def standard_errors(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        draws: int = 500,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """A table like `coef`, which takes the thresholds and delays as known.

        The arguments are those of `RegressionFit.standard_errors`. "sandwich" and "kernel" treat
        each regime and level as a regression of its own.
        """
        refuse_edited(self._inner._solution, "a standard error")
        if as_choice(method, "method", [*_DENSITIES, "bootstrap"]) == "bootstrap":
            errors = self._inner.draws(block, draws, seed, n_jobs).std(axis=0, ddof=1)
        elif block is not None or self._restricted:
            raise InputError(
                f"method {method!r} would ignore block and constraints; use 'bootstrap'"
            )
        elif np.isnan(errors := self._errors(_DENSITIES[method])).any():
            _warn(
                "some standard errors are NaN: their regime has too few rows or too many ties to "
                "estimate a density; try method='bootstrap'"
            )
        return level_table(errors, self._regimes.names, self.levels)

    def auxiliary(self, level: float, scales: Sequence[float] | None = None) -> AuxiliaryProcess:
        """Cai's auxiliary process at one of the levels, starting from the end of y.

        `scales` gives each regime's sᵢ. By default the error has the standard deviation that y has
        in the regime.
        """
        if as_level(level) not in self.levels:
            raise InputError(f"level must be one of the fit's, {list(self.levels)}, not {level:g}")
        regimes, j = self._regimes, self.levels.index(level)
        memory = max([*regimes.lags, delay := regimes.delays[j]])
        history = self._sample.y[-memory:]
        if len(history) < memory or np.isnan(history).any():
            raise InputError(f"y must end on {memory} values without a gap to start the process")
        if scales is None:
            y = self._used()[0]
            spreads = [y[rows].std(ddof=1) if rows.sum() > 1 else 0 for rows in self._split(delay)]
            sizes = np.array(spreads) / laplace_std(level)
        else:
            sizes = as_floats(as_series(scales, "scales"), "scales")
        if len(sizes) != len(regimes) or sizes.min() <= 0:
            cause = "; y does not vary in every regime, so give them" * (scales is None)
            raise InputError(f"scales must be {len(regimes)} positive numbers{cause}")
        coef, thresholds = self._coef[:, j].reshape(len(regimes), -1), np.array(self.thresholds)
        return AuxiliaryProcess(level, sizes, coef, regimes.lags, thresholds, delay, history)

    def plot_selection(self, ax: "Axes | None" = None, parameter: str | None = None) -> "Axes":
        """The summed loss along the first or the named threshold, with a line for each delay."""
        names = _lags.threshold_names(len(self.thresholds))
        if self._selection.empty:
            raise InputError("no delay was shared by the levels in a search, so there is no plot")
        name, ax = as_choice(parameter or names[0], "parameter", names), _drawing.axes(ax)
        profile = self._selection.sum(axis=1).groupby(["delay", name]).min()
        for k, (delay, losses) in enumerate(profile.groupby("delay")):
            colour = _drawing.PALETTE[k % len(_drawing.PALETTE)]
            ax.plot(losses.droplevel("delay"), ".-", color=colour, linewidth=1, label=str(delay))
        ax.axvline(self.thresholds[names.index(name)], color="0.6", linewidth=1, zorder=0)
        ax.legend(title="delay", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        ax.set(xlabel=name, ylabel="check loss, summed over the levels")
        return ax

    def _split(self, delay: int) -> Iterator[Bools]:
        """Each regime's rows, among those that count."""
        regime = self._regimes.of(self._used()[1], delay)
        return (regime == i for i in range(len(self._regimes)))

    def _errors(self, density: Any) -> Floats:
        (y, x), lags = self._used(), self._regimes.lags
        errors = np.full((len(self._regimes), 1 + len(lags), len(self.levels)), np.nan)
        for j, (level, delay) in enumerate(zip(self.levels, self._regimes.delays, strict=True)):
            for i, rows in enumerate(self._split(delay)):
                own = linear_design(Sample.of_arrays(y[rows], x[rows, : len(lags)]), strict=False)
                if own.directions.shape[1] == len(lags):
                    spec = separate_levels(own, [level])
                    covariance = sandwich(spec, _paths.solve(spec, "kfs"), density)
                    errors[i, :, j] = np.sqrt(np.diag(covariance))
        return errors.reshape(self._coef.shape)

    def _evaluate(self, inputs: Floats) -> Floats:
        values = self._regimes.evaluate(self._coef, inputs)
        if not self.model.non_crossing:
            return values
        return rearranged(values, self.levels)

    def _grown(self, sample: Sample) -> "ThresholdQARFit":
        refuse_edited(self._inner._solution, "update")
        return self.model._frozen(self._regimes)._fit(sample)

    def _fitted_on(self, levels: Floats) -> "Transition":
        """Each level takes the delay of the nearest fitted one."""
        (y, x), width = self._used(), len(self._regimes.lags)
        delays = np.array(self._regimes.delays)[
            np.abs(levels[:, None] - self.levels).argmin(axis=1)
        ]
        coef = np.empty((len(self._regimes), 1 + width, len(levels)))
        for delay in np.unique(delays):
            own = delays == delay
            for block, rows in zip(coef, self._split(delay), strict=True):
                block[:, own] = exact_coef(x[rows, :width], y[rows], levels[own].tolist())
        return self._linear(levels, coef, delays)

    def _as_it_is(self) -> "Linear":
        order = np.argsort(self.levels)
        coef = self._coef[:, order].reshape(len(self._regimes), -1, len(order))
        return self._linear(np.sort(self.levels), coef, np.array(self._regimes.delays)[order])

    def _linear(self, levels: Floats, coef: Floats, delays: Any) -> "Linear":
        from cvxquant.models._autoregression._transition import Linear

        padded = np.pad(coef, [(0, 0), (0, 1 + len(self._inputs) - coef.shape[1]), (0, 0)])
        pivots = np.array([self._inputs.index(delay) for delay in delays])
        return Linear(levels, padded, np.array(self.thresholds), pivots)

    @property
    def _rows_per_coefficient(self) -> float:
        counts = [rows.sum() for delay in self._regimes.delays for rows in self._split(delay)]
        return min(counts) / (1 + len(self._regimes.lags))

    def _shape(self) -> dict[str, str]:
        regimes, facts = self._regimes, {"lags": _lags.in_words(self._regimes.lags)}
        delays = list(dict.fromkeys(regimes.delays))
        counts = np.array([[rows.sum() for rows in self._split(delay)] for delay in delays])
        for i, rows in enumerate(counts.T):
            pivot = f"y[t-{delays[0] if len(delays) == 1 else 'delay'}]"
            sizes = " to ".join(f"{size:,}" for size in np.unique([rows.min(), rows.max()]))
            facts[f"regime {i + 1}"] = f"{pivot} in {regimes.interval(i)}, {sizes} rows"
        return facts

    def _description(self) -> dict[str, str]:
        return self._shape() | self._inner._description()

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""]["loss"] = self._inner._tables()[""]["loss"]
        if not self._restricted:
            errors = level_table(self._errors(difference_density), self._regimes.names, self.levels)
            tables["standard errors (sandwich)"] = errors
        return tables


class GivenFit(ThresholdQARFit):
    """Known coefficients beside a series. `objective` is their check loss on it."""

    def __init__(self, model: Any, sample: Sample, regimes: Regimes, coef: Floats) -> None:
        self.model, self.levels = model, model.levels
        self._regimes, self._coef, self._inputs = regimes, coef, regimes.inputs
        fitted = self._conditional(sample.y, sample.exog)
        pairs = zip(self.levels, fitted.T, strict=True)
        loss = sum(QuantileLoss(level).total(sample.y - column) for level, column in pairs)
        Fit.__init__(self, model, sample, fitted, loss, Report("none", "given", 0, 0, np.nan, 0))

    @property
    def _inner(self) -> Any:
        raise InputError(
            "the coefficients were given, so there is no estimate to check or resample"
        )

    @property
    def _evidence(self) -> float:
        return np.inf

    def _grown(self, sample: Sample) -> "GivenFit":
        return GivenFit(self.model, sample, self._regimes, self._coef)

    def _on_fine_grid(self) -> "Transition":
        if len(self.levels) < 2:
            raise InputError(
                "levels must span the distribution to forecast from given coefficients, but the "
                "model has only one"
            )
        given = self._as_it_is()
        return given.refined() if len(set(self._regimes.delays)) == 1 else given

    def _facts(self) -> dict[str, str]:
        return self._shape() | {"check loss": f"{self.objective:.10g}"}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"": self.params, "given coefficients": self.coef}
