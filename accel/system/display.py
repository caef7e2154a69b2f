"""Letting a long evaluation show how far it is, and be interrupted on all ranks together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from accel.system import signals
from accel.system.mpi import anywhere

_DISPLAY: ContextVar[Callable[[str], None] | None] = ContextVar("display", default=None)


@contextmanager
def shown_by(display: Callable[[str], None]) -> Iterator[None]:
    """Send what evaluations report to `display`."""
    token = _DISPLAY.set(display)
    try:
        yield
    finally:
        _DISPLAY.reset(token)


@contextmanager
def inner_loop(comm: Any = None) -> Iterator[Callable[[str], bool]]:
    """Yield ``report(text)``, which every rank calls in each round of a loop inside g.

    It shows the text, and returns True if the loop should end, as the run has been interrupted.
    KeyboardInterrupt is then raised on leaving, and so never inside a compiled library.
    """
    interrupted = False

    def report(text: str) -> bool:
        nonlocal interrupted
        if (display := _DISPLAY.get()) is not None:
            display(text)
        due = signals.due(besides=holder)
        interrupted = anywhere(comm, due)
        return interrupted

    with signals.held() as holder:
        try:
            yield report
        finally:
            if interrupted:
                raise KeyboardInterrupt
