"""The protocol of accelerators that see all that the driver knows, bundled or not.

A `Strategy` is a configuration. For each run it makes a `Method`, which works on flat vectors and
reuses the residual that the driver has computed. Adapters join these to plain steppers.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from accel.protocols import Accelerator, HasState, Stepper
from accel.spaces import Array, Space
from accel.states.fidelity import Fidelity
from accel.states.layout import Layout


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a method may know of the problem.

    Attributes:
        space: The inner product. Take every product with it.
        size: This rank's real unknowns.
        precision: The rounding unit of x.
        max_steps: The budget of evaluations, if there is one.
        signs: Whether the entries are the user's own real numbers, whose signs may matter.
        merit: The merit function, if there is one. It gives NaN outside its domain.
        slope: If the merit is convex, ``slope(x, d)`` is t ↦ d/dt merit(x + t·d).
    """

    space: Space
    size: int
    precision: float
    max_steps: int | None = None
    signs: bool = False
    merit: Callable[[Array], float] | None = None
    slope: Callable[[Array, Array], Callable[[float], float]] | None = None


class Point(NamedTuple):
    """An evaluation, with w = g(x) − x. A method may keep x; it must copy gx and w to keep them."""

    x: Array
    gx: Array
    w: Array
    norm: float


# Evaluates g once more, outside the iteration. It gives None if g fails or may not be called.
Probe = Callable[[Array], Point | None]


class Move(NamedTuple):
    """The next point, in an array that nobody will change, and how it was found (see `Step`)."""

    x: Array
    gain: float | None = None
    sigma: float | None = None
    depth: int = 0
    damping: float | None = None
    events: tuple[str, ...] = ()


class Saved:
    """An object whose attributes named in `saved` go into checkpoints, under those names."""

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        """Return the saved attributes."""
        values = {name: getattr(self, name) for name in self.saved}
        return {k: v.state() if isinstance(v, Saved) else v for k, v in values.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Set the saved attributes. Those that an older checkpoint lacks stay as they are."""
        for name in filter(state.__contains__, self.saved):
            current = getattr(self, name)
            if isinstance(current, Saved):
                current.restore(state[name])
            else:
                setattr(self, name, state[name])


class Method(Saved, ABC):
    """One run of a strategy. Checkpoints hold the attributes that `saved` names.

    Those may be numbers, strings, None, arrays, lists and dicts of those, or a `History`.
    """

    can_be_saved = True

    @abstractmethod
    def advance(self, point: Point) -> Move:
        """Choose the next point, given the evaluation of the last one."""

    def retreat(self) -> Move | None:
        """Choose another point, as g failed at the last one; None gives up."""
        return None

    def repels(self, point: Point, probe: Probe) -> bool:
        """Tell whether the plain iteration is known to leave the fixed point that ends the run."""
        return False


class Strategy(ABC):
    """An immutable configuration. It is an `accel.Accelerator`, by way of `start_method`."""

    def start(self, space: Space | None = None) -> "LoopStepper":
        """Begin a run, for a caller who owns the loop: ``x = stepper.step(x, g(x))``."""
        return LoopStepper(self.start_method, space)

    @abstractmethod
    def start_method(self, context: Context) -> Method:
        """Begin a run."""


class LoopStepper:
    """A method behind the `Stepper` protocol, for any kind of x that `accel.solve` takes."""

    def __init__(self, make: Callable[[Context], Method], space: Space | None) -> None:
        self.start_method, self._space = make, space
        self._run: tuple[Layout, Space, Method] | None = None
        self._fidelity: Fidelity | None = None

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
            self._run = layout, space, self.start_method(context)
        layout, space, method = self._run
        flat, image = layout.flatten(x, "this x").copy(), layout.flatten(gx, "g(x)")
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
    if isinstance(accelerator, type) or not isinstance(accelerator, Accelerator):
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
