"""Refusing work that cannot fit in memory, before the system ends the process for it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The options ask for more memory than the machine has free."""


def available_bytes() -> float:
    """Return the memory that this machine can still give, or infinity if it does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(IndexError, ValueError, OSError):
        text = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    for name in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: float, what: str, advice: str, comm: Any = None) -> None:
    """Raise on every rank if the bytes that the ranks of some machine need do not fit in it."""
    if comm is None:
        if needed < _ALWAYS_FITS:
            return
        machines = [(needed, available_bytes())]
    else:
        import platform

        totals: dict[str, tuple[float, float]] = {}
        for host, share, free in comm.allgather((platform.node(), needed, available_bytes())):
            totals[host] = (totals.get(host, (0, 0))[0] + share, free)
        machines = list(totals.values())
    for total, free in machines:
        if total > free:
            raise TooLargeError(
                f"{what} needs about {total / 1e9:,.1f} GB of memory, "
                f"and {free / 1e9:,.1f} GB is free; {advice}"
            )
