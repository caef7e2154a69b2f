"""Ctrl-C and SIGTERM, put off to a moment at which stopping loses nothing.

A signal is noted, and stays noted until its `caught` block ends. Runs and long loops ask whether
one is `due`, so a library that swallows the exception only delays the end. The handler also raises
KeyboardInterrupt at once, unless the signal must wait: for results that are being written, for
evaluations that no checkpoint holds yet, or for other ranks, which would be left waiting in a
collective. A second Ctrl-C never waits.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from accel.system.handlers import Handlers, watched
from accel.system.mpi import launched_ranks, world

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}
_ECHO_SECONDS = 0.5  # A terminal and a launcher may each pass on the same Ctrl-C.


class _State(threading.local):
    """Handlers run in the main thread, so the solves of other threads never see a signal."""

    def __init__(self) -> None:
        self.taken: list[int] = []
        self.received: int | None = None
        self.when = 0.0
        self.at_once = True
        self.holders: set[object] = set()


_state = _State()


@contextmanager
def caught(*, then_end: bool) -> Iterator[None]:
    """Handle both signals, unless the program has a handler of its own.

    With `then_end`, a signal has its usual effect afterwards: SIGTERM ends the process.
    """
    main = threading.current_thread() is threading.main_thread()
    free = [n for n, default in _DEFAULTS.items() if main and signal.getsignal(n) == default]
    if not free or _state.taken:
        yield
        return
    before, raised = Handlers(free), False
    _state.taken = free
    try:
        reclaim()
        with watched(Handlers(free)):
            yield
    except KeyboardInterrupt:
        raised = True
        raise
    finally:
        last = _state.received
        _give_back()
        before.restore()
        if then_end and last is not None and (last == signal.SIGTERM or not raised):
            signal.raise_signal(last)


def reclaim() -> None:
    """Set our handler again where a library has reset it. One of the program's own stays."""
    for number in _state.taken:
        if signal.getsignal(number) in (_handle, *_DEFAULTS.values()):
            signal.signal(number, _handle)


def _give_back() -> None:
    for number in _state.taken:
        if signal.getsignal(number) is _handle:
            signal.signal(number, _DEFAULTS[number])
    _State.__init__(_state)


if hasattr(os, "register_at_fork"):  # The workers of a process pool must end on SIGTERM.
    os.register_at_fork(after_in_child=_give_back)


def _handle(number: int, frame: object) -> None:
    if _state.received is None:
        _state.received, _state.when = number, time.monotonic()
        if _state.at_once and not _state.holders and launched_ranks()[1] == 1:
            raise KeyboardInterrupt
    elif number == signal.SIGINT and time.monotonic() > _state.when + _ECHO_SECONDS:
        raise KeyboardInterrupt


@contextmanager
def at_once(wanted: bool) -> Iterator[None]:
    """Say whether the handler may raise, or must leave that to whoever asks what is `due`."""
    before, _state.at_once = _state.at_once, wanted
    try:
        yield
    finally:
        _state.at_once = before


def hold(holder: object, wanted: bool) -> None:
    """Say whether signals must wait for `holder`."""
    if wanted:
        _state.holders.add(holder)
    else:
        _state.holders.discard(holder)


@contextmanager
def held() -> Iterator[object]:
    """Make signals wait, also in the runs and loops that are started inside."""
    hold(token := object(), True)
    try:
        yield token
    finally:
        hold(token, False)


def are_caught() -> bool:
    """Tell whether this thread is inside a `caught` block that has taken some signal."""
    return bool(_state.taken)


def received() -> bool:
    """Tell whether this rank has had a signal."""
    return _state.received is not None


def due(besides: object = None) -> bool:
    """Tell whether this rank has had a signal, and no holder needs it to wait but this one."""
    return _state.received is not None and _state.holders <= {besides}


def exit_status() -> int:
    """Return the status of a process that an interruption ends: 130, or 143 for SIGTERM."""
    return 128 + (_state.received or signal.SIGINT)


def interrupts(error: BaseException) -> bool:
    """Tell whether an exception is an interruption, which a library may have made into another."""
    return isinstance(error, KeyboardInterrupt) or (received() and world() is None)
