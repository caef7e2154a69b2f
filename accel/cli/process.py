"""Settings for the whole process, which the command may choose and a library may not."""

import ctypes
import gc
import os
import platform
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h
_MOST_KEPT = 128 * 2**20
_YOUNG_OBJECTS = 20_000  # Python's own 700 spends a fifth of the imports' time on collections.


def prepare() -> None:
    """Set the process up for one command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek letters must not crash a legacy console.
            stream.reconfigure(errors="backslashreplace")
    # PETSc would report a closed pipe or a kill as a crash.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    tune_memory()


def tune_memory() -> None:
    """Spend less time on collecting garbage and on page faults."""
    gc.freeze()  # What has been imported lasts, so no collection need look at it, at exit either.
    gc.set_threshold(_YOUNG_OBJECTS)
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Have glibc reuse large blocks, and not map them afresh at a page fault for every 4 kB.

    Each factorization frees and takes such a block. A user's own settings stand.
    """
    chosen = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not chosen:
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _MOST_KEPT):
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
