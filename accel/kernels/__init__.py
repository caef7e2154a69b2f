"""The arithmetic of a step, in NumPy and again in C.

Each function marked `kernel` has a twin of the same name in the C file beside it, which takes its
place if the install had a compiler. The NumPy one is the definition. Kernels keep no state, and
a rule's threshold is an argument, so that it stays with its caller. A constant that a kernel does
hold, as in `fitting` and `modes`, must be changed in both twins.
"""

import os
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def _load() -> tuple[ModuleType | None, str]:
    """Return the compiled module if it is to be used, and a phrase for ``accel --version``."""
    wanted = os.environ.get("ACCEL_KERNEL", "")
    if wanted not in ("", "compiled", "numpy"):
        raise ImportError(f'ACCEL_KERNEL must be "compiled" or "numpy", not "{wanted}"')
    if wanted == "numpy":
        return None, "NumPy kernel, as ACCEL_KERNEL asks"
    try:
        return import_module("accel.kernels._compiled"), "compiled kernel"
    except ModuleNotFoundError:
        reason = "none was compiled; install again with a C compiler and Python's headers"
    except ImportError as error:
        reason = f"the compiled one does not load: {error}"
    if wanted:
        raise ImportError(f"ACCEL_KERNEL asks for the compiled kernel, but {reason}")
    return None, f"NumPy kernel, as {reason}"


COMPILED, DESCRIPTION = _load()
IN_NUMPY: dict[str, Callable[..., Any]] = {}


def kernel(function: Function) -> Function:
    """Return the compiled twin of `function`, if there is one. It takes no keywords."""
    IN_NUMPY[function.__name__] = function
    return function if COMPILED is None else cast(Function, getattr(COMPILED, function.__name__))
