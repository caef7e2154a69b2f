"""Small collectives over MPI ranks. Each does the plain thing if `comm` is None."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def total(comm: Any, local: Any) -> Any:
    """Sum a number or an array over the ranks."""
    return local if comm is None else comm.allreduce(local)


def largest(comm: Any, values: Any) -> float:
    """Return the largest of the numbers that the ranks give, which must not be negative."""
    local = float(np.maximum.reduce(values, axis=None, initial=0))
    return local if comm is None else float(max(comm.allgather(local)))


def anywhere(comm: Any, holds: Any) -> bool:
    """Tell whether something holds on any rank, or for any entry of a mask."""
    here = holds if isinstance(holds, bool) else bool(np.count_nonzero(holds))
    return here if comm is None else any(comm.allgather(here))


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


def on_root(comm: Any, action: Callable[[], T]) -> T | None:
    """Run an action on the first rank only, and return its value there. If it raises, all do."""
    return together(comm, action if comm is None or comm.rank == 0 else lambda: None)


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
    for prefix in ("PMI", "OMPI_COMM_WORLD"):
        rank, size = (os.environ.get(f"{prefix}_{name}", "") for name in ("RANK", "SIZE"))
        if rank.isdigit() and size.isdigit():
            return int(rank), int(size)
    comm = world()
    return (0, 1) if comm is None else (comm.rank, comm.size)
