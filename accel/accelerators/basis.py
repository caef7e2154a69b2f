"""The QR factorization of a sliding window of columns, at one pass over memory for each update.

The columns F, newest first, are held as F = B·C. C is small and upper triangular. B is kept well
conditioned rather than orthonormal, and its Gram matrix BᵀMB = UᵀU is known, so F = QR with
Q = B·U⁻¹ and R = U·C, and Q is never formed.

A column of B mixes only columns of F that are at least as new, so the oldest leaves for free. A
new column enters B as it is. When that spoils B's condition, B is orthonormalized in place by
shifted Cholesky QR (Fukaya, Kannan, Nakatsukasa, Yamamoto and Yanagisawa, 2020), which is as
stable as Householder's. The condition of F itself is therefore never squared.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from accel.accelerators.base import Saved
from accel.spaces import Array, Space

_MAX_INVERSE_NORM = 1e3  # Of U⁻¹ for unit columns: at most three digits are lost against QR.
_SHIFT = 1e-14
_NEGLIGIBLE = 2e-15
_TILE_ENTRIES = 24_000  # A tile of all rows stays in the level-2 cache.


class Basis(Saved):
    """The factorization. `rows` belongs to the caller, who says which of them hold B."""

    saved = ("gram", "mix", "products")

    def __init__(self, space: Space) -> None:
        self._space = space
        self.clear()

    def clear(self) -> None:
        """Forget every column."""
        self.gram: Array = np.zeros((0, 0))  # BᵀMB
        self.mix: Array = np.zeros((0, 0))  # C
        self.products: Array = np.zeros(0)  # BᵀMw, for the newest residual w

    def keep(self, count: int) -> None:
        """Forget all but the newest `count` columns."""
        self.gram, self.mix = self.gram[:count, :count], self.mix[:count, :count]
        self.products = self.products[:count]

    def insert(self, overlaps: Array, product: float, scale: float) -> None:
        """Put a column f first, stored as b = f/scale, where w grew by f.

        `overlaps` has b's inner products with itself and the rest of B; `product` is ⟨b, w⟩.
        """
        size = len(overlaps)
        gram, mix, products = np.empty((size, size)), np.zeros((size, size)), np.empty(size)
        gram[1:, 1:], gram[0], gram[:, 0] = self.gram, overlaps, overlaps
        mix[1:, 1:], mix[0, 0] = self.mix, scale
        products[1:], products[0] = self.products + scale * overlaps[1:], product
        self.gram, self.mix, self.products = gram, mix, products

    def factor(self, rows: Array, slots: NDArray[np.intp], head: int) -> tuple[Array, Array]:
        """Return R, and the matrix that takes BᵀMv to QᵀMv.

        B is ``rows[slots]``, and w is ``rows[head]``.
        """
        shares = None
        for attempt in range(8):
            # A zero column of B has a unit diagonal in U, and a zero row in C.
            lengths = np.sqrt(np.maximum(self.gram.diagonal(), 0))
            if shares is not None:
                lengths[np.abs(shares).max(axis=1) * lengths < _NEGLIGIBLE] = 0
            inverse_lengths = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
            cosines = self.gram * inverse_lengths * inverse_lengths[:, None]
            np.fill_diagonal(cosines, 1)
            upper, inverse, shifted = _cholesky(cosines)
            upper, whiten = upper * lengths, inverse.T * inverse_lengths
            if attempt == 7 or (not shifted and np.vdot(inverse, inverse) < _MAX_INVERSE_NORM**2):
                break
            # Row j of `shares` is what the new column j contributes to each old unit column.
            shares = upper * inverse_lengths if shares is None else upper @ shares
            self.mix = upper @ self.mix
            self._transform(rows, slots, head, whiten)
        if shares is not None and not lengths.all():
            dead = lengths == 0
            rows[slots[dead]] = self.gram[dead] = self.gram[:, dead] = self.mix[dead] = 0
        return upper @ self.mix, whiten

    def _transform(self, rows: Array, slots: NDArray[np.intp], head: int, matrix: Array) -> None:
        whole = np.eye(len(rows))
        whole[slots[:, None], slots] = matrix
        width = max(256, _TILE_ENTRIES // len(rows))
        for start in range(0, rows.shape[1], width):
            tile = rows[:, start : start + width]
            tile[:] = whole @ tile
        overlaps = self._space.inner(rows, rows)[slots]
        self.gram, self.products = overlaps[:, slots], overlaps[:, head]


def _cholesky(cosines: Array) -> tuple[Any, Any, bool]:
    """Return U and U⁻¹ with UᵀU ≈ `cosines`, and whether the diagonal had to be shifted."""
    upper, info = lapack.dpotrf(cosines, clean=True)
    shifted, shift = bool(info) or not upper.diagonal().min() > math.sqrt(_SHIFT), _SHIFT
    info = shifted
    while info and shift < 1e3:
        upper, info = lapack.dpotrf(cosines + shift * np.eye(len(cosines)), clean=True)
        shift *= 10
    return upper, lapack.dtrtri(upper)[0], shifted
