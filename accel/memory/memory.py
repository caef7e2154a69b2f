"""`accel.Memory`, and one run's use of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from accel.memory.method import MemoryMethod
from accel.memory.monitor import RitzMonitor
from accel.memory.secants import Secants
from accel.method.interface import Context, Method
from accel.method.memory_use import MemoryBase, MemoryUse
from accel.spaces import global_size
from accel.states.layout import Layout
from accel.system.memory import require_memory
from accel.system.mpi import anywhere, largest
from accel.system.options import check_integer

_VERSION = 1
_MOST_PAIRS, _LEAST_PAIRS = 200, 10
_MOST_NUMBERS = 2**26  # In the steps, and again in the changes: a gigabyte in all


class Memory(MemoryBase):
    """What related solves have learned of g′. Give the same one to each, as ``memory=``.

    It speeds up a solve whose map is like the last ones, and is left aside while the maps turn out
    to be unrelated. It can be copied and pickled.

    Args:
        pairs: The most steps to remember, at two vectors each. By default 200, or fewer for a very
            small x, or as many as fit in a gigabyte.
    """

    def __init__(self, pairs: int | None = None) -> None:
        if pairs is not None:
            check_integer("pairs", pairs, 1)
        self._pairs = pairs
        self.clear()

    def clear(self) -> None:
        """Forget everything. The next solve may have an x of another shape."""
        self._secants: Secants | None = None
        self._shape = ""
        self._pending: RitzMonitor | None = None  # Of a run that has not said how it ended

    def __repr__(self) -> str:
        return f"<accel.Memory of {0 if self._secants is None else len(self._secants.ages)} pairs>"

    def __getstate__(self) -> dict[str, Any]:
        self._learn()
        return self._state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError("this Memory was saved by a later version of accel")
        self._pairs, self._shape, self._pending = state["pairs"], state["shape"], None
        self._secants = state["secants"] and Secants.from_state(state["secants"], state["capacity"])

    def _state(self) -> dict[str, Any]:
        secants = self._secants
        return {
            "version": _VERSION, "pairs": self._pairs, "shape": self._shape,
            "secants": secants and secants.state(), "capacity": secants and len(secants.changes),
        }  # fmt: skip

    def _begin_use(self, layout: Layout, context: Context) -> MemoryUse:
        self._learn()
        shape, comm = str(layout), context.space.comm
        if not self._fits(layout, context):
            raise ValueError(
                f"the memory is of solves for {self._shape or 'nothing'}, and this x is {shape}"
                f"{' on this rank' * (comm is not None)}; clear() it, or use one for each shape"
            )
        if self._is_empty:
            self._shape, self._secants = shape, Secants(self._capacity(context), context.size)
        return _Use(self, context)

    @property
    def _is_empty(self) -> bool:
        return self._secants is None or not len(self._secants.ages)

    def _fits(self, layout: Layout, context: Context) -> bool:
        comm = context.space.comm
        differs = anywhere(comm, self._is_empty or str(layout) != self._shape)
        return not (anywhere(comm, not self._is_empty) and differs)

    def _capacity(self, context: Context) -> int:
        comm = context.space.comm
        fitting = max(_MOST_NUMBERS // max(int(largest(comm, context.size)), 1), _LEAST_PAIRS)
        useful = 4 * global_size(context.space, context.size) + _LEAST_PAIRS
        pairs = self._pairs or min(_MOST_PAIRS, fitting, useful)
        needed = 16 * pairs * (context.size + pairs)
        require_memory(needed, f"a memory of {pairs} pairs", "give Memory fewer pairs", comm)
        return pairs

    def _learn(self) -> None:
        observed, self._pending = self._pending, None
        if observed is not None and self._secants is not None:
            with np.errstate(all="ignore"):
                observed.add_to(self._secants)


class AnyShapeMemory(Memory):
    """One that starts afresh when x changes its shape, for a user who cannot `clear` it."""

    def _begin_use(self, layout: Layout, context: Context) -> MemoryUse:
        self._learn()
        if not self._fits(layout, context):
            self.clear()
        return super()._begin_use(layout, context)


class _Use(MemoryUse):
    def __init__(self, memory: Memory, context: Context) -> None:
        self._memory, self._space = memory, context.space
        self._pending = memory._pending = RitzMonitor(context)
        self._is_first = True

    def method(self, make: Callable[[Context], Method], context: Context) -> Method:
        inverse, secants = None, self._memory._secants
        if self._is_first and secants is not None:
            secants.measure_in(self._space)
            inverse = secants.preconditioner(self._space)
        self._is_first = False
        return MemoryMethod(make, context, self._pending, inverse)

    def end(self, is_sound: bool) -> None:
        if self._memory._pending is self._pending:
            if is_sound:
                self._memory._learn()
            self._memory._pending = None
        del self._pending

    def state(self) -> dict[str, Any]:
        return self._memory._state()

    def restore(self, state: dict[str, Any]) -> None:
        self._memory.__setstate__(state)
        self._memory._pending, self._is_first = self._pending, True
