"""Running Mmg in a process of its own.

Mmg takes over the handlers of Ctrl-C and SIGTERM, and ends its process when it meets a fault. Kept
apart, it can neither lose a signal nor take a run with it.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from accel.toolkit import inner_loop

_SCRIPT = Path(__file__).with_name("mmg_worker.py")
_POLL_SECONDS = 0.05
_MISSING = (
    "remeshing needs the package mmgpy, which is not installed. It has no wheel for some systems; "
    'there, pip install ".[remesh]" in a clone compiles it. Or give a finer mesh file'
)


class RemeshError(ArithmeticError):
    """No valid mesh came of it."""


class _Worker:
    """One process, which serves many tasks as it takes longer to start than most of them."""

    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", _SCRIPT],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)),
                              "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # The terminal's Ctrl-C is for us to act on.
        )  # fmt: skip

    def answer(self, task: dict[str, Any]) -> Any:
        """Return the worker's answer, or None if it has died. Call this in a thread of its own."""
        if hasattr(
            signal, "SIGPIPE"
        ):  # A broken pipe must not reach PETSc's handler, which aborts.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        self.process.stdin.raw.close()  # What is left in its buffer is not written.


_idle: list[_Worker] = []  # A thread takes one out for as long as it needs it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


def start_early() -> None:
    """Let the process start while this one does other work."""
    with contextlib.suppress(RemeshError):  # Only a remeshing need complain.
        _idle.append(_ready_worker())


def run_mmg(task: dict[str, Any]) -> Any:
    """Return what `mmg_worker.remeshed` makes of these arguments, or raise `RemeshError`."""
    worker, answer = _ready_worker(), None
    try:
        with ThreadPoolExecutor(1) as pool, inner_loop() as report:
            future = pool.submit(worker.answer, task)
            try:
                while not report("remeshing") and not wait([future], _POLL_SECONDS).done:
                    pass
            finally:
                if not future.done():
                    worker.process.kill()
            answer = future.result()
    finally:
        if answer is None:
            worker.close()
        else:
            _idle.append(worker)
    if answer is None:
        raise RemeshError(f"Mmg crashed, with exit status {worker.process.returncode}")
    if isinstance(answer, str):
        raise RemeshError(f"Mmg failed: {answer}")
    return answer


def _ready_worker() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).process.poll() is not None:
            worker.close()
        return worker
    if find_spec("mmgpy") is None:
        raise RemeshError(_MISSING)
    try:
        return _Worker()
    except OSError as error:
        raise RemeshError(f"Mmg's process could not be started: {error}") from error
