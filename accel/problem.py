"""A user's operator as the driver and the accelerators see it: on flat vectors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.accelerators.base import Context
from accel.layout import ComplexValuesError, Layout
from accel.spaces import Array, Space
from accel.team import Health, Team

# What Python, NumPy and SciPy raise outside a function's domain. LinAlgError is a ValueError.
DOMAIN_ERRORS = (ArithmeticError, ValueError, RuntimeWarning)


class FlatProblem:
    """An operator with its start, its space and its feasible set, all checked."""

    def __init__(
        self,
        operator: Any,
        x0: Any,
        space: Space | None,
        bounds: tuple[Any, Any] | None,
        projection: Callable[[Any], Any] | None,
    ) -> None:
        if not callable(operator):
            raise TypeError(f"the operator must be callable, not {type(operator).__name__}")
        if x0 is None:
            if not offers(operator, "initial_guess"):
                raise TypeError("give x0, or an operator with an initial_guess() method")
            x0 = operator.initial_guess()
        if space is None and offers(operator, "space"):
            space = operator.space()
        if projection is not None and not callable(projection):
            raise TypeError(f"projection must be callable, not {type(projection).__name__}")
        if projection is None and offers(operator, "project"):
            projection = operator.project
        self.operator = operator
        self.layout = Layout(x0)
        self.space = self.layout.fit(space)
        self._projection = projection
        self._bounds = None if bounds is None else _flat_bounds(bounds, self.layout)
        self.x0 = self.layout.flatten(x0, "x0")
        if not math.isfinite(self.space.norm(self.x0)):
            raise ValueError("x0 has entries that are NaN or infinite")

    def feasible(self, x: Array) -> Array:
        """Return the point at which g is evaluated when an accelerator proposes x."""
        if self._projection is not None:
            projected = self._projection(self.layout.argument(x))
            x = self.layout.flatten(projected, "the projection of x").copy()
        if self._bounds is not None:
            x = np.clip(x, *self._bounds)
        return self.layout.representable(x)

    def evaluate(self, x: Array) -> Array | Exception:
        """Return g(x), valid until the next call, or the domain error that g raised."""
        try:
            value = self.operator(self.layout.argument(x))
        except DOMAIN_ERRORS as error:
            return error
        try:
            return self.layout.flatten(value, "g(x)")
        except ComplexValuesError as error:
            return error

    def context(self, team: Team, max_steps: int) -> Context:
        """Return what an accelerator may use of this problem."""
        operator, argument = self.operator, self.layout.argument

        def guarded(function: Callable[[], float]) -> float:
            failure = None
            try:
                with np.errstate(all="ignore"):
                    found = function()
            except DOMAIN_ERRORS as error:
                failure = error
            health = team.agree(Health.OUTSIDE_DOMAIN if failure else Health.WELL, failure)
            if health is Health.INTERRUPTED:
                raise KeyboardInterrupt
            if health is not Health.WELL:
                return math.nan
            if found is None or np.ndim(found):
                raise TypeError(f"a merit or its slope must be one number, not {found!r:.60}")
            return float(found)

        def merit(x: Array) -> float:
            return guarded(lambda: operator.merit(argument(self.feasible(x))))

        def slope(x: Array, direction: Array) -> Callable[[float], float]:
            along = operator.merit_slope(argument(x), argument(direction))
            return lambda t: guarded(lambda: along(t))

        return Context(
            space=self.space,
            size=self.layout.size,
            precision=self.layout.precision,
            max_steps=max_steps,
            merit=merit if offers(operator, "merit") else None,
            slope=slope if offers(operator, "merit_slope") else None,
        )


def offers(operator: Any, method: str) -> bool:
    """Tell whether `operator` has a capability, and not just a data attribute of that name."""
    return callable(getattr(operator, method, None))


def _flat_bounds(bounds: Any, layout: Layout) -> tuple[Array, Array]:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError("bounds must be a pair (lower, upper); either may be None")
    if isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds):
        raise TypeError("bounds must be the tuple (lower, upper), not a list with a pair for each")
    if layout.dtype.kind == "c":
        raise TypeError("bounds need a real x; give a projection for a complex one")
    sides = []
    for side, default in zip(bounds, (-np.inf, np.inf), strict=True):
        array = np.asarray(default if side is None else getattr(side, "array_r", side), float)
        if array.ndim:
            try:
                array = np.broadcast_to(array, layout.shape).reshape(-1)
            except ValueError:
                message = f"a bound has shape {array.shape}, but x has shape {layout.shape}"
                raise ValueError(message) from None
        sides.append(array)
    if not np.all(sides[0] <= sides[1]):
        raise ValueError("each lower bound must be a number no greater than its upper bound")
    return sides[0], sides[1]
