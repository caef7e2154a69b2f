"""Diagonal scaling: restarting a method in a norm that weighs each unknown by its own size."""

import dataclasses
import functools
from typing import Any

from accel.method.interface import Context, Method, Move, Point
from accel.method.memory_use import MemoryUse
from accel.method.probing import Probing, ProbingMethod, stability_of, transformed
from accel.method.strategy import method_of
from accel.protocols import Accelerator
from accel.spaces import Array, Space


class ScaledMethod:
    """Any accelerator's run, in the norm that is in use. Its moves are checked.

    Attributes:
        weights: Those of the norm, or None while it is the problem's own.
    """

    def __init__(
        self, accelerator: Accelerator, context: Context, use: MemoryUse | None = None
    ) -> None:
        self._accelerator, self._context, self._use = accelerator, context, use
        self._space, self._shape = context.space, (context.size,)
        self._method = self._started(context)
        self.weights: Array | None = None

    def rescale(self, weights: Array | None) -> None:
        """Start the accelerator afresh, in the norm with these weights or in the problem's own."""
        del self._method  # Its memory is freed before the next one's is taken.
        self.weights, own = weights, self._context.space
        self._space = own if weights is None else Space(weights, comm=own.comm)
        context = dataclasses.replace(self._context, space=self._space)
        self._method = self._started(context)

    def advance(self, point: Point) -> Move:
        """See `Method`."""
        move = self._method.advance(point if self.weights is None else self._measured(point))
        return self._checked(move, point)

    def retreat(self) -> Move | None:
        """See `Method`."""
        move = self._method.retreat()
        return None if move is None else self._checked(move, None)

    def arrive(self, point: Point) -> float:
        """See `ProbingMethod`."""
        return self._method.arrive(point) if isinstance(self._method, ProbingMethod) else 0.0

    def stability(self, point: Point) -> Probing[bool]:
        """Tell whether the fixed point that ends the run repels."""
        asking = stability_of(self._method, self._measured(point))
        return transformed(asking, lambda x: x, self._measured)

    @property
    def checks_its_answer(self) -> bool:
        """See `ProbingMethod`."""
        return isinstance(self._method, ProbingMethod) and self._method.checks_its_answer

    def is_asking(self) -> bool:
        """See `ProbingMethod`."""
        return isinstance(self._method, ProbingMethod) and self._method.is_asking()

    def trusts_the_loop(self) -> bool:
        """See `ProbingMethod`. One that was rescaled has seen only the end of the run."""
        method = self._method
        return self.weights is not None or (
            isinstance(method, ProbingMethod) and method.trusts_the_loop()
        )

    def state(self) -> dict[str, Any]:
        """Return the weights, and what the method saves."""
        memory = {} if self._use is None else {"memory": self._use.state()}
        return {"weights": self.weights, "method": self._method.state(), **memory}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned. Without a method's state, it starts a new window."""
        if self._use is not None and "memory" in state:
            self._use.restore(state["memory"])
            self.rescale(None)
        if state["weights"] is not None:
            self.rescale(state["weights"])
        if state["method"] is not None:
            self._method.restore(state["method"])

    def _started(self, context: Context) -> Method:
        make = functools.partial(method_of, self._accelerator)
        return make(context) if self._use is None else self._use.method(make, context)

    def _measured(self, point: Point) -> Point:
        return point if self.weights is None else point._replace(norm=self._space.norm(point.w))

    def _checked(self, move: Move, point: Point | None) -> Move:
        """Refuse what is no move, and copy a point that the next evaluation would overwrite."""
        if not isinstance(move, Move) or getattr(move.x, "shape", None) != self._shape:
            name = type(self._accelerator).__name__
            raise TypeError(f"a step of {name} must be a Move with an x of shape {self._shape}")
        borrowed = point is not None and (move.x is point.gx or move.x is point.w)
        if borrowed or move.x.base is not None:
            return move._replace(x=move.x.copy())
        return move
