"""Telling that a run is down to the noise of g, which no further steps would get below."""

import itertools

import numpy as np

from accel.method.interface import Point, Saved
from accel.method.probing import Probing
from accel.result import Status
from accel.spaces import Space, moved_norm
from accel.states.problem import FlatProblem
from accel.stopping import probes
from accel.stopping.componentwise import NOISY_ULPS
from accel.stopping.limits import Limits
from accel.stopping.progress import Progress
from accel.stopping.verdict import Verdict
from accel.system.mpi import anywhere

_WAIT, _BAND = 12, 10.0  # test_a_noisy_map_stops_early_and_its_noise_is_named


def noisy_rounding(point: Point, space: Space, precision: float) -> float:
    """Return the most that rounding may leave in w. An entry that g does not move brings none."""
    return NOISY_ULPS * precision * moved_norm(space, point.x, point.w)


class NoiseTest(Saved):
    """Watches the residuals, and probes g ever less often."""

    saved = ("wait",)

    def __init__(self, problem: FlatProblem, limits: Limits) -> None:
        self._problem, self._limits, self._space = problem, limits, problem.space
        self.wait = _WAIT

    def suspects(self, point: Point, progress: Progress) -> bool:
        """Tell whether the residual has long gone up and down around one level."""
        residuals, wait = progress.residuals, self.wait
        if progress.since_best <= 2 or len(residuals) <= wait:
            return False
        if min(residuals[-2 * wait : -wait]) > 2 * progress.least:
            return False
        recent = residuals[-_WAIT:]
        rises = sum(a < b for a, b in itertools.pairwise(recent))
        return min(rises, len(recent) - 1 - rises) > 2 and point.norm <= float(np.median(recent))

    def verdict(self, point: Point, x_norm: float, progress: Progress) -> Probing[Verdict | None]:
        """Measure the noise at a point that `suspects` chose, and tell whether it ends the run."""
        first, least = progress.residuals[0], progress.least
        # Noise that is only the rounding of x is no fault of g: such a run is about to converge.
        if least <= noisy_rounding(point, self._space, self._problem.layout.precision):
            return None
        if _BAND * point.norm > max(x_norm, self._space.norm(self._problem.x0) / _BAND**2):
            return None  # To accept so much would be to accept any x.
        # Rounding inside g shows only in steps as long as the residual. Far from a solution,
        # so does the curvature of g, and then only random noise can be told. See
        # test_a_map_that_rounds_to_single_precision_stops_early and
        # test_curvature_and_kinks_are_not_taken_for_noise.
        close = point.norm <= max(min(1e-3 * first, 1e-2 * x_norm), 1e-5 * x_norm)
        spacing = 3.7 if close else 1e-6
        # A residual well above the noise is a slow mode that still moves.
        enough = max(least / 3, spacing * point.norm / (2 * _BAND))
        level = yield from probes.noise(point, spacing, enough, self._space)
        tolerance = self._limits.tolerance(first, x_norm)
        usual = float(np.median(progress.residuals[-2 * _WAIT :]))
        is_noise = max(enough, tolerance / 2) <= level <= _BAND * usual
        if is_noise:  # Curvature and kinks shrink with the spacing, and noise does not.
            closer = yield from probes.noise(point, spacing / _BAND, 0.0, self._space)
            is_noise = closer >= 2 * level / _BAND
        if not is_noise:
            self.wait *= 2
            return None
        if least <= self._limits.tolerance(first):
            return Verdict(Status.CONVERGED, f"the residual {least:.3g} met the tolerance")
        single = point.gx.astype(np.float32)
        if (
            not anywhere(self._space.comm, single != point.gx)
            and least <= NOISY_ULPS * np.finfo(single.dtype).eps * x_norm
        ):
            reason = "is at the rounding error of g, whose values have single precision"
            return Verdict(Status.CONVERGED, f"the residual {least:.3g} {reason}")
        message = (
            f"stagnated: g has noise of about {level:.1e}, and the best residual, {least:.3g}, "
            f"cannot reach the tolerance {tolerance:.3g}; "
            f"set atol={2 * max(level, least):.1e}, or compute g more accurately. "
            "If the map is slow, x may be off by far more than such a residual"
        )
        return Verdict(Status.STAGNATED, message)
