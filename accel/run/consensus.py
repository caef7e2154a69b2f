"""Consensus between MPI ranks after each call of user code, so that a failure hangs no rank."""

import sys
import time
from enum import IntEnum
from typing import Any

import numpy as np

_LEAST_PATIENCE = 10.0


class RankStatus(IntEnum):
    """How a rank fares, from best to worst."""

    OK = 0
    OUTSIDE_DOMAIN = 1
    STOPPED = 2
    INTERRUPTED = 3
    RAISED = 4


class RankError(RuntimeError):
    """Another rank raised an exception."""


class Consensus:
    """The ranks of one run. With no communicator, every method is trivial."""

    def __init__(self, comm: Any) -> None:
        # A private communicator: these messages must never match a collective inside g.
        self._comm = None if comm is None else comm.Dup()
        self._last = time.perf_counter()
        self._longest = 0.0
        self._told = False

    def agree(self, status: RankStatus, error: BaseException | None = None) -> RankStatus:
        """Return the worst status of any rank. Raise if another was interrupted, or has raised.

        Healthy ranks may be waiting in a collective that a failed rank will never reach. So a
        failed rank waits only for a while, then prints its error and aborts the job.
        """
        if self._comm is None:
            return status
        from mpi4py import MPI

        size = self._comm.size
        mine, worst = np.array([status * size + self._comm.rank]), np.array([0])
        request = self._comm.Iallreduce(mine, worst, MPI.MAX)
        if status in (RankStatus.OK, RankStatus.STOPPED):  # A clean stop leaves no rank behind.
            request.Wait()
        else:
            self._wait_or_abort(request, error)
        now = time.perf_counter()
        self._longest, self._last = max(self._longest, now - self._last), now
        level, rank = divmod(int(worst[0]), size)
        self._told = level >= RankStatus.INTERRUPTED
        if level == RankStatus.RAISED and status is not RankStatus.RAISED:
            raise RankError(f"rank {rank} raised an exception, so every rank stops")
        if level == RankStatus.INTERRUPTED and status is not RankStatus.INTERRUPTED:
            raise KeyboardInterrupt
        return RankStatus(level)

    def any_stops(self, stops: bool) -> bool:
        """Tell whether some rank wants to stop. Call it only where all ranks are in step."""
        if self._comm is None:
            return stops
        return self.agree(RankStatus.STOPPED if stops else RankStatus.OK) is RankStatus.STOPPED

    def leave(self, error: BaseException) -> None:
        """Make sure that the other ranks learn of an exception that ends this one's run."""
        if not self._told:
            interrupted = isinstance(error, KeyboardInterrupt)
            self.agree(RankStatus.INTERRUPTED if interrupted else RankStatus.RAISED, error)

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
