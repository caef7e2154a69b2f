"""`accel.sensitivity`, which needs nothing but values of g."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from accel.derivatives.arguments import SMALL, Changes
from accel.derivatives.neighbourhood import Neighbourhood
from accel.derivatives.solving import LINEAR, attempted, failure
from accel.spaces import Array, Space
from accel.states.gradients import DROPPED
from accel.states.layout import Layout
from accel.stopping.limits import Limits

_MOST_ROUNDS, _LEAST_GAIN = 4, 1e-2
_NO_FIXED_POINT, _KINK = 1e-3, 1e-2


def sensitivity(
    operator: Callable[..., Any],
    x: Any,
    args: tuple[Any, ...],
    changes: tuple[Any, ...],
    *,
    max_evaluations: int = 1000,
) -> Any:
    """Return the change of the fixed point x, to first order, for these changes of the arguments.

    Derivatives of g are taken by finite differences, whose steps are searched for. The answer is
    checked against g, and has about seven digits if g and x are exact to rounding.

    Args:
        operator: The map, called as ``g(x, *args)``.
        x: Its fixed point, of any kind that `accel.solve` takes. The change is of the same kind.
        args: The arguments for which x is one.
        changes: For each argument None, or a change of its shape. A part that is left out does not
            change. A change of 1 in one number gives the derivative by that number.
        max_evaluations: The most steps for the linear problem, at two calls of g each.

    Warns:
        UserWarning: If g has a kink at x, or is too rough for the differences to be sure.

    Raises:
        ValueError: x is no fixed point, or g is not defined around it.
        ConvergenceError: The linear problem was not solved, as at a fold.
    """
    layout, varied = Layout(x, "x"), Changes(args, changes)
    flat = layout.start(x, "x", shared=False).copy()
    space, change, doubt = layout.fit(None), np.zeros_like(flat), _Doubt(0.0, False)
    precision = max(layout.precision, varied.precision)
    for direction in varied.directions(space.comm):
        g = Neighbourhood(operator, layout, flat, direction, precision)
        part, own = _change_along(g, direction.time, max_evaluations)
        change += part
        doubt = _Doubt(max(doubt.share, own.share), doubt.has_kink or own.has_kink)
    if layout.drops_gradients:
        warnings.warn(DROPPED, stacklevel=2)
    if doubt.has_kink:
        message = "g has a kink at x, or is noisy. An increase and a decrease may move x unequally."
        warnings.warn(message, stacklevel=2)
    elif doubt.share:
        amount = "100% or more" if doubt.share >= 1 else f"{100 * doubt.share:.2g}%"
        message = (
            f"The change of x may be off by {amount}, as g is noisy or nearly singular. Solving "
            "for x to a lower tolerance may help."
        )
        warnings.warn(message, stacklevel=2)
    return layout.answer(change)


class _Doubt(NamedTuple):
    """A relative error, if it is worth telling, and whether g is not smooth."""

    share: float
    has_kink: bool


def _change_along(g: Neighbourhood, time: float, budget: int) -> tuple[Array, _Doubt]:
    norm, change, drive = g.space.norm, np.zeros_like(g.x), g.drive
    scale, size = norm(drive.value), norm(g.x / g.units)
    if norm(g.w) > _NO_FIXED_POINT * max(size, time * scale):
        residual = norm(g.w * g.units)
        raise ValueError(f"x is no fixed point of g for these args: its residual is {residual:.3g}")
    left, rtol, gain = drive, g.goal, 0.0
    for _ in range(_MOST_ROUNDS):  # Iterative refinement, as only `slope` searches for its step
        correction = _linear_solution(g, left.value, Limits(rtol, 0.0, budget))
        change += correction
        gain = max(gain, norm(correction) / (norm(left.value) or 1))
        left, rtol = g.slope(change, drive.step, scale), _LEAST_GAIN / 10
        if norm(left.value) <= max(2 * left.error, 10 * g.goal * scale):
            break
    unsure = norm(left.value) + 10 * (left.error + g.goal * scale)
    if (more := g.unfelt(change)) and 10 * more.error < norm(more.value) < unsure:
        change += _linear_solution(g, more.value, Limits(g.goal, 0.0, budget))
    least = g.goal * size / time  # A change below this is none.
    share, notable = (
        gain * (norm(left.value) + left.error) / (max(norm(change), least) or 1),
        math.sqrt(g.goal),
    )
    # The error of x itself shifts g′, and so the change. That is what spoils it near a fold.
    shift = gain * left.bend / (norm(change) or math.inf) ** 2
    if shift * gain * norm(g.w) > notable:
        share += shift * norm(_linear_solution(g, g.w, Limits(rtol, 0.0, budget)))
    has_kink = max(left.kink, drive.kink) > _KINK * max(scale, SMALL**2 * size / time)
    is_notable = share > notable and norm(change) > least
    return change * g.units, _Doubt(share * is_notable, has_kink)


def _linear_solution(g: Neighbourhood, drive: Array, limits: Limits) -> Array:
    """Solve v = g′·v + drive. The noise of the differences may end that early, which will do."""
    space = Space(1.0, comm=g.space.comm)  # With a weight, no entry is judged by its own size.
    result = attempted(lambda v: g.times(v) + drive, np.zeros_like(drive), limits, space)
    if not result.converged and not result.residual <= _LEAST_GAIN * result.residuals[0]:
        raise failure(result, LINEAR)
    return np.asarray(result.x)
