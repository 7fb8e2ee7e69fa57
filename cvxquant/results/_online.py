"""`update` at constant cost, for fits that are filters.

The new fit holds the last whole one, the rows added since, and the filter's state. That answers
`forecast` and `update`. Asking for anything else builds the whole fit, once.
"""

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.results._fit import Fit
from cvxquant.sample import End, Sample, concatenated, growth

State = TypeVar("State")
# One update's labels, y, regressors and weights, after the earlier updates', which chains share.
Added: TypeAlias = "tuple[Added, pd.Index, Floats, Floats, Floats] | None"


class OnlineFit(Fit, Generic[State]):
    """A subclass says what its state is, and how new rows move it."""

    # The attributes that the state needs beside it, and that no update changes.
    _frozen: ClassVar[tuple[str, ...]] = ()
    _is_from_state = False

    def _first_state(self) -> State | None:
        """The state after the fitted rows; None if this model has none."""
        raise NotImplementedError

    def _next_state(self, state: State, new: Sample) -> State | None:
        """The state after these rows too; None if it cannot tell exactly."""
        raise NotImplementedError

    @cached_property
    def _state(self) -> State | None:
        return self._first_state()

    @cached_property
    def _end(self) -> End | None:
        return End.of(self._sample)

    @property
    def _recent(self) -> Sample:
        """What labels a forecast's rows and checks its regressors."""
        return self._end.recent if self._is_from_state and self._end else self._sample

    def _appended(
        self,
        y: ArrayLike,
        x: Table | None,
        exog: Table | None,
        weights: ArrayLike | None,
        refit: bool,
    ) -> Self:
        if (
            refit != self._update_refits[0]
            or (end := self._end) is None
            or self._state is None
            or (new := end.new_rows(y, x, exog, weights)) is None
            or (state := self._next_state(self._state, new)) is None
        ):
            return super()._appended(y, x, exog, weights, refit)
        whole, earlier = vars(self).get("_pending", (self, None))
        added = earlier, new.index, *map(new.unsort, (new.y, new.exog, new.weights))
        fit = object.__new__(type(self))
        vars(fit).update({name: getattr(self, name) for name in ("model", "levels", *self._frozen)})
        vars(fit).update(_pending=(whole, added), _state=state, _end=end.after(new))
        fit._is_from_state = True
        return fit

    def _complete(self) -> None:
        if (pending := vars(self).get("_pending")) is None:
            return
        (whole, added), parts = pending, []
        while added is not None:
            added, *part = added
            parts.append(part)
        labels, *columns = zip(*reversed(parts), strict=True)
        (y, exog, weights), old = map(np.concatenate, columns), whole._sample
        sample = growth.joined(
            old,
            pd.Series(y, concatenated(*labels)),
            None,
            exog if old.exog_names else None,
            weights if old.weighted else None,
        )
        vars(self).update(vars(whole._updated(sample, self._update_refits[0])) | vars(self))
        vars(self).pop("_pending", None)

    def __getstate__(self) -> dict[str, object]:
        self._complete()
        return super().__getstate__()

    if not TYPE_CHECKING:  # a type checker should still catch a misspelt name

        def __getattr__(self, name: str) -> object:
            if not name.startswith("__"):
                self._complete()
            return object.__getattribute__(self, name)
