"""Two tests of the first long step with H, which could land past a saddle, where all looks well.

Each costs one evaluation, a short way from the start. The points are those of the preconditioned
map, whose slope is −1 in every direction if H is right.
"""

import numpy as np

from accel.memory.secants import Preconditioner
from accel.method.interface import Move, Point, Saved
from accel.spaces import Array, Space

GROWS = "a mode grows"

_SHORT = 0.03  # Of the long step
_SLOW, _POWERS = 5.0, 4  # H's largest eigenvalue, and the steps of the power method that find it
_LEAST_DECAY = 0.1
_MOST_BEND = 0.25  # The slope's change along the step, as in Kantorovich's theorem


class FirstStepTests(Saved):
    """Before the step it tests the slowest mode, which may have lost its stability since H was
    learned. After a step that has not halved the residual, it tests whether g was near linear.

    Attributes:
        start: x, its preconditioned residual and its true residual's norm, until the tests end.
        landing: The first two after the long step, and the next point, during the second test.
        trouble: What a test has found.
    """

    saved = ("steps", "start", "is_testing_mode", "landing", "trouble")

    def __init__(self, inverse: Preconditioner, space: Space) -> None:
        self._inverse, self._space = inverse, space
        self.steps, self.is_testing_mode = 0, False
        self.start: tuple[Array, Array, float] | None = None
        self.landing: tuple[Array, Array, Array] | None = None
        self.trouble: str | None = None

    def ask(self, point: Point, residual: float, following: Array) -> Move | None:
        """Return a test to make in place of the step to `following`."""
        self.steps += 1
        if self.steps == 1:
            self.start = point.x, point.w, residual
            return self._test_of_slowest_mode(point)
        if self.start is None:
            return None
        (x, w, first), norm = self.start, self._space.norm
        if self.is_testing_mode:
            self.is_testing_mode, step = False, point.x - x
            if self._space.inner(step, point.w - w) > -_LEAST_DECAY * norm(step) ** 2:
                self.trouble = GROWS
        elif residual > first / 2 and norm(point.x - x) > first:
            self.landing = point.x, point.w, following
            return Move(x + _SHORT * (point.x - x), events=("tested the first step",))
        else:
            self.start = None
        return None

    def answer(self, point: Point) -> Array | None:
        """If this was the second test, judge it, and return the point to go on with."""
        if self.landing is None or self.start is None:
            return None
        (x, w, _), (far_x, far_w, following) = self.start, self.landing
        self.start = self.landing = None
        bend = self._space.norm((point.w - w) / _SHORT - (far_w - w))
        if not bend <= _MOST_BEND * self._space.norm(far_x - x):
            self.trouble = "g is far from linear"
        return following

    def _test_of_slowest_mode(self, point: Point) -> Move | None:
        mode, gain = point.w, point.norm
        for _ in range(_POWERS):
            mode = self._inverse(mode / (gain or np.inf))
            gain = self._space.norm(mode)
        if not gain > _SLOW:
            return None
        self.is_testing_mode = True
        x = point.x + mode * (_SHORT * point.norm / gain)
        return Move(x, events=("tested the slowest mode",))
