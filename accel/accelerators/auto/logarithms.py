"""Extrapolating the logarithms of x, for maps that work by factors and not by differences.

Sinkhorn's scalings are the example. They are positive, span many decades, and any multiple of a
solution is one. No linear model of such a map holds for long, but one of its logarithms does.
"""

import dataclasses
import math
import sys
from enum import StrEnum
from typing import Any

import numpy as np

from accel.accelerators.auto.continuation import Regime
from accel.accelerators.auto.safeguarded import ContinuedAnderson
from accel.history.least_squares import History
from accel.kernels import passes
from accel.method.interface import Context, Move, Point
from accel.method.probing import Probing, ProbingMethod, transformed
from accel.spaces import Array
from accel.system.mpi import anywhere, largest

# The largest entry over the least
_WIDE = 1e3  # test_a_map_that_is_free_of_scale_is_solved_in_logarithms


class Phase(StrEnum):
    """How far the question has come."""

    OPEN = "open"
    SCALING = "scaling"  # Does g(2x) = 2·g(x)?
    ADDING = "adding"  # Does g(x + y) = g(x) + g(y)? A linear map conserves a total; keep it.
    # Some entries of g halve as the others double. So do the two scalings of a matrix, but also
    # its two factors, whose entries may tend to zero. Or g(2x) = g(x), as for scalings that are
    # normalized, but also for a mixture's weights. Logarithms wait for a sign of trouble.
    RESERVE = "reserve"  # test_both_scalings_of_a_matrix_are_solved_in_logarithms
    LOGARITHMS = "logarithms"
    NEVER = "never"


class LogTransform(ProbingMethod):
    """`ContinuedAnderson` on x, or on log x once that is seen to suit the map better."""

    saved = ("phase", "pending", "start")
    checks_its_answer = True

    def __init__(self, history: History, context: Context) -> None:
        self._history, self._context = history, context
        self._steps = ContinuedAnderson(history, context)
        self.phase: str = Phase.OPEN if context.signs else Phase.NEVER
        self.pending: Array | None = None  # The point to go on from, only during the two questions
        self.start: Array | None = None

    def advance(self, point: Point) -> Move:
        if self.pending is not None:
            return self._answer(point)
        if self.phase == Phase.LOGARITHMS:
            logs = self._logarithms(point)
            return self._exponential(self._steps.advance(logs) if logs else self._steps.retreat())
        continuation = self._steps.continuation
        move = self._steps.advance(point)
        if self.phase == Phase.RESERVE:
            troubled = continuation.regime != Regime.BOLD or self._steps.guard.damping < 1
            if troubled and self._wide(point):
                return self._switch(continuation.start, "the map is free of scale")
        suspect = continuation.leaving and self.phase == Phase.OPEN and self._history.count
        if suspect and self._wide(point):
            self.phase, self.pending = Phase.SCALING, move.x
            return move._replace(x=2 * point.x, events=("asked whether the map is free of scale",))
        return move

    def retreat(self) -> Move | None:
        if self.pending is not None:
            return self._go_on(Phase.NEVER)
        move = self._steps.retreat()
        return self._exponential(move) if self.phase == Phase.LOGARITHMS else move

    def stability(self, point: Point) -> Probing[bool]:
        if self.phase != Phase.LOGARITHMS:
            return (yield from self._steps.stability(point))
        if (logs := self._logarithms(point)) is None:
            return False
        return (yield from transformed(self._steps.stability(logs), np.exp, self._logarithms))

    def is_asking(self) -> bool:
        return self.pending is not None

    def trusts_the_loop(self) -> bool:
        return self._steps.continuation.following

    def state(self) -> dict[str, Any]:
        return self._steps.state() | super().state()

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if self.phase == Phase.LOGARITHMS:
            self._steps = self._steps_on_logarithms()
        self._steps.restore(state)

    def _answer(self, point: Point) -> Move:
        history = self._history
        last = history.newest()
        if self.phase == Phase.SCALING:
            if not self._agree(point.gx, 2 * last.gx):
                paired = np.where(point.gx > last.gx, 2 * last.gx, last.gx / 2)
                is_free = self._agree(point.gx, paired) or self._agree(point.gx, last.gx)
                return self._go_on(Phase.RESERVE if is_free else Phase.NEVER)
            self.phase = Phase.ADDING
            before = last.x - history.iterate_change(np.eye(history.count)[0])
            return Move(last.x + before, events=("asked whether the map is linear",))
        if self._agree(point.gx, last.gx + history.mixed_value(np.eye(history.count)[0])):
            return self._go_on(Phase.NEVER)
        return self._switch(last.gx, "the map is free of scale")

    def _go_on(self, phase: Phase) -> Move:
        assert self.pending is not None
        x, self.pending, self.phase = self.pending, None, phase
        return Move(x)

    def _switch(self, x: Array | None, reason: str) -> Move:
        assert x is not None
        move = Move(x.copy(), events=(f"started over on the logarithms of x: {reason}",))
        self.start = self._steps.continuation.start
        self._history.reset()
        self._steps, self.phase, self.pending = self._steps_on_logarithms(), Phase.LOGARITHMS, None
        return move

    def _steps_on_logarithms(self) -> ContinuedAnderson:
        merit = self._context.merit
        on_logarithms = None if merit is None else lambda logs: merit(np.exp(logs))
        context = dataclasses.replace(self._context, signs=False, merit=on_logarithms)
        return ContinuedAnderson(self._history, context)

    def _logarithms(self, point: Point) -> Point | None:
        x, gx = (np.log(v + sys.float_info.min) for v in (point.x, point.gx))  # They may underflow.
        norm = self._context.space.norm(w := gx - x)
        return Point(x, gx, w, norm) if math.isfinite(norm) else None

    def _exponential(self, move: Move | None) -> Move:
        """Return the move in x, and go back to x for good if the logarithms have failed too."""
        continuation = self._steps.continuation
        if move is not None and continuation.following:
            return move._replace(x=np.exp(move.x))
        self._history.reset()
        self._steps, self.phase = ContinuedAnderson(self._history, self._context), Phase.NEVER
        assert self.start is not None
        self._steps.continuation.abandon(self.start)
        return Move(self.start, events=("started over to look for any fixed point",))

    def _wide(self, point: Point) -> bool:
        """Tell whether every entry has always been positive, and they span several decades."""
        space, positive = self._context.space, self._steps.positivity.positive
        if positive is None or anywhere(space.comm, ~passes.positive_among(positive, point.x)):
            return False
        return largest(space.comm, point.gx) * largest(space.comm, 1 / point.gx) > _WIDE

    def _agree(self, found: Array, expected: Array) -> bool:
        norm = self._context.space.norm
        return norm(found - expected) <= math.sqrt(self._context.precision) * norm(expected)
