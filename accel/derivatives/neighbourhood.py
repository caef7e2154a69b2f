"""Derivatives of g near a fixed point by finite differences, with each unknown in its own unit."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.derivatives.arguments import Direction, reach, sizes_for
from accel.derivatives.differences import Slope, slope_at_zero
from accel.spaces import Array, Mask
from accel.states.layout import Layout
from accel.states.problem import domain_errors
from accel.system.mpi import anywhere

_UNDEFINED = "g is not defined on both sides of x and these args, so x has no derivative there"
_COARSE = 1e-2  # Of an argument. If g feels such a change and no finer one, it has steps.
_LINEAR = 1e-3


class Neighbourhood:
    """g near x, and along a direction of arguments.

    Attributes:
        units: The size of each unknown. All vectors but `x` are in these.
        w: The residual at x.
        drive: How fast g changes along the direction.
        goal: The relative error that a difference can reach.
    """

    def __init__(
        self,
        operator: Callable[..., Any],
        layout: Layout,
        x: Array,
        direction: Direction,
        precision: float,
    ) -> None:
        self._operator, self._layout, self.x, self._direction = operator, layout, x, direction
        self.space, self._precision = layout.fit(None), precision
        self._step = self._x_step = precision ** (1 / 3)
        self.goal = 100 * self._step**2
        self._gx = layout.flatten(operator(layout.argument(x), *direction.at(0)), "g(x)").copy()
        if not math.isfinite(self.space.norm(self._gx)):
            raise ValueError("x or g(x) has entries that are NaN or infinite")
        if self._stands_for_zero():
            self.x = self._gx = np.zeros_like(x)
        else:
            self._zero_the_vanishing()
        # An entry is as large as the terms that it is made of, even if they cancel.
        shares = self._step * np.random.default_rng(0).uniform(-1, 1, len(x))
        near = self._value(self.x * (1 + shares), 0.0)
        terms = 0.0 if near is None else np.abs(near - self._gx) / self._step
        self.units = sizes_for(np.maximum(np.abs(self.x), terms), self.space.comm)
        self.drive = self._drive()
        self.w = (self._gx - self.x) / self.units

    def times(self, v: Array) -> Array:
        """Return g′·v."""
        if not (length := self._x_step * reach(v, self.space.comm)) < math.inf:
            return np.zeros_like(v)
        ahead, behind = (self._value(self.x + t * self.units * v, 0.0) for t in (length, -length))
        if ahead is None or behind is None:
            raise ValueError(_UNDEFINED)
        return np.asarray((ahead - behind) / (2 * length * self.units))

    def slope(
        self, v: Array, step: float, scale: float = 0.0, pace: float = 1.0, only: Mask | bool = True
    ) -> Slope:
        """Return how fast the residual changes, as x moves at the rate v and args at `pace`."""
        norm = self.space.norm
        size = norm(self._gx / self.units)

        def change(t: float) -> Array | None:
            found = self._value(self.x + t * self.units * v, pace * t)
            return None if found is None else only * ((found - self._gx) / self.units - t * v)

        def noise(found: Array) -> float:
            return self._precision * (size + norm(found))

        found = slope_at_zero(
            change, step, norm, noise, lambda own: self.goal * (scale or norm(own))
        )
        if found is None:
            raise ValueError(_UNDEFINED)
        return found

    def unfelt(self, v: Array) -> Slope | None:
        """Return that `slope` for the entries that are too large to feel the `drive`'s step."""
        is_numb = np.abs(v) * self.drive.step < self._step**2
        direction = self._direction
        if direction.longer <= direction.time or not anywhere(self.space.comm, is_numb):
            return None
        try:
            return self.slope(v, self._step * direction.longer, only=is_numb)
        except ValueError:
            return None

    def _stands_for_zero(self) -> bool:
        """Tell whether x is only the error of a solution at zero, where g is still linear."""
        norm, x, gx = self.space.norm, self.x, self._gx
        if not norm(gx - x) > _LINEAR * norm(x) or (near := self._value(_LINEAR * x, 0.0)) is None:
            return False
        return norm(near / _LINEAR - gx) <= _LINEAR * norm(gx - x)

    def _zero_the_vanishing(self) -> None:
        """Do the same for single entries, as of a species that dies out."""
        x, gx, comm = self.x, self._gx, self.space.comm
        chosen = np.abs(gx - x) > _LINEAR * np.abs(x)
        if not anywhere(comm, chosen):
            return
        if (near := self._value(np.where(chosen, _LINEAR * x, x), 0.0)) is None:
            return
        chosen &= np.abs(near / _LINEAR - gx) <= _LINEAR * np.abs(gx - x)
        if anywhere(comm, chosen) and (value := self._value(x * ~chosen, 0.0)) is not None:
            self.x, self._gx = x * ~chosen, value

    def _drive(self) -> Slope:
        """Return the `drive`, and let it correct the `units` and the step in x.

        A number that is all but zero says nothing of its natural size. So an argument is also
        tried at a size of 1, and an unknown is given the size of the longest step that works.
        """
        still, direction, norm = np.zeros_like(self.x), self._direction, self.space.norm
        found = self.slope(still, self._step * direction.time)
        if not norm(found.value) and direction.longer > direction.time:
            found = self.slope(still, self._step * direction.longer)
        if not (scale := norm(found.value)):
            ahead, behind = (
                self._value(self.x, sign * _COARSE * direction.time) for sign in (1, -1)
            )
            gap = 0.0 if ahead is None or behind is None else norm((ahead - behind) / self.units)
            return found._replace(kink=math.inf) if gap > self._step else found
        step = self.slope(found.value, found.step, scale).step
        gains = np.maximum(np.abs(found.value) * min(step / self._step, direction.longer), 1.0)
        self.units, value = self.units * gains, found.value / gains
        length, share = reach(value, self.space.comm), norm(value) / scale
        self._x_step = self.slope(value, self._step * length, norm(value), pace=0).step / length
        return found._replace(value=value, error=share * found.error, kink=share * found.kink)

    def _value(self, x: Array, time: float) -> Array | None:
        try:
            with np.errstate(all="ignore"):
                value = self._operator(self._layout.argument(x), *self._direction.at(time))
                flat = self._layout.flatten(value, "g(x)").copy()
        except domain_errors():
            return None
        return flat if math.isfinite(self.space.norm(flat)) else None
