"""How far a converged x may be from the fixed point, and what the user should be told of it."""

import math
from collections.abc import Iterator, Sequence

from accel.result import Step
from accel.stopping.limits import Limits

_FAR = 100  # An error this many times what the tolerances allow is no longer what they suggest.
_AT_A_FOLD = 0.05  # There the error is the residual's root, and is estimated to be a part of that.

REPELS = (
    "This fixed point repels: the plain iteration, however damped, would move away from it. "
    "If g is the step of an optimizer, x is a saddle or the wrong kind of optimum."
)
NOT_ISOLATED = (
    "This fixed point is not isolated, or is held too weakly for the tolerance and the precision "
    "to tell. Which one a run finds then depends on its path. If it must be that of the plain "
    "iteration, use accel.Picard() with no memory, or iterate on unknowns that have one solution."
)
UNCHECKED = (
    "x meets the tolerance, but too few evaluations were left to check it. It may be far off, or "
    "a fixed point that the plain iteration would leave. To tell, raise max_evaluations."
)
UNVERIFIED = (
    "verify=True could not measure g′ at x, as g failed nearby, or the budget of evaluations or "
    "the memory was too small. The error is only estimated from the history."
)
NEAR_ZERO = "looked near zero"  # The second event of a probe that does


def error_from_history(steps: Sequence[Step], residual: float, way: float) -> float | None:
    """Return the residual over the least slope that the later steps have shown.

    A step's σ is ‖Δw‖/‖Δx‖, and so is the largest residual over the whole `way` from the start.
    The later steps are those with at least half of the digits that the run has gained since then.
    The slope toward zero counts only if the run ended on it: else zero is another fixed point.
    """
    if not way or not math.isfinite(residual):
        return None
    kept = (step for step in steps if step is steps[0] or _is_on_the_way(step))
    peak = max(kept, key=lambda step: step.residual if step.residual < math.inf else 0.0)
    late = math.sqrt(peak.residual) * math.sqrt(residual)
    slopes, is_late = [peak.residual / way], False
    last = next(step.evaluation for step in reversed(steps) if not _is_probe(step))
    for step in steps[peak.evaluation - 1 :]:
        is_late = is_late or step.residual <= late
        if is_late and step.sigma and (step.evaluation > last or NEAR_ZERO not in step.events):
            slopes.append(step.sigma)
    return residual / min(slopes) if min(slopes) else None


def _is_on_the_way(step: Step) -> bool:
    """Tell whether a step was neither undone nor a probe, which may lie anywhere."""
    return step.sigma is not None and not _is_probe(step)


def _is_probe(step: Step) -> bool:
    return bool(step.events) and step.events[0].startswith("checked")


def notable_share(limits: Limits) -> float:
    """Return the error that calls for a notice, over one that leaves half of the digits."""
    return _AT_A_FOLD if limits.for_derivative else 1.0


def on_error(
    error: float | None, way: float, size: float, limits: Limits, precision: float
) -> Iterator[str]:
    """Yield a notice if x, of this `size`, has under half of the digits that were asked for."""
    if error == math.inf:
        yield NOT_ISOLATED
        return
    rtol = max(limits.rtol, precision)
    scale = way or size  # A run that ends at its start has gained no digits, but x has some.
    suggested = limits.atol + rtol * scale
    allowed = _FAR * (limits.atol + limits.rtol * size) + precision * size
    notable = notable_share(limits) * math.sqrt(suggested) * math.sqrt(scale)
    if not (error and error > max(notable, allowed)):
        return
    cure = "compute in higher precision" if limits.rtol <= precision else "lower the tolerance"
    if limits.for_derivative:
        yield (
            f"x may be off by about {error:.1e}, as the fixed point is nearly singular. Its "
            f"derivative may be off by far more, and at a fold there is none. To tell, {cure}."
        )
    else:
        yield (
            f"x may be off by about {error:.1e}, though its residual is small, as the map is slow "
            f"to move it. It lies {way:.1e} from the start. If that is too much, {cure}."
        )
