"""The convergence test of `accel.solve`: the residual's norm, then each unknown, then noise."""

import math
import sys

import numpy as np

from accel.method.interface import Point
from accel.method.probing import Probing
from accel.result import Status
from accel.spaces import Array, weight_of
from accel.states.problem import FlatProblem
from accel.stopping import probes
from accel.stopping.componentwise import NOISY_ULPS, SEEDING, ComponentwiseTest, within_rounding
from accel.stopping.limits import Limits
from accel.stopping.noise import NoiseTest, noisy_rounding
from accel.stopping.progress import Progress
from accel.stopping.verdict import StoppingTest, Verdict
from accel.system.words import counted

# A residual is rounding error within this many units in the last place of ‖x‖. Maps with long
# sums are noisier, so a wider band counts once the residual has stopped falling.
ULPS, WAIT = 4, 8  # test_the_rounding_of_single_precision_is_no_noise
# The residual falls by this between two looks at whether x tends to zero.
_NEXT_LOOK = 1e-4  # test_a_solution_at_zero_costs_one_more_evaluation
# Of a runaway x, over the upper quartile of the residuals
_VAST = 1e4  # test_a_continuum_in_single_precision_is_no_divergence


def least_felt(precision: float) -> float:
    """Return the least first residual, over the length of x, that stands well clear of rounding."""
    return float(NOISY_ULPS * precision**0.55)


class ConvergenceTest(StoppingTest):
    """Tells whether a run has converged, is down to the noise of g, or has spent its budget."""

    saved = (
        "entries", "lag", "lag_index", "laggard", "zero_below", "noise",
    )  # fmt: skip

    def __init__(self, problem: FlatProblem, limits: Limits) -> None:
        self._problem, self._limits, self._space = problem, limits, problem.space
        self._precision = problem.layout.precision
        # With a weight, the user has said how the unknowns compare.
        self._by_entry = weight_of(problem.space) is None
        self.reset()

    def reset(self) -> None:
        self.entries = ComponentwiseTest(self._problem, self._limits)
        self.lag, self.lag_index, self.laggard = math.inf, -1, ""
        self.zero_below = math.inf
        self.noise = NoiseTest(self._problem, self._limits)

    def observe(self, point: Point) -> None:
        if self._by_entry and self.entries.seen < SEEDING:
            self.entries.observe(point)

    def may_end(self, point: Point, x_norm: float, progress: Progress) -> bool:
        return (
            point.norm <= self._limits.tolerance(progress.residuals[0])
            or self._at_rounding(point, x_norm, progress)
            or self._may_be_noise(point, progress)
        )

    def verdict(self, point: Point, x_norm: float, progress: Progress) -> Probing[Verdict | None]:
        first, residual, reason = progress.residuals[0], point.norm, "met the tolerance"
        index = len(progress.residuals) - 1
        if residual <= self._limits.tolerance(first, x_norm):
            converged = yield from self._settled(point, index)
        elif self._at_rounding(point, x_norm, progress):
            converged = yield from self._settled(point, index)
            reason = "is at the rounding error of x"
        elif residual <= self._limits.tolerance(first) and (yield from self._at_zero(point)):
            converged = True
        elif self._is_lost_in_the_start(x_norm, progress):
            reason = "is at the rounding error of the start, and x is zero to that"
            return Verdict(Status.CONVERGED, f"the residual {progress.least:.3g} {reason}")
        elif self._problem.has_memory:  # Its noise cannot be measured, as its calls are not alike.
            converged = index - progress.best_index >= WAIT
        elif self._may_be_noise(point, progress):
            return (yield from self.noise.verdict(point, x_norm, progress))
        else:
            return None
        if not converged:
            return None
        return Verdict(Status.CONVERGED, f"the residual {residual:.3g} {reason}", on_latest=True)

    def runaway(self, point: Point, progress: Progress) -> Probing[Verdict | None]:
        first = progress.residuals[0]
        lost = least_felt(self._precision)
        met = point.norm <= self._limits.tolerance(first)
        if met and lost * self._space.norm(point.x) <= first:
            return None
        start = self._problem.feasible(self._problem.x0)
        grown = np.where(np.abs(point.x) > 100 * np.abs(start), point.x, 0.0)
        if lost * self._space.norm(grown) <= first:
            # One entry may still have run away, beside another with a larger first residual.
            if self.entries.seeds is None or met:
                return None
            grown[lost * np.abs(grown) <= np.abs(self.entries.seeds)] = 0
        size = yield from probes.ran_away(point, grown, self._space, self._precision)
        if size is None:
            return None
        if size < _VAST * sorted(progress.residuals)[len(progress.residuals) * 3 // 4]:
            return Verdict(Status.CONVERGED, "")
        message = (
            f"diverged: x grew to {size:.3g}, where the residual is lost in rounding; "
            "the map may have no fixed point, or a continuum of them"
        )
        return Verdict(Status.DIVERGED, message)

    def failure(self, progress: Progress, latest: float) -> Verdict | None:
        status = self._limits.failure(progress, latest)
        if status is None:
            return None
        return Verdict(status, self._explained(status, progress, latest))

    def scaling(self, x: Array) -> Array:
        return self.entries.weights(x)

    def _explained(self, status: Status, progress: Progress, latest: float) -> str:
        first = progress.residuals[0]
        if status is Status.DIVERGED:
            return (
                f"diverged: the residual grew from {first:.3g} to {latest:.3g}; "
                "try damping, another accelerator or a better start"
            )
        tolerance = self._limits.tolerance(first, self._space.norm(progress.best) or math.inf)
        reached = f"the best residual was {progress.least:.3g} and the tolerance {tolerance:.3g}"
        shortfall = self.laggard or reached
        if status is Status.STAGNATED:
            return (
                f"stagnated: no progress in {progress.since_best} evaluations; {shortfall}. "
                "The map may have no fixed point nearby or within its bounds, "
                "be too noisy for this tolerance, or need more evaluations"
            )
        return (
            f"not converged in {counted(len(progress.residuals), 'evaluation')}: {shortfall}; "
            "allow more evaluations or try another accelerator"
        )

    def _at_rounding(self, point: Point, x_norm: float, progress: Progress) -> bool:
        rounding = self._precision * x_norm
        if point.norm <= sys.float_info.min:
            return True
        if point.norm > NOISY_ULPS * rounding:
            return False
        if self.laggard or progress.since_best >= WAIT:
            return point.norm <= noisy_rounding(
                point, self._space, self._precision
            ) and not self._drifts(point, progress)
        within_reach = self._limits.tolerance(progress.residuals[0], x_norm) >= rounding / ULPS
        if within_reach or point.norm > ULPS * rounding:
            return False
        return within_rounding(point, self._space, self._problem.layout.precisions)

    def _drifts(self, point: Point, progress: Progress) -> bool:
        """Tell whether x has kept moving along w since its best point, as rounding would not."""
        if point.norm < math.sqrt(self._precision) * max(filter(math.isfinite, progress.residuals)):
            return False  # Little of the way can be left.
        ahead = self._space.inner(point.x - progress.best, point.w / point.norm)
        return bool(ahead > progress.since_best * point.norm / 2 > 0)

    def _settled(self, point: Point, index: int) -> Probing[bool]:
        """Tell whether each entry has converged, now that the norm has."""
        if not self._by_entry or self.entries.all_settled(point):
            return True
        if (lag := (yield from self.entries.lag(point))) <= 1:
            return True
        if lag < self.lag / 2:
            self.lag, self.lag_index, self.laggard = lag, index, self.entries.describe(point)
        return False

    def _at_zero(self, point: Point) -> Probing[bool]:
        if point.norm >= self.zero_below:
            return False
        self.zero_below = _NEXT_LOOK * point.norm
        return (yield from probes.vanishes_at_zero(point, self._space, self._precision))

    def _is_lost_in_the_start(self, x_norm: float, progress: Progress) -> bool:
        """Tell whether x has long been stuck at a zero that g computes from far larger terms."""
        if progress.since_best < 3 * WAIT or progress.least > self._limits.tolerance(
            progress.residuals[0]
        ):
            return False
        size = self._space.norm(self._problem.x0)
        is_rounding = progress.least <= NOISY_ULPS * self._precision * size
        return is_rounding and x_norm <= math.sqrt(self._precision) * size

    def _may_be_noise(self, point: Point, progress: Progress) -> bool:
        is_measurable = not (self._problem.has_memory or self.laggard)
        return is_measurable and self.noise.suspects(point, progress)
