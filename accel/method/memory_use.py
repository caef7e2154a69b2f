"""What a run asks of an `accel.Memory`, which lives in a higher layer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from accel.method.interface import Context, Method
from accel.states.layout import Layout


class MemoryUse(ABC):
    """One run's use of a memory. Unless it is told otherwise, the memory learns from the run."""

    @abstractmethod
    def method(self, make: Callable[[Context], Method], context: Context) -> Method:
        """Start a strategy. If the driver starts it again, the memory has no part in the steps."""

    @abstractmethod
    def end(self, is_sound: bool) -> None:
        """Learn from the run, unless it has broken down or ended at a point that repels."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return the memory as the run found it."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Put that into the memory, before the strategy is started anew."""


class MemoryBase(ABC):
    """The base of `accel.Memory`."""

    @abstractmethod
    def _begin_use(self, layout: Layout, context: Context) -> MemoryUse:
        """Begin a run, or raise ValueError if its x has another shape than the earlier ones."""


def use_of(memory: MemoryBase | None, layout: Layout, context: Context) -> MemoryUse | None:
    """Begin a run on what the user gave as ``memory=``."""
    if memory is not None and not isinstance(memory, MemoryBase):
        raise TypeError(f"memory must be an accel.Memory(), not {memory!r:.40}")
    return None if memory is None else memory._begin_use(layout, context)
