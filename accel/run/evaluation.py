"""Calling the user's map and merit, so that all ranks see the same success or failure."""

import math
from collections.abc import Callable

import numpy as np

from accel.method.interface import Context, Point
from accel.run.consensus import Consensus, RankStatus
from accel.run.driver import Request
from accel.spaces import Array, distance
from accel.states.problem import FlatProblem


class Evaluator:
    """Answers a driver's requests.

    Attributes:
        error: What g raised at its last call, if it did.
        is_first: Whether the next point is the user's own start.
    """

    def __init__(self, problem: FlatProblem, consensus: Consensus) -> None:
        self._problem, self._consensus = problem, consensus
        self._is_shared = problem.space.comm is not None
        self.error: Exception | None = None
        self.is_first = True

    def iterate(self, request: Request) -> Point | Exception | None:
        """Return what `Driver.tell` takes."""
        if request.overflowed:
            return None
        x, w = request.x, request.w
        is_first, self.is_first, self.error = self.is_first, False, None
        gx = self._problem.evaluate(x, not is_first)
        if isinstance(gx, Exception):
            if is_first and isinstance(gx, ValueError):
                raise gx  # Nothing has been extrapolated, so the map or the start is at fault.
            self.error = gx
        if self._is_shared:
            failed = self._failed_anywhere(self.error)
            self._problem.layout.collect_garbage()
            if failed:
                self.error = gx = self.error or ArithmeticError("g failed on another rank")
        if isinstance(gx, Exception):
            return gx
        w = np.empty_like(x) if w is None else w
        norm = distance(self._problem.space, gx, x, w)
        return Point(x, gx, w, norm) if math.isfinite(norm) else None

    def probe(self, x: Array) -> Point | Exception | None:
        """Do the same for a probe, which leaves no trace in an operator with memory."""
        with self._problem.memory_kept(), np.errstate(all="ignore"):
            return self.iterate(Request(x, None))

    def context(self, max_steps: int) -> Context:
        """Return what an accelerator may use of the problem."""
        problem = self._problem

        def merit(x: Array) -> float:
            return self._number(lambda: problem.merit(x))

        def slope(x: Array, direction: Array) -> Callable[[float], float]:
            along = problem.merit_slope(x, direction)
            return lambda t: self._number(lambda: along(t))

        return Context(
            space=problem.space,
            size=problem.layout.size,
            precision=problem.layout.precision,
            max_steps=max_steps,
            signs=not problem.layout.complex,
            merit=merit if problem.has_merit else None,
            slope=slope if problem.convex else None,
        )

    def _number(self, function: Callable[[], float]) -> float:
        """Return a merit or its slope, or NaN outside its domain."""
        failure = None
        try:
            with np.errstate(all="ignore"):
                found = function()
        except self._problem.domain_errors as error:
            failure = error
        if self._failed_anywhere(failure):
            return math.nan
        if found is None or np.ndim(found):
            raise TypeError(f"a merit or its slope must be one number, not {found!r:.60}")
        return float(found)

    def _failed_anywhere(self, error: Exception | None) -> bool:
        own = RankStatus.OK if error is None else RankStatus.OUTSIDE_DOMAIN
        return self._consensus.agree(own, error) is not RankStatus.OK
