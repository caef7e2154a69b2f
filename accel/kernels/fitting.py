"""The small algebra of the least-squares problem. `history/basis.py` explains B, C and U."""

import math

import numpy as np
from scipy.linalg import lapack

from accel.kernels import Array, kernel


@kernel
def aged(live: list[int], count: int) -> list[int]:
    """Return the live ones among `count` columns, once a new column has come first."""
    return [0, *(j + 1 for j in live if j + 1 < count)]


@kernel
def insert(
    gram: Array, mix: Array, products: Array, overlaps: Array, scale: float
) -> tuple[Array, Array, Array]:
    """Return BᵀMB, C and BᵀMw with a column f first, stored as b = f/scale, where w grew by f.

    `overlaps` has b's inner products with w, with itself, and with the columns of B that stay.
    """
    size = len(overlaps) - 1
    old, with_b = size - 1, overlaps[1:]
    new_gram, new_mix, new_products = np.empty((size, size)), np.zeros((size, size)), np.empty(size)
    new_gram[1:, 1:], new_gram[0], new_gram[:, 0] = gram[:old, :old], with_b, with_b
    new_mix[1:, 1:], new_mix[0, 0] = mix[:old, :old], scale
    new_products[1:], new_products[0] = products[:old] + scale * with_b[1:], overlaps[0]
    return new_gram, new_mix, new_products


@kernel
def factor(gram: Array, mix: Array, shift: float) -> tuple[Array, Array, Array, float]:
    """Return U, the matrix U⁻ᵀ that takes BᵀMv to QᵀMv, R = U·C, and how far B is from sound.

    That is the squared Frobenius norm of U⁻¹ for unit columns. It is infinite if a squared pivot is
    under `shift`; the diagonal is then shifted by that, or more. A zero column gives zeros.
    """
    lengths = np.sqrt(np.maximum(gram.diagonal(), 0))
    inverse_lengths = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    cosines = gram * inverse_lengths * inverse_lengths[:, None]
    np.fill_diagonal(cosines, 1)
    upper, info = lapack.dpotrf(cosines, clean=True)
    failed = shifted = bool(info) or not upper.diagonal().min() > math.sqrt(shift)
    while failed and shift < 1e3:
        upper, failed = lapack.dpotrf(cosines + shift * np.eye(len(cosines)), clean=True)
        shift *= 10
    inverse = lapack.dtrtri(upper)[0]
    upper *= lengths
    doubt = math.inf if shifted else float(np.vdot(inverse, inverse))
    return upper, inverse.T * inverse_lengths, upper @ mix, doubt


@kernel
def negligible(before: Array, change: Array, after: Array, least: float) -> list[int]:
    """Return the new columns of B that make up less than `least` of every old one.

    The old B is the new one times `change`. `before` and `after` are their Gram matrices.
    """
    old, new = (np.sqrt(np.maximum(gram.diagonal(), 0)) for gram in (before, after))
    shares = np.abs(change) / np.where(old > 0, old, np.inf)
    return [int(j) for j in np.flatnonzero(shares.max(axis=1) * new < least)]


@kernel
def reduce(triangle: Array, whiten: Array, products: Array, live: list[int]) -> tuple[Array, Array]:
    """Return [R | QᵀMv] transposed, for the live columns at unit length, and their lengths.

    `live` ascends, and `products` is BᵀMv. What is below R's diagonal has no meaning.
    """
    size = len(live)
    packed = np.empty((len(triangle), size + 1), order="F")
    columns = triangle if size == len(triangle) else triangle[:, live]
    lengths = np.hypot.reduce(columns, axis=0)
    lengths[lengths == 0] = 1
    packed[:, :-1], packed[:, -1] = columns / lengths, whiten @ products
    if live[-1] >= size:  # Gaps among the columns have spoilt the triangle.
        packed = lapack.dgeqrf(packed, overwrite_a=True)[0]
    return packed.T, lengths


@kernel
def first_narrow(reduced: Array, least_sine: float) -> tuple[int, float] | None:
    """Return the place and the sine of the first column whose sine is too small, if any."""
    sines = np.abs(reduced.diagonal()[: len(reduced) - 1])
    sines[0] = sines[0] > 0.5  # The newest has sine 1, unless it is zero.
    wide = sines >= least_sine
    place = int(wide.argmin())
    return None if wide[place] else (place, float(sines[place]))


@kernel
def solve(reduced: Array, lengths: Array, live: list[int], norm: float) -> tuple[Array, float]:
    """Return the γ that minimises ‖v − Fγ‖, and the square of that over ‖v‖, which is `norm`."""
    size, gamma = len(live), np.zeros(reduced.shape[1])
    projection = reduced[-1, :size]
    gamma[live] = lapack.dtrtrs(reduced[:size, :size].T, projection)[0] / lengths
    cosines = projection / norm
    return gamma, 1 - float(cosines @ cosines)


@kernel
def unmix(mix: Array, with_values: Array, with_basis: Array) -> tuple[Array, Array]:
    """Return EᵀMv and FᵀMv, from v's products with the windows that hold E + F and B."""
    with_f = mix.T @ with_basis[1:]
    return with_values[1:] - with_f, with_f
