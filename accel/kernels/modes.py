"""The small algebra of J on the span of E, which `history/ritz.py` explains.

`gram` is EᵀE and `cross` is EᵀF, with each pair of columns divided by E's `lengths`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, lapack

from accel.kernels import Array, kernel


@kernel
def extend(
    lengths: Array, gram: Array, cross: Array, length: float, with_e: Array, with_f: Array
) -> tuple[Array, Array, Array]:
    """Return the three with a new pair of columns first, given Eᵀ and Fᵀ times the scaled pair."""
    size = len(with_e)
    old = size - 1
    lengths = np.concatenate(([length], lengths[:old]))
    new_gram, new_cross = np.empty((size, size)), np.empty((size, size))
    new_gram[1:, 1:], new_cross[1:, 1:] = gram[:old, :old], cross[:old, :old]
    new_gram[0] = new_gram[:, 0] = with_e[:, 0] / lengths
    new_cross[0], new_cross[:, 0] = with_f[:, 0] / lengths, with_e[:, 1] / lengths
    return lengths, new_gram, new_cross


@kernel
def negative_definite(cross: Array, columns: list[int]) -> bool:
    """Tell whether the symmetric part of these rows and columns is."""
    part = cross.take(columns, 0).take(columns, 1)
    return bool(lapack.dpotrf(-part - part.T, overwrite_a=True)[1] == 0)


@kernel
def project(
    lengths: Array, gram: Array, cross: Array, columns: list[int], count: int,
    least_sine: float, max_inverse: float,
) -> tuple[Array, Array] | None:  # fmt: skip
    """Return QᵀJQ, and the matrix of `count` rows by which E is multiplied to give Q.

    Q is an orthonormal basis of the columns. One is passed over if its sine with those kept before
    it is too small, or its entries in R⁻¹ too large.
    """
    columns = list(columns)
    while columns:
        upper, failed = lapack.dpotrf(gram.take(columns, 0).take(columns, 1), clean=True)
        sound = failed - 1 if failed else len(columns)
        if sound:
            inverse = lapack.dtrtri(upper[:sound, :sound])[0]
            apart = upper.diagonal()[:sound] >= least_sine
            apart &= np.abs(inverse).max(axis=0) <= max_inverse
            sound = sound if apart.all() else int(apart.argmin())
        if sound == len(columns):
            matrix = inverse.T @ cross.take(columns, 0).take(columns, 1) @ inverse
            basis = np.zeros((count, sound))
            basis[columns] = inverse / lengths[columns, None]
            return (matrix, basis) if np.isfinite(matrix).all() else None
        del columns[sound]
    return None


@kernel
def leading(matrix: Array, basis: Array, noise: float) -> tuple[complex, NDArray[Any], float]:
    """Return the eigenvalue whose real part most exceeds its error, its weights, and that error.

    The weights are `basis` times the unit eigenvector, and the error is `noise` times their 1-norm.
    """
    values, vectors = np.linalg.eig(matrix)
    weights = basis @ vectors
    errors = noise * np.abs(weights).sum(axis=0)
    best = int(np.argmax(values.real - errors))
    return complex(values[best]), weights[:, best].astype(complex), float(errors[best])


@kernel
def growth(matrix: Array, basis: Array, noise: float) -> float:
    """Return the real part of the `leading` eigenvalue if it exceeds its error, and else zero."""
    value, _, error = leading(matrix, basis, noise)
    return value.real if value.real > error else 0.0


@kernel
def follow(matrix: Array, basis: Array, products: Array, time: float, unit: float) -> Array:
    """Return the γ for which x − Eγ is where ẋ = w(x) leads in `time`. `products` is Eᵀw/unit."""
    size = len(matrix)
    system = np.zeros((size + 1, size + 1))
    system[:size, :size], system[:size, size] = matrix, basis.T @ products
    length = np.hypot.reduce(system[:size, size]) or 1.0
    system[:size, size] /= length
    return np.asarray(basis @ expm(time * system)[:size, size] * -length * unit)


@kernel
def onward(
    lengths: Array, cross: Array, basis: Array, products: Array, unit: float, gamma: Array,
    damping: float,
) -> Array:  # fmt: skip
    """Return γ with a damped step along w − Fγ included. `products` is Eᵀw/unit."""
    count = len(gamma)
    lengths = lengths[:count]
    left = products - lengths * (cross[:count, :count] @ (lengths * (gamma / unit)))
    return gamma - damping * unit * (basis @ (basis.T @ left))


@kernel
def length(lengths: Array, gram: Array, gamma: Array) -> float:
    """Return ‖Eγ‖, which is NaN unless γ is finite."""
    count = len(gamma)
    scaled = gamma * lengths[:count]
    unit = np.abs(scaled).max() or 1.0
    scaled /= unit
    return float(unit * np.sqrt(abs(scaled @ gram[:count, :count] @ scaled)))
