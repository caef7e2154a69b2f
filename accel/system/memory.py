"""Taking large blocks, and refusing work that cannot fit before the system ends the process."""

import ctypes
import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ALWAYS_FITS = 2**26
_HUGE = 2**22  # From this size, NumPy asks Linux for huge pages.
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# For versions 2 and 1 of control groups: the folder, the limit, and what cannot be paged out.
_CONTROLLERS = {
    "": ("", "memory.max", ("anon", "shmem")),
    "memory": ("memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
}


class TooLargeError(MemoryError, ValueError):
    """The options ask for more memory than the machine has free."""


def require_memory(needed: float, what: str, advice: str, comm: Any = None) -> None:
    """Raise on every rank if the bytes that ranks need pass some limit that they share."""
    if comm is None and needed < _ALWAYS_FITS:
        return
    import platform

    own = platform.node(), needed, _free_bytes()
    totals: dict[tuple[str, str], tuple[float, float]] = {}
    for host, share, limits in [own] if comm is None else comm.allgather(own):
        for name, free in limits.items():
            totals[host, name] = (totals.get((host, name), (0, 0))[0] + share, free)
    for (_, name), (total, free) in sorted(totals.items(), key=lambda item: item[1][1]):
        if total > free:
            where = " within the job's limit" if name else ""
            raise TooLargeError(
                f"{what} needs about {total / 1e9:,.1f} GB of memory, "
                f"and {free / 1e9:,.1f} GB is free{where}; {advice}"
            )


def empty_in_small_pages(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return ``np.empty(shape)``, but take back NumPy's request for huge pages.

    In a virtual machine those are often new to the host too, and their first use can cost a quarter
    of a short run. Rows that are read from end to end gain little from them.
    """
    block, advice = np.empty(shape), getattr(mmap, "MADV_NOHUGEPAGE", None)
    if block.nbytes >= _HUGE and advice is not None:
        skipped = -block.ctypes.data % mmap.PAGESIZE
        start, length = block.ctypes.data + skipped, block.nbytes - skipped
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), advice)
    return block


def _free_bytes() -> dict[str, float]:
    """Return what each limit on this process leaves. The machine's own has an empty name."""
    free: dict[str, float] = {}
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            free[""] = pages * os.sysconf("SC_PAGE_SIZE")
    with suppress(KeyError, ValueError, OSError):
        free[""] = 1024 * _numbers(_PROC / "meminfo")["MemAvailable:"]
    for folder, limit, held in _control_groups():
        with suppress(ValueError, OSError):  # "max" is no limit.
            free[str(folder)] = most = int((folder / limit).read_text())
            used = _numbers(folder / "memory.stat")
            free[str(folder)] = max(most - sum(used.get(key, 0) for key in held), 0)
    return free


def _control_groups() -> Iterator[tuple[Path, str, tuple[str, ...]]]:
    """Yield this process's groups and all their ancestors: Slurm limits the job, not the task."""
    places = dict.fromkeys(_CONTROLLERS, "/")
    with suppress(ValueError, OSError):
        for line in (_PROC / "self" / "cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            places |= dict.fromkeys(controllers.split(","), place)
    for controller, (mount, limit, held) in _CONTROLLERS.items():
        own = PurePosixPath(places[controller].lstrip("/"))
        for group in (own, *own.parents):
            yield _CGROUPS / mount / group, limit, held


def _numbers(path: Path) -> dict[str, int]:
    return {key: int(value) for key, value, *_ in map(str.split, path.read_text().splitlines())}
