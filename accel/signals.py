"""Ctrl-C and SIGTERM, put off to a moment at which stopping loses nothing.

A signal raises KeyboardInterrupt at once, as Python's own Ctrl-C does, unless it must wait: for
files that are being written, for evaluations that no checkpoint holds yet, or for other ranks,
which would be left waiting in a collective. A second Ctrl-C never waits.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from accel.team import world

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


@dataclass
class _State:
    received: int | None = None
    pending: bool = False
    holders: set[object] = field(default_factory=set)


_state = _State()


@contextmanager
def caught(*, then_end: bool) -> Iterator[None]:
    """Handle both signals, unless the program has a handler of its own.

    With `then_end`, a signal has its usual effect afterwards: SIGTERM ends the process.
    """
    main = threading.current_thread() is threading.main_thread()
    taken = [n for n, default in _DEFAULTS.items() if main and signal.getsignal(n) == default]
    if not taken:
        yield
        return
    for number in taken:
        signal.signal(number, _handle)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, _DEFAULTS[number])
        last, unheeded = _state.received, _state.pending
        _state.received, _state.pending = None, False
        if then_end and last is not None and (unheeded or last == signal.SIGTERM):
            signal.raise_signal(last)


def _handle(number: int, frame: object) -> None:
    # A scheduler and a launcher may each pass on the same SIGTERM.
    if number == signal.SIGTERM and _state.received is not None:
        return
    first, _state.received = _state.received is None, number
    _state.pending = first and (bool(_state.holders) or world() is not None)
    if not _state.pending:
        raise KeyboardInterrupt


def hold(holder: object, wanted: bool) -> None:
    """Say whether signals must wait for `holder`."""
    if wanted:
        _state.holders.add(holder)
    else:
        _state.holders.discard(holder)


@contextmanager
def held() -> Iterator[object]:
    """Make signals wait. They are heeded when a run next asks whether one is `pending`."""
    hold(token := object(), True)
    try:
        yield token
    finally:
        hold(token, False)


def pending() -> bool:
    """Tell whether a signal is waiting on this rank."""
    return _state.pending


def due(besides: object = None) -> bool:
    """Tell whether a signal is waiting on this rank, and no holder needs it to but this one."""
    return _state.pending and _state.holders <= {besides}


def heed() -> None:
    """Raise KeyboardInterrupt for a signal that has waited, here or on another rank."""
    _state.pending = False
    raise KeyboardInterrupt


def exit_status() -> int:
    """Return the status of a process that an interruption ends: 130, or 143 for SIGTERM."""
    return 128 + (_state.received or signal.SIGINT)
