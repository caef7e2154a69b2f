"""Printing: on one rank, as plain text, with progress only on a terminal."""

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from accel.states.problem import offers
from accel.system.files import printable
from accel.system.mpi import launched_ranks, world

NOT_CONVERGED, BAD_INPUT = 1, 2

_PATIENCE = 10.0
_WIDTH, _NARROWEST = 80, 30  # Where there is no terminal; the least


def say(*lines: str) -> None:
    """Print lines to standard output."""
    if launched_ranks()[0] == 0:
        _echo("\n".join(printable(line) for line in lines), sys.stdout)


def is_one_screen() -> bool:
    """Tell whether both standard output and standard error go to a terminal."""
    return sys.stdout.isatty() and sys.stderr.isatty()


def wrapped(text: str, first: str = "") -> list[str]:
    """Return a paragraph as lines that fit the terminal. Those after the first are indented."""
    return textwrap.wrap(
        printable(text), max(shutil.get_terminal_size((_WIDTH, 0)).columns, _NARROWEST),
        initial_indent=first, subsequent_indent="  ", break_long_words=False,
        break_on_hyphens=False,
    )  # fmt: skip


def complain(message: str, kind: str = "error", everywhere: bool = False) -> None:
    """Print one line to standard error."""
    if everywhere or launched_ranks()[0] == 0:
        _echo(f"accel: {kind}: {printable(' '.join(message.split()))}", sys.stderr)


def _echo(text: str, stream: Any) -> None:
    """Ctrl-C also ends the reader of a pipe, and the files are still to be written then."""
    try:
        click.echo(text, err=stream is sys.stderr and stream is not sys.stdout)
    except BrokenPipeError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows one line, updated in place, on standard error."""
    if not sys.stderr.isatty() or launched_ranks()[0] > 0:
        yield lambda text: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        yield lambda text: status.update(Text(printable(text)))


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what plugins and compiled libraries print out of standard output."""
    sys.stdout.flush()
    saved, stream = os.dup(1), sys.stdout
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    try:
        yield
    finally:
        if os.name == "posix":
            import ctypes

            ctypes.CDLL(None).fflush(None)
        sys.stdout = stream
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def refusing_bad_input(*kinds: type[Exception]) -> Iterator[None]:
    """Turn the errors that bad input causes into one line and exit status 2, on every rank."""
    kinds = kinds or (ValueError, TypeError, OSError, MemoryError)
    try:
        yield
    except kinds as error:
        message = str(error) or type(error).__name__
        if not _all_ranks_here():
            complain(message, everywhere=True)
            time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
            world().Abort(BAD_INPUT)
        raise click.UsageError(message) from error


def warn_of_copies(problem: str) -> None:
    """Say so if a launcher has started several processes that know nothing of each other."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    count = max(launched_ranks()[1], int(tasks) if tasks.isdigit() else 1)
    if count > 1 and world() is None:
        complain(
            f"{count} processes were started, but they share no MPI communicator, so each solves "
            f"all of {problem}; start one, or use the launcher of the MPI that mpi4py has",
            "warning",
        )


def writes_files(operator: Any) -> bool:
    """Tell whether this process has a part in a run's files, and is no copy of the first."""
    shared = offers(operator, "space") and operator.space().comm is not None
    return shared or launched_ranks()[0] == 0


def abort_others(status: int) -> None:
    """End the job, after an exception on this rank, unless all ranks are ending anyway."""
    if not _all_ranks_here():
        import traceback

        traceback.print_exc()
        sys.stderr.flush()
        time.sleep(0.2)
        world().Abort(status)


def _all_ranks_here() -> bool:
    """Tell whether the other ranks fail too, by messages that no collective can be mistaken for."""
    comm = world()
    if comm is None:
        return True
    from mpi4py import MPI

    others, tag = [rank for rank in range(comm.size) if rank != comm.rank], 32001
    requests = [comm.Isend(b"", rank, tag) for rank in others]
    requests += [comm.Irecv(bytearray(), rank, tag) for rank in others]
    deadline = time.perf_counter() + _PATIENCE
    while not MPI.Request.Testall(requests):
        if time.perf_counter() > deadline:
            return False
        time.sleep(1e-3)
    return True
