"""Keeping MPI ranks in step when one of them fails."""

import sys
import time
from collections.abc import Callable
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_LEAST_PATIENCE = 10.0


class Health(IntEnum):
    """How a rank fares, from best to worst."""

    WELL = 0
    OUTSIDE_DOMAIN = 1
    STOPPED = 2
    INTERRUPTED = 3
    BROKEN = 4


class RankError(RuntimeError):
    """Another rank raised an exception."""


class Team:
    """The ranks of one run. With no communicator, every method is trivial."""

    def __init__(self, comm: Any) -> None:
        # A private communicator: these messages must never match a collective inside g.
        self._comm = None if comm is None else comm.Dup()
        self._last = time.perf_counter()
        self._longest = 0.0
        self._told = False

    def agree(self, health: Health, error: BaseException | None = None) -> Health:
        """Return the worst health of any rank; raise `RankError` if another rank is broken.

        Healthy ranks may be waiting in a collective that a failed rank will never reach. So a
        failed rank waits only for a while, then prints its error and aborts the job.
        """
        if self._comm is None:
            return health
        from mpi4py import MPI

        size = self._comm.size
        mine, worst = np.array([health * size + self._comm.rank]), np.array([0])
        request = self._comm.Iallreduce(mine, worst, MPI.MAX)
        if health in (Health.WELL, Health.STOPPED):  # A clean stop leaves no rank behind.
            request.Wait()
        else:
            self._wait_or_abort(request, error)
        now = time.perf_counter()
        self._longest, self._last = max(self._longest, now - self._last), now
        level, rank = divmod(int(worst[0]), size)
        self._told = level >= Health.INTERRUPTED
        if level == Health.BROKEN and health is not Health.BROKEN:
            raise RankError(f"rank {rank} raised an exception, so every rank stops")
        return Health(level)

    def anywhere(self, holds: bool) -> bool:
        """Tell whether something holds on any rank. Call it only where all ranks are in step."""
        if self._comm is None:
            return holds
        health = self.agree(Health.STOPPED if holds else Health.WELL)
        if health is Health.INTERRUPTED:
            raise KeyboardInterrupt
        return health is Health.STOPPED

    def leave(self, error: BaseException) -> None:
        """Make sure that the other ranks learn of an exception that ends this one's run."""
        if not self._told:
            interrupted = isinstance(error, KeyboardInterrupt)
            self.agree(Health.INTERRUPTED if interrupted else Health.BROKEN, error)

    def close(self) -> None:
        """Free the communicator."""
        if self._comm is not None:
            self._comm.Free()

    def _wait_or_abort(self, request: Any, error: BaseException | None) -> None:
        assert self._comm is not None
        deadline = time.perf_counter() + max(_LEAST_PATIENCE, 3 * self._longest)
        while not request.Test():
            if time.perf_counter() > deadline:
                import traceback

                if error is not None:
                    traceback.print_exception(error)
                message = f"rank {self._comm.rank} failed and the others do not answer: aborting"
                print(f"accel: {message}", file=sys.stderr, flush=True)
                time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
                self._comm.Abort(1)
            time.sleep(1e-4)


def together(comm: Any, action: Callable[[], T]) -> T:
    """Run an action without collectives on every rank; if any raises, all raise."""
    if comm is None:
        return action()
    try:
        value = action()
    except (Exception, KeyboardInterrupt) as error:
        comm.allgather(error)
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return value


def on_root(comm: Any, action: Callable[[], object]) -> None:
    """Run an action on the first rank only; if it raises, every rank does."""
    together(comm, action if comm is None or comm.rank == 0 else lambda: None)


def world() -> Any:
    """Return MPI's world if this process is one of several that have loaded MPI, else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    # A signal's handler may ask while the module is half imported.
    if mpi is None or not hasattr(mpi, "Is_initialized") or not mpi.Is_initialized():
        return None
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def launched_ranks() -> tuple[int, int]:
    """Return this process's rank and the number of ranks, as an MPI launcher set them.

    They share no communicator unless `world` gives one.
    """
    import os

    for prefix in ("PMI", "OMPI_COMM_WORLD"):
        rank, size = (os.environ.get(f"{prefix}_{name}", "") for name in ("RANK", "SIZE"))
        if rank.isdigit() and size.isdigit():
            return int(rank), int(size)
    comm = world()
    return (0, 1) if comm is None else (comm.rank, comm.size)
