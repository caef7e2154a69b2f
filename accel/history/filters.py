"""Filters that prune Anderson's history before a step (Pollock and Rebholz, 2021 and 2023)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from accel.history.least_squares import History

# Called with the history, the number of the step from 1, and the newest σ ratio.
Filter = Callable[[History, int, float | None], Iterable[str] | None]


@dataclass(frozen=True)
class Restart:
    """Clear the history every `period` steps."""

    period: int

    def __call__(self, history: History, step: int, sigma: float | None) -> Iterator[str]:
        if history.count and (step - 1) % self.period == 0:
            history.keep(0)
            yield f"restarted: every {self.period} steps"


@dataclass(frozen=True)
class SigmaSafeguard:
    """Clear the history when ‖w − w_old‖ < `least`·‖x − x_old‖, so that the step is plain."""

    least: float

    def __call__(self, history: History, step: int, sigma: float | None) -> Iterator[str]:
        if history.count and sigma is not None and sigma < self.least:
            history.keep(0)
            yield f"restarted: σ = {sigma:.3g} is below min_sigma"


@dataclass(frozen=True)
class ResidualWindow:
    """Keep only the points whose residual is within a factor 1/`ratio` of the newest.

    This is the adaptive depth of Chupin, Dupuy, Legendre and Séré (2021). One column always stays.
    """

    ratio: float

    def __call__(self, history: History, step: int, sigma: float | None) -> Iterator[str]:
        for column in range(1, history.count):
            if self.ratio * history.norms[column + 1] > history.norms[0]:
                yield f"dropped {history.count - column} old column(s): their residuals are large"
                history.keep(column)
                return


@dataclass(frozen=True)
class SineFilter:
    """Drop each column whose sine with the span of the newer ones kept is below `least`.

    Columns that are dependent to rounding go even when `least` is zero.
    """

    least: float

    def __call__(self, history: History, step: int, sigma: float | None) -> list[str]:
        events = []
        if sines := history.drop_narrow(self.least):
            reason = f"sine {max(sines):.3g} is below min_sine" if self.least else "dependent"
            events.append(f"dropped {len(sines)} column(s): {reason}")
        if history.live and history.live[0] != 0:
            # The same γ would lead to the same point for ever.
            history.keep(0)
            events.append("restarted: the residual repeated")
        return events


@dataclass(frozen=True)
class ConditionLimit:
    """Drop the oldest columns until those left, at unit length, have a condition within `most`."""

    most: float

    def __call__(self, history: History, step: int, sigma: float | None) -> Iterator[str]:
        before = size = len(history.live)
        if size > 1:
            triangle = history.triangle()
            while size > 1 and np.linalg.cond(triangle[:size, :size]) > self.most:
                size -= 1
        if size < before:
            history.keep(history.live[size])
            yield f"dropped {before - size} old column(s): the condition is above max_condition"
