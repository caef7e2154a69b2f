"""Inner products, shared by the least-squares problem and the stopping test."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accel.kernels import Array as Array
from accel.kernels import Mask as Mask
from accel.kernels import passes

# Sums of squares in this range have neither overflowed nor lost digits to underflow.
_LEAST_SQUARE, _MOST_SQUARE = 1e-250, 1e250
_IN_PARTS = "in parts"  # A diagonal that means something only beside an x with those parts


class Space:
    """The inner product ⟨a, b⟩ = aᵀMb, optionally summed over MPI ranks.

    Args:
        weight: M, symmetric and positive definite. None for the identity; a positive number or
            an array of x's shape for a diagonal; or a dense or sparse matrix, a SciPy
            ``LinearOperator`` or a PETSc ``Mat`` that acts on x flattened in C order. If x has
            parts, a diagonal may have the same ones, each a number or an array.
        comm: An mpi4py or PETSc communicator, when each rank holds a part of x. A PETSc ``Mat``
            or a PETSc ``Vec`` as x0 brings its own.
    """

    def __init__(self, weight: Any = None, *, comm: Any = None) -> None:
        if comm is None and _is_petsc_mat(weight):
            comm = weight.getComm()
        self._comm = _as_mpi4py(comm)
        self._given = weight
        self._weight = _checked(weight)
        self._weigh = _multiplier(self._weight)
        self._euclidean = type(self) is Space and self._weigh is None and self._comm is None

    @property
    def comm(self) -> Any:
        """The mpi4py communicator, or None when one process holds all of x."""
        return self._comm

    def inner(self, a: Array, b: Array) -> Any:
        """Return inner products of flat real vectors, or of blocks with a vector in each row.

        The result has shape ``a.shape[:-1] + b.shape[:-1]`` and costs one reduction.
        """
        if self._weigh is None:
            pair = a.ndim == b.ndim == len(b) == 2 and b.shape[1] > passes.TILE
            return self._sum(_with_pair(a, b) if pair else a @ b.T)
        if b.ndim == 1:
            return self._sum(a @ self._weigh(b))
        return self._sum(np.array([a @ self._weigh(row) for row in b]).T)

    def norm(self, v: Array) -> float:
        """Return the length of a flat real vector, free of overflow and underflow."""
        if self._euclidean:
            square = passes.square(v)
            if _LEAST_SQUARE < square < _MOST_SQUARE or not v.any():
                return math.sqrt(square)
        with np.errstate(all="ignore"):
            scale, square = 1.0, float(self.inner(v, v))
            if not _LEAST_SQUARE < square < _MOST_SQUARE:
                scale = float(self._sum(np.abs(v).max(initial=0.0)))
                if scale == 0 or not math.isfinite(scale):
                    return scale
                v = v / scale
                square = float(self.inner(v, v))
                if square <= 0:
                    raise ValueError("the weight of the space is not positive definite")
        return scale * math.sqrt(square)

    def _sum(self, local: Any) -> Any:
        if self._comm is None:
            return local
        part = np.array(local, dtype=np.float64, order="C")
        total = np.empty_like(part)
        self._comm.Allreduce(part, total)
        return total[()]


def _with_pair(rows: Array, pair: Array) -> Array:
    """Return ``rows @ pair.T``, reading the rows from memory once. BLAS is slow at this shape."""
    products, width = np.zeros((2, len(rows))), max(4 * passes.TILE // len(rows), 1)
    for start in range(0, rows.shape[1], width):
        tile = rows[:, start : start + width]
        products[0] += tile @ pair[0, start : start + width]
        products[1] += tile @ pair[1, start : start + width]
    return products.T


def is_euclidean(space: Space) -> bool:
    """Tell whether the kernels' own products are those of the space."""
    return space._euclidean


def moved_norm(space: Space, x: Array, change: Array) -> float:
    """Return the norm of the entries of x that have changed. The others bring no rounding."""
    return space.norm(np.where(change != 0, x, 0))


def distance(space: Space, a: Array, b: Array, out: Array | None = None) -> float:
    """Return ‖a − b‖. The difference goes to `out`, and else, where possible, not to memory."""
    if space._euclidean and _LEAST_SQUARE < (square := passes.subtract(a, b, out)) < _MOST_SQUARE:
        return math.sqrt(square)
    with np.errstate(all="ignore"):
        return space.norm(np.subtract(a, b, out=out))


def weight_of(space: Space) -> Any:
    """Return the weight as the user gave it."""
    return space._given


def fit_space(space: Space | None, shape: tuple[int, ...], is_complex: bool, comm: Any) -> Space:
    """Return `space` as it acts on the flat real form of an x with this shape."""
    fitted = Space() if space is None else copy.copy(space)
    if fitted._comm is None:
        fitted._comm = _as_mpi4py(comm)
        fitted._euclidean &= fitted._comm is None
    weight, size = fitted._weight, math.prod(shape)
    if weight is None:
        return fitted
    if isinstance(weight, str):
        raise ValueError("the weight of the space has parts, but x does not have those parts")
    if isinstance(weight, np.ndarray) and weight.shape in ((), shape, (size,)):
        weight = _positive(weight.reshape(-1))
    else:
        found = weight.getLocalSize() if _is_petsc_mat(weight) else tuple(weight.shape)
        if found != (size, size):
            raise ValueError(
                f"the weight of the space has shape {found}, but x has shape {shape}: "
                f"give a diagonal of that shape or a {size}×{size} matrix"
            )
        _check_symmetric(weight)
    weigh = _multiplier(weight)
    assert weigh is not None
    if is_complex:
        fitted._weigh = lambda v: np.asarray(weigh(v.view(complex)), complex).view(np.float64)
    elif np.dtype(getattr(weight, "dtype", float)).kind == "c":
        raise TypeError("the weight of the space is complex, but x is real")
    else:
        fitted._weigh = weigh
    return fitted


def global_size(space: Space, local: int) -> int:
    """Return the number of unknowns on all ranks together."""
    return int(space._sum(local))


def _as_mpi4py(comm: Any) -> Any:
    if comm is None:
        return None
    if not hasattr(comm, "size"):
        raise TypeError(f"comm must be an MPI communicator, not {type(comm).__name__}")
    if comm.size == 1:
        return None
    return comm.tompi4py() if hasattr(comm, "tompi4py") else comm


def _is_petsc_mat(weight: Any) -> bool:
    return hasattr(weight, "createVecs")


def _checked(weight: Any) -> Any:
    if weight is None or any(hasattr(weight, name) for name in ("createVecs", "matvec", "tocsr")):
        return weight
    if isinstance(weight, Mapping) or dataclasses.is_dataclass(weight):
        return _IN_PARTS
    try:
        array = np.array(weight)
    except ValueError:
        return _IN_PARTS
    if array.dtype.hasobject and isinstance(weight, list | tuple):
        return _IN_PARTS
    if array.dtype.kind not in "iufc":
        raise TypeError(f"weight must be a diagonal or a matrix, not {type(weight).__name__}")
    if not np.isfinite(array).all():
        raise ValueError("the weight of the space has entries that are not finite")
    return _positive(array) if array.ndim < 2 else array


def _positive(diagonal: NDArray[Any]) -> NDArray[Any]:
    if diagonal.dtype.kind == "c" or not (diagonal > 0).all():
        raise ValueError("a diagonal weight must be positive in every entry")
    return diagonal


def _check_symmetric(matrix: Any) -> None:
    explicit = isinstance(matrix, np.ndarray) or hasattr(matrix, "tocsr")
    if not explicit or matrix.shape[0] == 0:
        return
    if hasattr(matrix, "tocsr"):
        matrix = matrix.tocsr()
    if not abs(matrix - matrix.conj().T).max() <= 1e-10 * abs(matrix).max():
        raise ValueError("the weight of the space must be a symmetric matrix")
    if not (matrix.diagonal().real > 0).all():
        raise ValueError("the weight of the space is not positive definite")


def _multiplier(weight: Any) -> Callable[[Any], Any] | None:
    if weight is None:
        return None
    if _is_petsc_mat(weight):
        source, image = weight.createVecs()

        def multiply(v: Any) -> Any:
            if v.dtype.kind == "c" and source.array_r.dtype.kind != "c":
                return multiply(v.real) + 1j * multiply(v.imag)
            source.array_w[:] = v
            weight.mult(source, image)
            return image.array_r.copy()

        return multiply
    if isinstance(weight, np.ndarray) and weight.ndim < 2:
        return lambda v: weight * v
    return lambda v: weight @ v
