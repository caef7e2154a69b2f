"""Translation between what users pass as x and the flat float64 vectors used inside.

A complex vector of n entries is treated as a real one of 2n, which is right for every map,
holomorphic or not.
"""

import math
from typing import Any

import numpy as np

from accel.spaces import Array, Space, fit_space


class ComplexValuesError(ValueError):
    """A real map gave complex values, as ``(-1.0) ** 0.5`` does outside its domain."""


class Layout:
    """The shape and kind of an x: a scalar, a list or tuple, an array or a PETSc ``Vec``."""

    def __init__(self, x: Any, name: str = "x0") -> None:
        self._vec = x if _is_petsc_vec(x) else None
        self._kind = type(x)
        array = _as_array(x, name)
        self.shape = array.shape
        self.dtype = array.dtype if array.dtype.kind in "fc" else np.dtype(np.float64)
        self._complex = self.dtype.kind == "c"
        self._wide = np.dtype(np.complex128 if self._complex else np.float64)
        if self.dtype.itemsize > self._wide.itemsize:
            raise TypeError(f"{name} is {self.dtype}, but accel works in double precision at most")
        self.size = math.prod(self.shape) * (2 if self._complex else 1)
        self.precision = float(np.finfo(self.dtype).eps)

    def fit(self, space: Space | None) -> Space:
        """Return `space` as it acts on this layout's flat vectors."""
        comm = None if self._vec is None else self._vec.getComm()
        return fit_space(space, self.shape, self._complex, comm)

    def flatten(self, value: Any, name: str) -> Array:
        """Return `value` as a flat vector, which may share its memory."""
        array = _as_array(value, name)
        if array.shape != self.shape:
            raise ValueError(f"{name} has shape {array.shape}, but x has shape {self.shape}")
        if array.dtype.kind == "c" and not self._complex:
            raise ComplexValuesError(
                f"{name} is complex, but x is real; if that is meant, start from a complex x0"
            )
        return np.ascontiguousarray(array, self._wide).reshape(-1).view(np.float64)

    def representable(self, flat: Array) -> Array:
        """Round to x's own precision, so that a residual belongs to the point that g saw."""
        if self.dtype == self._wide:
            return flat
        with np.errstate(over="ignore"):
            return flat.view(self._wide).astype(self.dtype).astype(self._wide).view(np.float64)

    def argument(self, flat: Array) -> Any:
        """Return a new object to hand to user code. A list or a tuple arrives as an array."""
        array = flat.view(self._wide).astype(self.dtype).reshape(self.shape)
        if self._vec is not None:
            vec = self._vec.duplicate()
            vec.array_w[:] = array
            return vec
        if self.shape or issubclass(self._kind, np.ndarray):
            return array
        return array[()] if issubclass(self._kind, np.generic) else array.item()

    def answer(self, flat: Array) -> Any:
        """Return a new object of x0's own kind."""
        value = self.argument(flat)
        if issubclass(self._kind, list):
            return value.tolist()
        return tuple(value.tolist()) if issubclass(self._kind, tuple) else value

    def collect_garbage(self) -> None:
        """Free dropped distributed vectors, which PETSc does only when all ranks ask."""
        if self._vec is not None and self._vec.getComm().size > 1:
            from petsc4py import PETSc

            PETSc.garbage_cleanup(self._vec.getComm())


def _is_petsc_vec(value: Any) -> bool:
    return hasattr(type(value), "array_r")


def _as_array(value: Any, name: str) -> np.ndarray[Any, np.dtype[Any]]:
    if value is None:
        raise TypeError(f"{name} is None; a function that works in place must also return x")
    if type(value).__name__ == "MaskedArray":
        raise TypeError(f"{name} is a masked array, whose mask would be lost; pass a plain array")
    try:
        array = np.asarray(value.array_r if _is_petsc_vec(value) else value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be made of numbers, not {type(value).__name__} {value!r:.40}")
    return array
