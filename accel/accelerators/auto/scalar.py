"""The steps of `Auto` for one unknown, in plain floats, for as long as they are the secant's.

Most scalar problems need no safeguard, and their time would go into arrays of one entry. At the
first point that calls for one, the whole method is started and shown the points so far.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.accelerators.auto.safeguards import FIRST_RADIUS, RADIUS_GROWTH, SHORTENED, STANDSTILL
from accel.method.interface import Context, Move, Point
from accel.method.probing import Probing, ProbingMethod

_LEAST, _MOST = 1e-60, 1e60  # Residuals between these need no care for their range.


class SecantShortcut(ProbingMethod):
    """Stands for the method that `make` returns, and takes the same steps."""

    checks_its_answer = True

    def __init__(self, make: Callable[[], ProbingMethod], context: Context) -> None:
        self._make, self._least_kept = make, math.sqrt(context.precision)
        self._whole: ProbingMethod | None = None
        self._points: list[tuple[float, float, float]] = []  # x, g(x) and w
        self._radius = FIRST_RADIUS

    def advance(self, point: Point) -> Move:
        if self._whole is None:
            own = point.x.item(), point.gx.item(), point.w.item()
            if (move := self._easy_move(*own)) is not None:
                self._points.append(own)
                return move
        return self._method().advance(point)

    def retreat(self) -> Move | None:
        return self._method().retreat()

    def stability(self, point: Point) -> Probing[bool]:
        if self._whole is None and self._points:
            x, _, w = self._points[-1]
            if (point.w.item() - w) * (point.x.item() - x) < 0:
                return False
        return (yield from self._method().stability(point))

    def trusts_the_loop(self) -> bool:
        return self._whole is None or self._whole.trusts_the_loop()

    def state(self) -> dict[str, Any]:
        return self._method().state()

    def restore(self, state: dict[str, Any]) -> None:
        self._method().restore(state)

    def _easy_move(self, x: float, gx: float, w: float) -> Move | None:
        if not _LEAST < abs(w) < _MOST:
            return None
        if not self._points:
            return Move(np.array((gx,)), 1.0, None, 0, 1.0)
        old_x, old_gx, old_w = self._points[-1]
        step, change = x - old_x, w - old_w
        if not (step * change < 0 and abs(w) < abs(old_w)):
            return None
        beyond = (old_gx - gx) * (w / change)
        length, sigma = abs(beyond / w), abs(change / step)
        changes_sign = gx > 0 and gx + beyond < self._least_kept * gx
        if changes_sign or sigma > 2 or abs(length - 1) < STANDSTILL:
            return None
        events: tuple[str, ...] = ()
        if length >= self._radius:
            beyond, events = beyond * (self._radius / length), (SHORTENED,)
            self._radius *= RADIUS_GROWTH
        return Move(np.array((gx + beyond,)), 0.0, sigma, 1, 1.0, events)

    def _method(self) -> ProbingMethod:
        if self._whole is None:
            self._whole = self._make()
            with np.errstate(all="ignore"):
                for x, gx, w in self._points:
                    self._whole.advance(Point(np.array([x]), np.array([gx]), np.array([w]), abs(w)))
        return self._whole
