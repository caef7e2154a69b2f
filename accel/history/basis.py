"""The QR factorization of a sliding window of columns, at one pass over memory for each update.

The columns F, newest first, are held as F = B·C. C is small and upper triangular. B is kept well
conditioned rather than orthonormal, and its Gram matrix BᵀMB = UᵀU is known, so F = QR with
Q = B·U⁻¹ and R = U·C, and Q is never formed.

A column of B mixes only columns of F that are at least as new, so the oldest leaves for free. A
new column enters B as it is. When that spoils B's condition, B is orthonormalized in place by
shifted Cholesky QR (Fukaya, Kannan, Nakatsukasa, Yamamoto and Yanagisawa, 2020), which is as
stable as Householder's. The condition of F itself is therefore never squared.
"""

import numpy as np

from accel.history.ring import Ring
from accel.kernels import fitting
from accel.method.interface import Saved
from accel.spaces import Array

_MAX_INVERSE_NORM = 1e3  # Of U⁻¹ for unit columns: at most three digits are lost against QR.
_SHIFT = 1e-14
_NEGLIGIBLE = 2e-15
_MOST_ROUNDS = 7


class Basis(Saved):
    """The factorization. The ring's columns are B, and its newest row is the residual w."""

    saved = ("gram", "mix", "products")

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self.gram: Array = np.zeros((0, 0))  # BᵀMB
        self.mix: Array = np.zeros((0, 0))  # C
        self.products: Array = np.zeros(0)  # BᵀMw

    def keep(self, count: int) -> None:
        """Forget all but the newest `count` columns."""
        self.gram, self.mix = self.gram[:count, :count], self.mix[:count, :count]
        self.products = self.products[:count]

    def insert(self, count: int, scale: float) -> float:
        """Take in the ring's newest column, over `scale`, and have `count`. Return its square."""
        column = self._ring.column(0)
        if scale != 1:
            column /= scale
        overlaps = self._ring.products(count, column)
        self.gram, self.mix, self.products = fitting.insert(
            self.gram, self.mix, self.products, overlaps, scale
        )
        return float(overlaps.item(1))

    def factor(self) -> tuple[Array, Array]:
        """Return R, and the matrix that takes BᵀMv to QᵀMv."""
        upper, whiten, triangle, doubt = fitting.factor(self.gram, self.mix, _SHIFT)
        if doubt < _MAX_INVERSE_NORM**2:
            return triangle, whiten
        first, change = self.gram, upper
        for _ in range(_MOST_ROUNDS):
            self._orthonormalize(whiten, triangle)
            for column in fitting.negligible(first, change, self.gram, _NEGLIGIBLE):
                self._clear(column)
            upper, whiten, triangle, doubt = fitting.factor(self.gram, self.mix, _SHIFT)
            if doubt < _MAX_INVERSE_NORM**2:
                break
            change = upper @ change
        return triangle, whiten

    def _orthonormalize(self, whiten: Array, triangle: Array) -> None:
        self._ring.transform(whiten)
        overlaps = self._ring.gram(len(whiten), self._ring)
        self.gram, self.products = overlaps[1:, 1:].copy(), overlaps[1:, 0].copy()
        self.mix = triangle

    def _clear(self, j: int) -> None:
        """Make zeros of a column that holds nothing but rounding."""
        self._ring.column(j)[:] = self.gram[j] = self.gram[:, j] = 0
        self.mix[j] = self.products[j] = 0
