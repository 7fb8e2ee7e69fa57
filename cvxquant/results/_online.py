"""`update` at constant cost, for fits that are filters.

The new fit holds the last whole one, the rows added since, and the filter's state. That answers
`forecast` and `update`. Asking for anything else builds the whole fit, once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.results._fit import Fit
from cvxquant.sample import End, Sample, concatenated, growth

FilterState = TypeVar("FilterState")


@dataclass(frozen=True, eq=False, repr=False)
class _Added:
    """One update's rows, in the user's order, linked to those of the update before it.

    Fits that branch from one another share their `earlier` updates.
    """

    earlier: "_Added | None"
    labels: pd.Index
    y: Floats
    exog: Floats
    weights: Floats

    def joined_to(self, fitted: Sample) -> Sample:
        """`fitted`, followed by the rows of every update up to this one."""
        updates = [self]
        while updates[-1].earlier is not None:
            updates.append(updates[-1].earlier)
        updates.reverse()
        labels = concatenated(*(update.labels for update in updates))
        y = np.concatenate([update.y for update in updates])
        exog = np.concatenate([update.exog for update in updates])
        weights = np.concatenate([update.weights for update in updates])
        return growth.joined(
            fitted,
            pd.Series(y, labels),
            None,
            exog if fitted.exog_names else None,
            weights if fitted.weighted else None,
        )


class OnlineFit(Fit, Generic[FilterState]):
    """A subclass says what its state is, and how new rows move it."""

    # The attributes that the state needs beside it, and that no update changes.
    _frozen: ClassVar[tuple[str, ...]] = ()
    _is_from_state = False

    def _first_state(self) -> FilterState | None:
        """The state after the fitted rows; None if this model has none."""
        raise NotImplementedError

    def _next_state(self, state: FilterState, new: Sample) -> FilterState | None:
        """The state after these rows too; None if it cannot tell exactly."""
        raise NotImplementedError

    @cached_property
    def _state(self) -> FilterState | None:
        return self._first_state()

    @cached_property
    def _end(self) -> End | None:
        return End.of(self._sample)

    @property
    def _recent(self) -> Sample:
        """What labels a forecast's rows and checks its regressors."""
        return self._end.recent if self._is_from_state and self._end else self._sample

    @property
    def _all_rows(self) -> Sample:
        """`_sample`, without building the rest of a fit that is pending."""
        pending = vars(self).get("_pending")
        if pending is None:
            return self._sample
        whole, added = pending
        return added.joined_to(whole._sample)

    def _appended(
        self,
        y: ArrayLike,
        x: Table | None,
        exog: Table | None,
        weights: ArrayLike | None,
        refit: bool,
    ) -> Self:
        """Carry the state on if that is exact, and otherwise go over all the rows."""
        end = self._end if refit == self._update_refits[0] else None
        if end is not None and self._state is not None:
            new = end.new_rows(y, x, exog, weights)
            state = None if new is None else self._next_state(self._state, new)
            if new is not None and state is not None:
                return self._carried_on(state, new, end.after(new))
        return super()._appended(y, x, exog, weights, refit)

    def _carried_on(self, state: FilterState, new: Sample, end: End) -> Self:
        """A fit that has the `state` after the `new` rows, and leaves all else pending."""
        whole, earlier = vars(self).get("_pending", (self, None))
        added = _Added(
            earlier, new.index, new.unsort(new.y), new.unsort(new.exog), new.unsort(new.weights)
        )
        fit = object.__new__(type(self))
        vars(fit).update(self._unchanged())
        vars(fit).update(_pending=(whole, added), _state=state, _end=end)
        fit._is_from_state = True
        return fit

    def _unchanged(self) -> dict[str, object]:
        """The attributes that an update takes over as they are."""
        return {name: getattr(self, name) for name in ("model", "levels", *self._frozen)}

    def _complete(self) -> None:
        """Build the attributes that are pending, from the last whole fit and the rows since."""
        pending = vars(self).get("_pending")
        if pending is None:
            return
        whole, added = pending
        updated = whole._updated(added.joined_to(whole._sample), self._update_refits[0])
        vars(self).update(vars(updated) | vars(self))
        vars(self).pop("_pending", None)

    def __getstate__(self) -> dict[str, object]:
        self._complete()
        return super().__getstate__()

    if not TYPE_CHECKING:  # a type checker should still catch a misspelt name

        def __getattr__(self, name: str) -> object:
            """Python calls this only for an attribute that is absent, as a pending one is."""
            if not name.startswith("__"):
                self._complete()
            return object.__getattribute__(self, name)
