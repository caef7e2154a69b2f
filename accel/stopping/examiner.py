"""The stopping test: it keeps the best point, and gives the verdict on each evaluation."""

import itertools
import math
import sys
from collections.abc import Sequence

import numpy as np

from accel.accelerators.base import Point, Probe, Saved
from accel.problem import FlatProblem
from accel.result import Status
from accel.spaces import Array, weight_of
from accel.stopping import probes
from accel.stopping.entries import Entries, within_rounding
from accel.stopping.limits import Limits, Verdict

# A residual is rounding error within this many units in the last place of ‖x‖. Maps with long
# sums are noisier, so a wider band counts once the residual has stopped falling.
_ULPS, _NOISY_ULPS, _WAIT = 4, 64, 8
_NEAR_ZERO = 1e-4  # With a residual above this share of x, x may be heading for zero.
_NOISE_WAIT, _NOISE_BAND = 12, 10.0


class Examiner(Saved):
    """Judges the evaluations of one run.

    Attributes:
        best: The point to return, which has the residual `least`.
        weights: Set if the run needs a norm with these weights to converge in every entry.
    """

    saved = (
        "best", "least", "best_index", "entries", "weights", "lag", "lag_index", "laggard",
        "zero_below", "noise_wait", "noise_level",
    )  # fmt: skip

    def __init__(self, problem: FlatProblem, limits: Limits, start: Array) -> None:
        self._problem, self._limits, self._space = problem, limits, problem.space
        self._precision = problem.layout.precision
        self.best, self.least, self.best_index = start, math.inf, 0
        # With a weight, the user has said how the unknowns compare.
        self._by_entry = weight_of(problem.space) is None
        self.entries = Entries(problem, limits)
        self.weights: Array | None = None
        self.lag, self.lag_index, self.laggard = math.inf, 0, ""
        self.zero_below = math.inf
        # Under a merit function the residual may wander for long while the run makes progress.
        self.noise_wait = _NOISE_WAIT * (3 if problem.has_merit else 1)
        self.noise_level = 0.0

    def note(self, point: Point, index: int) -> None:
        """Keep the point of evaluation `index`, from 0, if it is the best so far."""
        if point.norm < self.least and not self.laggard:
            self.best, self.least, self.best_index = point.x, point.norm, index

    def may_end(self, point: Point, x_norm: float, residuals: Sequence[float]) -> bool:
        """Tell cheaply whether `verdict` has anything to look at."""
        return (
            point.norm <= self._limits.tolerance(residuals[0])
            or self._at_rounding(point, x_norm, residuals)
            or self._may_be_noise(point, residuals)
        )

    def observe(self, point: Point, index: int) -> None:
        """Learn from every evaluation."""
        if self._by_entry:
            self.entries.observe(point)
        if self.laggard and self.weights is None and index - self.lag_index >= _WAIT:
            self.weights = self.entries.weights(self.best)

    def verdict(
        self, point: Point, x_norm: float, residuals: Sequence[float], probe: Probe
    ) -> Verdict | None:
        """Tell whether the run has converged at `point`, or is down to the noise of g."""
        first, index, residual = residuals[0], len(residuals) - 1, point.norm
        met = Status.CONVERGED, f"the residual {residual:.3g} met the tolerance"
        rounded = Status.CONVERGED, f"the residual {residual:.3g} is at the rounding error of x"
        if residual <= self._limits.tolerance(first, x_norm):
            verdict = met if self._settled(point, index, probe) else None
        elif self._at_rounding(point, x_norm, residuals):
            verdict = rounded if self._settled(point, index, probe) else None
        elif residual <= self._limits.tolerance(first) and self._at_zero(point, x_norm, probe):
            verdict = met
        elif self._problem.has_memory:  # Its noise cannot be measured, as its calls are not alike.
            verdict = met if index - self.best_index >= _WAIT else None
        else:
            return self._noise_verdict(point, x_norm, residuals, probe)
        if verdict is not None:
            self.best, self.least = point.x, residual
        return verdict

    def failure(self, residuals: Sequence[float], latest: float) -> Verdict | None:
        """Tell whether a run that has not converged must end. `latest` is no probe's residual."""
        count = len(residuals)
        since_best = count - 1 - self.best_index
        return self._limits.failure(count, residuals[0], latest, since_best, self._shortfall)

    def runaway(self, point: Point, first: float, probe: Probe) -> Verdict | None:
        """Take back a convergence that is only x growing until its residual is lost."""
        lost = _NOISY_ULPS * self._precision**0.55  # Rounding, over the least residual that counts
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
        size = probes.ran_away(point, grown, self._space, self._precision, probe)
        if size is None:
            return None
        self.best, self.least = start, first
        return Status.DIVERGED, (
            f"diverged: x grew to {size:.3g}, where the residual is lost in rounding; "
            "the map may have no fixed point"
        )

    def _shortfall(self, first: float) -> str:
        tolerance = self._limits.tolerance(first, self._space.norm(self.best) or math.inf)
        reached = f"the best residual was {self.least:.3g} and the tolerance {tolerance:.3g}"
        return self.laggard or reached

    def _at_rounding(self, point: Point, x_norm: float, residuals: Sequence[float]) -> bool:
        rounding = self._precision * x_norm
        if point.norm <= sys.float_info.min:
            return True
        if point.norm > _NOISY_ULPS * rounding:
            return False
        if self.laggard or len(residuals) - 1 - self.best_index >= _WAIT:
            return point.norm <= self._noisy_rounding(point)
        within_reach = self._limits.tolerance(residuals[0], x_norm) >= rounding / _ULPS
        if within_reach or point.norm > _ULPS * rounding:
            return False
        return within_rounding(point, self._space, self._problem.layout.precisions)

    def _noisy_rounding(self, point: Point) -> float:
        """An entry that g leaves as it is brings no rounding error, however large it is."""
        return _NOISY_ULPS * self._precision * self._space.norm(np.where(point.w != 0, point.x, 0))

    def _settled(self, point: Point, index: int, probe: Probe) -> bool:
        """Tell whether each entry has converged, now that the norm has."""
        if not self._by_entry or self.entries.all_settled(point):
            return True
        if (lag := self.entries.lag(point, probe)) <= 1:
            return True
        if lag < self.lag / 2:
            self.lag, self.lag_index, self.laggard = lag, index, self.entries.describe(point)
            self.best, self.least, self.best_index = point.x, point.norm, index
        return False

    def _at_zero(self, point: Point, x_norm: float, probe: Probe) -> bool:
        if not _NEAR_ZERO * x_norm < point.norm < self.zero_below:
            return False
        self.zero_below = _NEAR_ZERO * point.norm
        return probes.vanishes_at_zero(point, self._space, self._precision, probe)

    def _may_be_noise(self, point: Point, residuals: Sequence[float]) -> bool:
        """Tell whether the residual has long gone up and down around one level."""
        if len(residuals) - self.best_index < 4:
            return False
        known = self.least <= _NOISE_BAND * self.noise_level
        wait = _NOISE_WAIT if known else self.noise_wait
        if len(residuals) <= wait:
            return False
        if self._problem.has_memory or self.laggard or point.norm > _NOISE_BAND * self.least:
            return False
        if min(residuals[-2 * wait : -wait]) > 2 * self.least:
            return False
        rises = sum(a < b for a, b in itertools.pairwise(residuals[-_NOISE_WAIT:]))
        return 3 <= rises <= _NOISE_WAIT - 4

    def _noise_verdict(
        self, point: Point, x_norm: float, residuals: Sequence[float], probe: Probe
    ) -> Verdict | None:
        # Noise that is only the rounding of x is no fault of g: such a run is about to converge.
        if not self._may_be_noise(point, residuals) or self.least <= self._noisy_rounding(point):
            return None
        first, least = residuals[0], self.least
        # Rounding inside g shows only in steps as long as the residual. Far from a solution,
        # so does the curvature of g, and then only random noise can be told.
        close = least <= min(1e-3 * first, 1e-2 * x_norm) or least <= 1e-5 * x_norm
        stride = 3.7 if close else 1e-6
        enough = max(least / _NOISE_BAND, stride * point.norm / 20)
        level = probes.noise(point, stride, enough, self._space, probe)
        tolerance = self._limits.tolerance(first, x_norm)
        usual = float(np.median(residuals[-2 * _NOISE_WAIT :]))
        if not max(enough, tolerance / 2) <= level <= _NOISE_BAND * usual:
            self.noise_wait *= 3
            self.noise_level = level if least > _NOISE_BAND * level else 0.0
            return None
        if least <= self._limits.tolerance(first):
            return Status.CONVERGED, f"the residual {least:.3g} met the tolerance"
        return Status.STAGNATED, (
            f"stagnated: g has noise of about {level:.1e}, and the best residual, {least:.3g}, "
            f"cannot reach the tolerance {tolerance:.3g}; "
            f"set atol={10 * level:.0e}, or compute g more accurately"
        )
