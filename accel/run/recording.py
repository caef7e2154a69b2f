"""The record of a run's steps, and the user's callback on each."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

from accel.method.interface import Move
from accel.result import Step, step_from
from accel.spaces import Array
from accel.states.problem import FlatProblem
from accel.stopping.progress import Progress

Callback = Callable[[Step, Any], object]


class Recorder:
    """Keeps one `Step` for each evaluation."""

    def __init__(self, problem: FlatProblem, callback: Callback | None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        self._problem, self._callback = problem, callback
        self.steps: list[Step] = []
        self.start_clock()

    def start_clock(self) -> None:
        """Count the next step's time from now."""
        self._clock = time.perf_counter()

    def record(self, x: Array, move: Move | None, progress: Progress) -> bool:
        """Enter the evaluation at x and the move from it. Tell whether the callback said stop."""
        now = time.perf_counter()
        _, gain, sigma, depth, damping, events = Move(x) if move is None else move
        step = step_from({
            "evaluation": len(self.steps) + 1, "residual": progress.residuals[-1],
            "gain": gain, "sigma": sigma, "depth": depth, "damping": damping, "events": events,
            "seconds": now - self._clock,
        })  # fmt: skip
        self.steps.append(step)
        self._clock = now
        if self._callback is not None:
            try:
                self._callback(step, self._shown(x, progress.best))
            except StopIteration:
                return True
            self.start_clock()
        return False

    def state(self) -> list[dict[str, Any]]:
        """Return the steps as plain data."""
        return [dataclasses.asdict(step) for step in self.steps]

    def restore(self, state: list[Any]) -> None:
        """Take back what `state` returned."""
        self.steps = [Step(**step | {"events": tuple(step["events"])}) for step in state]

    def _shown(self, x: Array, best: Array) -> Any:
        try:
            return self._problem.layout.argument(x)
        except self._problem.domain_errors:  # The state's own constructor refuses these numbers.
            return self._problem.layout.argument(best)
