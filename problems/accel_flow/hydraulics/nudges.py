"""Small changes of a duct's data or of its curve, by which errors and scatter are carried on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.model.uncertain import Uncertain, uncertain_in, varied
from accel_flow.results.error.uncertainty import step_for


class Nudge(NamedTuple):
    """A small change: of one uncertain `number` by `step`, or with None of the curve by its error.

    That is the error of each τ, or if `of_index` that of each n′.
    """

    number: Uncertain | None
    step: float = 0.0
    of_index: bool = False

    def applied_to(self, whole: Any) -> Any:
        """Return a flow, a line or a part of one, with the number changed."""
        return whole if self.number is None else varied(whole, self.number, self.number + self.step)


def errors_of(solution: Callable[[Nudge | None], Array]) -> Array:
    """Return the error of each number of a solution. Its parts add by their sizes."""
    values = solution(None)
    parts = [solution(Nudge(None, of_index=own)) - values for own in (False, True)]
    return np.asarray(np.abs(parts).sum(axis=0))


def nudges(whole: Any) -> list[Nudge]:
    """Return one for each uncertain number."""
    return [Nudge(number, step_for(number)) for number in uncertain_in(whole)]
