"""Checking the fixed point that a run has found: by g′ there, and in doubt by the plain iteration.

An extrapolation may jump to a point that the plain iteration would leave. So for a doubtful point,
that iteration is run from the start, for as many steps as have been spent. If it is on its way
somewhere, the method takes over from there. If not, the doubtful point stands.
"""

import math
from typing import Any

from accel.method.interface import Point, Saved
from accel.method.probing import Probing
from accel.method.scaling import ScaledMethod
from accel.result import Status
from accel.states.problem import FlatProblem
from accel.stopping.progress import Progress
from accel.stopping.resting import error_at_rest
from accel.stopping.verdict import Verdict
from accel.stopping.verification import Measurement, measure, regrows, with_parameters_held
from accel.system.mpi import anywhere

FEW = 6  # Unknowns, for which g′ is measured unasked
_MOST_MEASURED = 2000  # Unknowns, for which its eigenvalues take seconds
_BLOWN_UP = 100  # The plain iteration's residual, over its first


class AnswerCheck(Saved):
    """The checks of one run.

    Attributes:
        repels: Whether the fixed point is known to repel the plain iteration.
        error: Its distance from the true one, if that has been measured.
        foreseen: That distance by what a memory or `error_at_rest` knows of g′, or 0.
        probe_failed: Whether g failed at some probe, and so is singular near the answer.
        is_cut_short: Whether the budget left no room for some check.
        earlier: A doubtful answer that was put aside.
        left: The plain steps still to take.
    """

    saved = ("probe_failed", "earlier", "left", "residuals")

    def __init__(self, problem: FlatProblem, verify: bool) -> None:
        self._problem, self._verify = problem, verify
        self.repels = self.probe_failed = self.is_cut_short = False
        self.error: float | None = None
        self.foreseen = 0.0
        self.earlier: dict[str, Any] | None = None
        self.left, self.residuals = 0, list[float]()

    def doubts(self, point: Point, progress: Progress, method: ScaledMethod) -> Probing[bool]:
        """Set `repels` and `error`, and tell whether the plain iteration may end elsewhere."""
        problem, found, thorough = self._problem, None, self._verify
        start, space, precision = problem.x0, problem.space, problem.layout.precision
        first, spent = progress.residuals[0], len(progress.residuals)
        is_careful = method.checks_its_answer and not problem.has_memory
        has_moved = anywhere(space.comm, point.x != start)
        if is_careful and not has_moved:
            hidden = yield from error_at_rest(point, space, precision)
            self.foreseen = max(self.foreseen, hidden or 0.0)
        unasked = is_careful and has_moved and not thorough
        is_affordable = space.comm is None and len(start) <= min(max(spent, FEW), _MOST_MEASURED)
        # A run that gave up on the plain iteration has little in its history to judge by.
        is_cheap = is_affordable and (len(start) <= FEW or not method.trusts_the_loop())
        if unasked and not is_cheap:
            thorough = yield from regrows(point, problem)
        # Of a single unknown the last step has shown the derivative, unless g is flat from here on.
        if is_cheap and (thorough or (unasked and (len(start) > 1 or not point.norm))):
            found = yield from self._measure(point, first, thorough=False)
        if thorough and (found is None or found.error < math.inf):
            again = yield from self._measure(point, first, thorough=True)
            found = (
                again._replace(error=max(again.error, found.error)) if again and found else again
            )
        if found is None and not problem.convex:
            self.repels = yield from method.stability(point)
            # On a few directions, growth that passes looks like repulsion. All of them tell.
            if self.repels and unasked and is_affordable:
                found = yield from self._measure(point, first, thorough=False)
        if found is not None:
            self.error, self.repels = found.error, found.repels
        if self.left or not has_moved or not method.checks_its_answer:
            return False
        if not method.trusts_the_loop():
            # What ran away may have been an extrapolation that had left the basin, and no loop.
            ran_away = max(progress.residuals) > first / precision
            return ran_away and found is not None and found.is_doubtful and not found.is_linear
        is_singular = self.probe_failed and self.earlier is None
        return is_singular or (self.repels if found is None else found.is_doubtful)

    def _measure(self, point: Point, first: float, thorough: bool) -> Probing[Measurement | None]:
        """Only `verify` takes a constant in the state for a direction of other fixed points."""
        probing = measure(point, self._problem, first, thorough)
        return probing if self._verify else with_parameters_held(probing, point, self._problem)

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
        if min(late) >= min(early) or max(late) >= max(early):
            return False
        assert self.earlier is not None
        return self.earlier["repels"] or not _levels_off(self.residuals)

    def take_back(self, progress: Progress) -> Verdict:
        """End the run with the answer that was put aside."""
        assert self.earlier is not None
        progress.keep(self.earlier["x"], self.earlier["residual"], len(progress.residuals) - 1)
        self.repels, self.error = self.earlier["repels"], self.earlier["error"]
        return Verdict(Status.CONVERGED, self.earlier["message"])


def _levels_off(residuals: list[float]) -> bool:
    """Tell whether the residual's peaks tend to a level above zero, as on the way to a cycle.

    The level is Aitken's limit of the peaks in each third of the steps.
    """
    if not (third := len(residuals) // 3):
        return False
    first, second, last = (max(residuals[k * third : (k + 1) * third]) for k in range(3))
    fall, later_fall = first - second, second - last
    return fall > later_fall and later_fall**2 / (fall - later_fall) < last / 2
