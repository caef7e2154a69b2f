"""The least-squares problem of Anderson's step, min ‖w − Fγ‖ (Walker and Ni, 2011)."""

import math
from typing import NamedTuple

import numpy as np

from accel.history.window import Window
from accel.kernels import fitting
from accel.method.interface import Context
from accel.spaces import Array

_DEPENDENT = 50  # A sine within this many units of rounding is no direction at all.


class LeastSquaresFit(NamedTuple):
    """The γ that minimises ‖w − Fγ‖, with zeros for dropped columns, and the gain θ."""

    gamma: Array
    gain: float


class History(Window):
    """A `Window` of columns, newest first, with the least-squares problem on the live ones."""

    def __init__(self, depth: int, context: Context) -> None:
        super().__init__(depth, context)
        self._reduced_live: list[int] = []  # The columns that `_reduced` is for
        self._least_sine = _DEPENDENT * self.precision

    def triangle(self) -> Array:
        """Return R of the QR factorization of the live columns, each scaled to unit length.

        The magnitude of its diagonal is the direction sines.
        """
        return np.triu(self._reduce()[0][:-1, : len(self.live)].T)

    def drop_narrow(self, least_sine: float = 0.0) -> list[float]:
        """Drop each column too near the span of the newer ones kept. Return their sines."""
        least, dropped = least_sine if least_sine > self._least_sine else self._least_sine, []
        while self.live and (narrow := fitting.first_narrow(self._reduce()[0], least)):
            place, sine = narrow
            dropped.append(sine)
            del self.live[place]
        return dropped

    def fit(self, target: Array | None = None) -> LeastSquaresFit:
        """Solve min ‖target − Fγ‖ over the live columns. The default target is the newest w."""
        norm = self.norms[0] if target is None else self.space.norm(target)
        if not self.live or norm == 0:
            return LeastSquaresFit(np.zeros(self.count), 1.0)
        reduced, lengths = self._reduce(target)
        gamma, square = fitting.solve(reduced, lengths, self.live, norm)
        if square < 1e-6 and target is None:  # The subtraction has cancelled: measure instead.
            return LeastSquaresFit(
                gamma, min(1.0, self.space.norm(self.mixed_residual(gamma)) / norm)
            )
        return LeastSquaresFit(gamma, 0.0 if square < 0 else math.sqrt(square))

    def fit_oblique(self) -> LeastSquaresFit:
        """Solve Eᵀ(w − Fγ) = 0 over the live columns, as type-I Anderson does."""
        gamma = np.zeros(self.count)
        if not self.live or self.norms[0] == 0:
            return LeastSquaresFit(gamma, 1.0)
        lengths = self._reduce()[1]
        mix = self.basis.mix[:, self.live] / lengths
        equations = np.empty((len(self.live), len(self.live) + 1))
        for row, unit in zip(equations, np.eye(self.count)[self.live], strict=True):
            step = self.iterate_change(unit)
            overlaps = self._residuals.products(self.count, step / (self.space.norm(step) or 1))
            row[:-1], row[-1] = overlaps[1:] @ mix, overlaps[0]
        if np.isfinite(equations).all():
            solution = np.linalg.lstsq(equations[:, :-1], equations[:, -1], rcond=1e-14)[0]
            gamma[self.live] = solution / lengths
        return LeastSquaresFit(gamma, self.space.norm(self.mixed_residual(gamma)) / self.norms[0])

    def _reduce(self, target: Array | None = None) -> tuple[Array, Array]:
        """Return [R | QᵀM·target] transposed, for the live columns at unit length, and lengths."""
        if self._factors is None:
            self._factors = self.basis.factor()
        triangle, whiten = self._factors
        if target is not None:
            products = self._residuals.products(self.count, target)[1:]
            return fitting.reduce(triangle, whiten, products, self.live)
        if self._reduced is None or self._reduced_live != self.live:
            self._reduced = fitting.reduce(triangle, whiten, self.basis.products, self.live)
            self._reduced_live = self.live.copy()
        return self._reduced
