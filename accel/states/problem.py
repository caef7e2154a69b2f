"""A user's operator as the driver and the accelerators see it: on flat vectors."""

import copy
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, cast

import numpy as np

from accel.protocols import HasState
from accel.spaces import Array, Space
from accel.states.fidelity import Fidelity, Trial
from accel.states.gradients import DROPPED
from accel.states.layout import Layout
from accel.states.nodes import ComplexValuesError

Recoverable = type[Exception] | tuple[type[Exception], ...]


class FlatProblem:
    """An operator with its start, its space and its feasible set, all checked."""

    def __init__(
        self,
        operator: Any,
        x0: Any = None,
        space: Space | None = None,
        *,
        bounds: tuple[Any, Any] | None = None,
        projection: Callable[[Any], Any] | None = None,
        args: tuple[Any, ...] = (),
        merit: Callable[..., float] | None = None,
        recover: Recoverable = (),
    ) -> None:
        if not callable(operator):
            raise TypeError(f"the operator must be callable, not {type(operator).__name__}")
        if x0 is None:
            if not offers(operator, "initial_guess"):
                raise TypeError("give x0, or an operator with an initial_guess() method")
            x0 = operator.initial_guess()
        if space is None and offers(operator, "space"):
            space = operator.space()
        for name, function in {"projection": projection, "merit": merit}.items():
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        if not isinstance(args, tuple):
            raise TypeError(f"args must be a tuple, as in args=(a,), not {type(args).__name__}")
        if projection is None and offers(operator, "project"):
            projection = operator.project
        self.operator, self._args = operator, args
        measure = operator.merit if merit is None and offers(operator, "merit") else merit
        self.convex = merit is None and offers(operator, "merit_slope")
        self.has_merit, self._merit = measure is not None, cast(Any, measure)
        self.has_memory = offers(operator, "restore") and isinstance(operator, HasState)
        self.domain_errors = domain_errors(recover)
        self.layout = Layout(x0)
        shared = isinstance(space, Space) and space.comm is not None
        self.x0 = self.layout.start(x0, "x0", shared)
        self.space = self.layout.fit(space)
        self._projection = projection
        self.bounds = None if bounds is None else flat_bounds(bounds, self.layout)
        if not math.isfinite(self.space.norm(self.x0)):
            raise ValueError("x0 has entries that are NaN or infinite")
        self._is_free = projection is None and bounds is None and self.layout.holds_any_vector
        self._has_begun = False
        self._fidelity = Fidelity(self.layout, x0) if self.layout.has_extras else None
        self._check(x0, self.x0, "x0")

    @property
    def notices(self) -> list[str]:
        """What g puts into its state, and is not carried to the next step."""
        lost = [] if self._fidelity is None else self._fidelity.notices
        return [*lost, *[DROPPED] * self.layout.drops_gradients]

    def feasible(self, x: Array) -> Array:
        """Return the point at which g is evaluated when an accelerator proposes x."""
        if self._is_free:
            return x
        if self._projection is not None:
            projected = self._projection(self.layout.argument(x))
            x = self.layout.flatten(projected, "the projection of x").copy()
        if self.bounds is not None:
            x = np.clip(x, *self.bounds)
        return self.layout.representable(self.layout.closed(x))

    def evaluate(self, x: Array, extrapolated: bool = False) -> Array | Exception:
        """Return g(x), valid until the next call, or the domain error that g raised."""
        try:
            value = self.operator(self.layout.argument(x), *self._args)
        except self.domain_errors as error:
            return error
        except Exception as error:
            if extrapolated:
                error.add_note(
                    "accel: g raised this at a point that the accelerator chose. If it means that "
                    f"g is not defined there, give recover={type(error).__name__} to step back."
                )
            raise
        try:
            flat = self.layout.flatten(value, "g(x)")
        except ComplexValuesError as error:
            return error
        begun, self._has_begun = self._has_begun, True
        if self.layout.gaps is not None and not begun and np.isnan(flat).any():
            return ValueError("x0 has entries that are NaN, and g spreads them to others")
        if self._fidelity is not None:
            flat = flat.copy()  # A check may call g, which may reuse its buffer.
            try:
                self._check(value, flat, "g(x)")
            except self.domain_errors as error:  # The state's constructor refuses it.
                return error
        return flat

    def merit(self, x: Array) -> Any:
        """Return the merit of the feasible point nearest to x."""
        return self._merit(self.layout.argument(self.feasible(x)), *self._args)

    def merit_slope(self, x: Array, direction: Array) -> Any:
        """Return the convex merit's slope along a line, as a function."""
        argument = self.layout.argument
        return self.operator.merit_slope(argument(x), argument(direction), *self._args)

    def _check(self, value: Any, flat: Array, name: str) -> None:
        def g(x: Any) -> Array:
            with self.memory_kept():
                return self.layout.flatten(self.operator(x, *self._args), "g(x)").copy()

        def trial() -> Trial:  # On one rank alone, a call of g would wait for ever.
            alone = self.space.comm is None
            return g if alone and np.array_equal(self.feasible(flat), flat) else None

        if self._fidelity is not None:
            self._fidelity.check(value, flat, name, trial)

    @contextmanager
    def memory_kept(self) -> Iterator[None]:
        """Leave no trace, in an operator that remembers, of the evaluations made inside."""
        state = copy.deepcopy(self.operator.state()) if self.has_memory else None
        yield
        if state is not None:
            self.operator.restore(state)


def offers(operator: Any, method: str) -> bool:
    """Tell whether `operator` has a capability, and not just a data attribute of that name."""
    return callable(getattr(operator, method, None))


def domain_errors(recover: Any = ()) -> tuple[type[Exception], ...]:
    """Return what is raised outside a function's domain. NumPy's LinAlgError is a ValueError."""
    classes = tuple(recover) if isinstance(recover, tuple | list) else (recover,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in classes):
        raise TypeError(
            f"recover must name exception classes such as RuntimeError, not {recover!r}"
        )
    linalg = sys.modules.get("torch.linalg")
    singular = (linalg.LinAlgError,) if linalg else ()
    return ArithmeticError, ValueError, RuntimeWarning, *singular, *classes


def flat_bounds(bounds: Any, layout: Layout) -> tuple[Array, Array]:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError("bounds must be a pair (lower, upper); either may be None")
    if isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds):
        raise TypeError("bounds must be the tuple (lower, upper), not a list with a pair for each")
    if layout.complex:
        raise TypeError("bounds need a real x; give a projection for a complex one")
    sides = []
    for side, default in zip(bounds, (-np.inf, np.inf), strict=True):
        if side is None or isinstance(side, Real):
            sides.append(np.asarray(default if side is None else side, float))
        else:
            sides.append(layout.spread(side, "a bound", default))
    if not np.all(sides[0] <= sides[1]):
        raise ValueError("each lower bound must be a number no greater than its upper bound")
    return _inwards(sides[0], 1, layout), _inwards(sides[1], -1, layout)


def _inwards(bound: Array, direction: int, layout: Layout) -> Array:
    """Move a bound to a number that x's own precision has, and that is not outside it."""
    if layout.precision == np.finfo(float).eps:
        return bound
    bound = np.broadcast_to(bound, layout.size).copy()
    rounded = layout.representable(bound)
    with np.errstate(invalid="ignore"):
        nudged = layout.representable(bound + direction * 0.51 * layout.precisions * np.abs(bound))
        return np.where(direction * (rounded - bound) < 0, nudged, rounded)
