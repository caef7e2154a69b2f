"""The process's signal handlers, which compiled libraries replace without telling Python.

`signal.getsignal` reports what Python last set. Only the system's `sigaction` shows the handler
that is in force, so that is what this module saves and puts back.
"""

import ctypes
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

INTERRUPTS = (signal.SIGINT, signal.SIGTERM)

_Action = ctypes.c_void_p * 32  # Room for any system's struct sigaction. The handler comes first.
_SIGACTION = ctypes.PyDLL(None).sigaction if os.name == "posix" else None

# Seconds between two looks at the handlers, before and after a library is first seen to take one
_RARELY, _OFTEN = 0.02, 0.0001


class Handlers:
    """The handlers of some signals, as they were when this was made."""

    def __init__(self, numbers: Iterable[int]) -> None:
        self._saved = {}
        for number in numbers:
            action = _Action()
            if _SIGACTION is None or _SIGACTION(number, None, action):
                continue
            if action[0] or number in INTERRUPTS:  # A library may have a signal that nobody uses.
                self._saved[number] = signal.getsignal(number), action

    def restore(self) -> bool:
        """Put back those that were replaced behind Python's back, and tell whether any was."""
        replaced, found = False, _Action()
        for number, (handler, action) in self._saved.items():
            assert _SIGACTION is not None
            _SIGACTION(number, None, found)
            if found[0] != action[0] and signal.getsignal(number) == handler:
                _SIGACTION(number, action, None)
                replaced = True
        return replaced


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Undo, on leaving, what compiled code has done to the program's signal handlers."""
    handlers = Handlers(signal.valid_signals())
    try:
        yield
    finally:
        handlers.restore()


@contextmanager
def watched(handlers: Handlers) -> Iterator[None]:
    """Keep restoring handlers from another thread, as one call of g may go on for hours."""
    done = threading.Event()

    def watch() -> None:
        pause = _RARELY
        while not done.wait(pause):
            if handlers.restore():
                pause = _OFTEN

    watchdog = threading.Thread(target=watch, name="accel signal handlers", daemon=True)
    watchdog.start()
    try:
        yield
    finally:
        done.set()
        watchdog.join()
