"""`accel.sensitivity`, which needs nothing but values of g."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.derivatives.differences import Slope, slope_at_zero
from accel.derivatives.solving import LINEAR, attempted, failure
from accel.spaces import Array, Space
from accel.states.layout import Layout
from accel.states.problem import DOMAIN_ERRORS
from accel.stopping.limits import Limits
from accel.system.mpi import largest

_SMALL = 1e-3  # Of the largest entry, as the size of one that is zero
_MOST_ROUNDS, _LEAST_GAIN = 4, 1e-2
_NO_FIXED_POINT, _KINK = 1e-3, 1e-2
_UNDEFINED = "g is not defined on both sides of x and these args, so x has no derivative there"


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
    g = _Neighbourhood(operator, x, args, changes)
    if not g.time < math.inf:
        return g.layout.answer(np.zeros_like(g.x))
    norm, change = g.space.norm, np.zeros_like(g.x)
    drive = left = g.drive()
    if norm(g.w) > _NO_FIXED_POINT * max(norm(g.x / g.units), g.time * norm(drive.value)):
        size = norm(g.w * g.units)
        raise ValueError(f"x is no fixed point of g for these args: its residual is {size:.3g}")
    rtol, error = g.goal, math.inf
    for _ in range(_MOST_ROUNDS):  # Iterative refinement, as only `slope` searches for its step
        correction = _linear_solution(g, left.value, Limits(rtol, 0.0, max_evaluations))
        change += correction
        gain = norm(correction) / (norm(left.value) or 1)
        left, rtol = g.slope(change, drive.step, norm(drive.value)), _LEAST_GAIN / 10
        error = max(gain, norm(change) / (norm(drive.value) or 1)) * (norm(left.value) + left.error)
        if norm(left.value) <= max(2 * left.error, 10 * g.goal * norm(drive.value)):
            break
    size = max(norm(change), _SMALL * norm(g.x / g.units) / g.time)
    if max(left.kink, drive.kink) > _KINK * max(norm(drive.value), _SMALL * size):
        message = "g has a kink at x, or is noisy. An increase and a decrease may move x unequally."
        warnings.warn(message, stacklevel=2)
    elif error > math.sqrt(g.goal) * size:
        message = (
            f"The change of x may be off by {100 * error / size:.2g}%, as g is too noisy or too "
            "nearly singular for finite differences."
        )
        warnings.warn(message, stacklevel=2)
    return g.layout.answer(change * g.units)


def _linear_solution(g: "_Neighbourhood", drive: Array, limits: Limits) -> Array:
    """Solve v = g′·v + drive. The noise of the differences may end that early, which will do."""
    space = Space(1.0, comm=g.space.comm)  # With a weight, no entry is judged by its own size.
    result = attempted(lambda v: g.times(v) + drive, np.zeros_like(drive), limits, space)
    if not result.converged and not result.residual <= _LEAST_GAIN * result.residuals[0]:
        raise failure(result, LINEAR)
    return np.asarray(result.x)


class _Neighbourhood:
    """g near x and the arguments, with each unknown in its own unit.

    Attributes:
        time: The multiple of the changes that would alter some argument by its own size.
        goal: The relative error that a difference can reach.
    """

    def __init__(
        self, operator: Callable[..., Any], x: Any, args: tuple[Any, ...], changes: tuple[Any, ...]
    ) -> None:
        if not (isinstance(args, tuple) and isinstance(changes, tuple)) or len(args) != len(
            changes
        ):
            raise TypeError("args and changes must be tuples of one length; None is no change")
        self._operator, self._args, self.layout = operator, args, Layout(x, "x")
        self.x, self.space = self.layout.start(x, "x", shared=False).copy(), self.layout.fit(None)
        self._varied, self.time, precision = {}, math.inf, self.layout.precision
        self._longer = math.inf  # The `time` if no argument were smaller than 1
        for place, (argument, change) in enumerate(zip(args, changes, strict=True)):
            if change is not None:
                own = Layout(argument, f"args[{place}]")
                value = own.start(argument, f"args[{place}]", shared=False).copy()
                name = f"changes[{place}]"
                rate = (
                    own.flatten(change, name).copy()
                    if own.complex
                    else own.spread(change, name, 0.0)
                )
                if not np.isfinite(rate).all():
                    raise ValueError(f"changes[{place}] has entries that are NaN or infinite")
                self._varied[place], precision = (own, value, rate), max(precision, own.precision)
                self.time = min(self.time, self._reach(rate / self._sizes(np.abs(value))))
                self._longer = min(self._longer, self._reach(rate / np.maximum(np.abs(value), 1)))
        self._step, self._precision = precision ** (1 / 3), precision
        self.goal = 100 * self._step**2
        self._gx = self.layout.flatten(operator(self.layout.argument(self.x), *args), "g(x)").copy()
        if not math.isfinite(self.space.norm(self._gx)):
            raise ValueError("x or g(x) has entries that are NaN or infinite")
        # An entry is as large as the terms that it is made of, even if they cancel.
        shares = self._step * np.random.default_rng(0).uniform(-1, 1, len(self.x))
        near = self._value(self.x * (1 + shares), 0.0)
        terms = 0.0 if near is None else np.abs(near - self._gx) / self._step
        self.units = self._sizes(np.maximum(np.abs(self.x), terms))
        self.w = (self._gx - self.x) / self.units

    def times(self, v: Array) -> Array:
        """Return g′·v."""
        if not (length := self._step * self._reach(v)) < math.inf:
            return np.zeros_like(v)
        ahead, behind = (self._value(self.x + t * self.units * v, 0.0) for t in (length, -length))
        if ahead is None or behind is None:
            raise ValueError(_UNDEFINED)
        return np.asarray((ahead - behind) / (2 * length * self.units))

    def drive(self) -> Slope:
        """Return how fast g changes as the arguments do, and let that correct the `units`.

        A number that is all but zero says nothing of its natural size. So an argument is also
        tried at a size of 1, and an unknown is given the size of the longest step that works.
        """
        still = np.zeros_like(self.x)
        found = self.slope(still, self._step * self.time)
        if not self.space.norm(found.value) and self._longer > self.time:
            found = self.slope(still, self._step * self._longer)
        if not (scale := self.space.norm(found.value)):
            return found
        step = self.slope(found.value, found.step, scale).step
        gains = np.maximum(np.abs(found.value) * min(step / self._step, self._longer), 1.0)
        self.units, self.w = self.units * gains, self.w / gains
        share = self.space.norm(found.value / gains) / scale
        return Slope(found.value / gains, share * found.error, share * found.kink, found.step)

    def slope(self, v: Array, step: float, scale: float = 0.0) -> Slope:
        """Return how fast the residual changes as the arguments do, if x moves at the rate v."""

        def change(t: float) -> Array | None:
            found = self._value(self.x + t * self.units * v, t)
            return None if found is None else (found - self._gx) / self.units - t * v

        norm = self.space.norm
        size = norm(self._gx / self.units)

        def noise(found: Array) -> float:
            return self._precision * (size + norm(found))

        found = slope_at_zero(
            change, step, norm, noise, lambda own: self.goal * (scale or norm(own))
        )
        if found is None:
            raise ValueError(_UNDEFINED)
        return found

    def _value(self, x: Array, time: float) -> Array | None:
        args = list(self._args)
        for place, (own, value, rate) in self._varied.items() if time else ():
            args[place] = own.argument(value + time * rate)
        try:
            with np.errstate(all="ignore"):
                value = self._operator(self.layout.argument(x), *args)
                flat = self.layout.flatten(value, "g(x)").copy()
        except DOMAIN_ERRORS:
            return None
        return flat if math.isfinite(self.space.norm(flat)) else None

    def _reach(self, rates: Array) -> float:
        most = largest(self.space.comm, np.abs(rates))
        return 1 / most if most else math.inf

    def _sizes(self, sizes: Array) -> Array:
        return np.where(sizes > 0, sizes, _SMALL * largest(self.space.comm, sizes) or 1.0)
