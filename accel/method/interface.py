"""One run of an accelerator, as the driver sees it: on flat vectors, with the residual at hand."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from accel.spaces import Array, Space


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
        preconditioned: Whether the points are those of x + H·(g(x) − x), where a `Memory` has
            made H. The run is then guarded from outside, and full steps are best.
    """

    space: Space
    size: int
    precision: float
    max_steps: int | None = None
    signs: bool = False
    merit: Callable[[Array], float] | None = None
    slope: Callable[[Array, Array], Callable[[float], float]] | None = None
    preconditioned: bool = False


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
        """Set the saved attributes. Those that `state` lacks stay as they are."""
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


def plain_step(point: Point, damping: float = 1.0) -> Array:
    """Return x + β·w as a new array; for β = 1, exactly g(x)."""
    return point.gx.copy() if damping == 1 else point.x + damping * point.w


def ratio(numerator: float, denominator: float) -> float | None:
    """Return the quotient, or None if it has no finite value."""
    quotient = numerator / denominator if denominator else math.nan
    return quotient if math.isfinite(quotient) else None
