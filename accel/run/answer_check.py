"""Checking the fixed point that a run has found: by g′ there, and in doubt by the plain iteration.

An extrapolation may jump to a point that the plain iteration would leave. So for a doubtful point,
that iteration is run from the start, for as many steps as have been spent. If it is on its way
somewhere, the method takes over from there. If not, the doubtful point stands.
"""

from typing import Any

import numpy as np

from accel.method.interface import Point, Saved
from accel.method.probing import Probing
from accel.method.scaling import ScaledMethod
from accel.result import Status
from accel.states.problem import FlatProblem
from accel.stopping.progress import Progress
from accel.stopping.verdict import Verdict
from accel.stopping.verification import measure

_FEW = 6  # Unknowns, for which g′ is measured unasked
_BLOWN_UP = 100  # The plain iteration's residual, over its first


class AnswerCheck(Saved):
    """The checks of one run.

    Attributes:
        repels: Whether the fixed point is known to repel the plain iteration.
        error: Its distance from the true one, if that has been measured.
        probe_failed: Whether g failed at some probe, and so is singular near the answer.
        earlier: A doubtful answer that was put aside.
        left: The plain steps still to take.
    """

    saved = ("probe_failed", "earlier", "left", "residuals")

    def __init__(self, problem: FlatProblem, verify: bool) -> None:
        self._problem, self._verify = problem, verify
        self.repels = self.probe_failed = False
        self.error: float | None = None
        self.earlier: dict[str, Any] | None = None
        self.left, self.residuals = 0, list[float]()

    def doubts(self, point: Point, first: float, method: ScaledMethod) -> Probing[bool]:
        """Set `repels` and `error`, and tell whether the plain iteration may end elsewhere."""
        problem, found = self._problem, None
        is_cheap = 1 < len(point.x) <= _FEW and not problem.has_memory and not problem.space.comm
        is_due = is_cheap and method.checks_its_answer and not np.array_equal(point.x, problem.x0)
        if self._verify or is_due:
            space, precision = problem.space, problem.layout.precision
            found = yield from measure(point, problem.x0, first, space, precision, self._verify)
        if found is not None:
            self.error, self.repels = found.error, found.repels
        elif not problem.convex:
            self.repels = yield from method.stability(point)
        if self.left or not (method.checks_its_answer and method.trusts_the_loop()):
            return False
        is_singular = self.probe_failed and self.earlier is None
        return is_singular or (self.repels if found is None else found.is_doubtful)

    def put_aside(self, progress: Progress, verdict: Verdict) -> None:
        """Keep the answer in reserve, and begin to count plain steps."""
        self.earlier = {
            "x": progress.best, "residual": progress.least, "message": verdict.message,
            "repels": self.repels, "error": self.error,
        }  # fmt: skip
        self.left, self.residuals = len(progress.residuals), []
        self.repels, self.error = False, None

    def loop_goes_on(self, residual: float) -> bool:
        """Count a plain step, and tell whether the iteration may yet be converging.

        In the end, the least and the largest residual must have fallen since the first half.
        """
        self.left -= 1
        self.residuals.append(residual)
        if self.left or len(self.residuals) < 2:
            return residual <= _BLOWN_UP * self.residuals[0]
        half = len(self.residuals) // 2
        early, late = self.residuals[:half], self.residuals[half:]
        return min(late) < min(early) and max(late) < max(early)

    def take_back(self, progress: Progress) -> Verdict:
        """End the run with the answer that was put aside."""
        assert self.earlier is not None
        progress.keep(self.earlier["x"], self.earlier["residual"], len(progress.residuals) - 1)
        self.repels, self.error = self.earlier["repels"], self.earlier["error"]
        return Verdict(Status.CONVERGED, self.earlier["message"])
