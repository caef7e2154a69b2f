"""A strategy is a configuration that makes a `Method`. Adapters join these to plain steppers."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.method.interface import Context, Method, Move, Point
from accel.method.memory_use import MemoryBase, use_of
from accel.protocols import Accelerator, HasState, Stepper
from accel.spaces import Space
from accel.states.fidelity import Fidelity
from accel.states.gradients import DROPPED
from accel.states.layout import Layout


class Strategy(ABC):
    """An immutable configuration. It is an `accel.Accelerator`, by way of `start_method`."""

    def start(
        self, space: Space | None = None, *, memory: MemoryBase | None = None
    ) -> "LoopStepper":
        """Begin a run, for a caller who owns the loop: ``x = stepper.step(x, g(x))``.

        A `memory` learns from this run when the next one begins.
        """
        return LoopStepper(self.start_method, space, memory)

    @abstractmethod
    def start_method(self, context: Context) -> Method:
        """Begin a run."""


class LoopStepper:
    """A method behind the `Stepper` protocol, for any kind of x that `accel.solve` takes."""

    def __init__(
        self,
        make: Callable[[Context], Method],
        space: Space | None,
        memory: MemoryBase | None = None,
    ) -> None:
        self.start_method, self._space, self._memory = make, space, memory
        self._run: tuple[Layout, Space, Method] | None = None
        self._fidelity: Fidelity | None = None
        self._has_warned = False

    def step(self, x: Any, gx: Any, /) -> Any:
        """Return the next point as a new object. Neither argument is changed or kept."""
        if x is gx and isinstance(x, np.ndarray):
            raise ValueError("x and g(x) are one array, so g overwrote x; call g(x.copy())")
        if self._run is None:
            layout = Layout(x, "x")
            layout.start(x, "x", getattr(self._space, "comm", None) is not None)
            space = layout.fit(self._space)
            self._fidelity = Fidelity(layout, x) if layout.has_extras else None
            context = Context(space=space, size=layout.size, precision=layout.precision)
            own, make = use_of(self._memory, layout, context), self.start_method
            self._run = layout, space, make(context) if own is None else own.method(make, context)
        layout, space, method = self._run
        flat, image = layout.flatten(x, "this x").copy(), layout.flatten(gx, "g(x)")
        if layout.drops_gradients and not self._has_warned:
            self._has_warned = True
            warnings.warn(DROPPED, stacklevel=2)
        if self._fidelity is not None:
            self._fidelity.check(gx, image, "g(x)", lambda: None)
            while self._fidelity.notices:
                warnings.warn(self._fidelity.notices.pop(0), stacklevel=2)
        with np.errstate(all="ignore"):
            w = image - flat
            norm = space.norm(w)
            move = method.advance(Point(flat, image, w, norm)) if math.isfinite(norm) else None
            move = move or method.retreat()
        if move is None:
            raise FloatingPointError("x or g(x) has entries that are NaN or infinite")
        return layout.answer(move.x)


class _Foreign(Method):
    """Somebody else's stepper, as a method."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self.can_be_saved = stepper, isinstance(stepper, HasState)

    def advance(self, point: Point) -> Move:
        proposal = self._stepper.step(point.x.copy(), point.gx.copy())
        name = f"the value of {type(self._stepper).__name__}.step"
        return Move(Layout(point.x).flatten(proposal, name).copy())

    def state(self) -> dict[str, Any]:
        return self._saveable().state()

    def restore(self, state: dict[str, Any]) -> None:
        self._saveable().restore(state)

    def _saveable(self) -> HasState:
        if not isinstance(self._stepper, HasState):
            name = type(self._stepper).__name__
            raise TypeError(f"checkpoints need state() and restore() methods on {name}")
        return self._stepper


def method_of(accelerator: Accelerator, context: Context) -> Method:
    """Start any accelerator on flat vectors."""
    if isinstance(accelerator, type) or not isinstance(accelerator, (Strategy, Accelerator)):
        raise TypeError(
            f"accelerator must be an object such as accel.Anderson(), not {accelerator!r}"
        )
    stepper = accelerator.start(context.space)
    if isinstance(stepper, LoopStepper):
        method = stepper.start_method(context)
        if not isinstance(method, Method):
            raise TypeError(f"{type(accelerator).__name__}.start_method() must return a Method")
        return method
    if not isinstance(stepper, Stepper):
        raise TypeError(f"{type(accelerator).__name__}.start() must return an object with step()")
    return _Foreign(stepper)
