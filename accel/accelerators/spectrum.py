"""What the history shows of the derivative J = g′ − I, which takes its columns E to F.

On the span of E, J is known from EᵀE and EᵀF alone. The eigenvalues of that projection, the Ritz
values, estimate J's. One with a positive real part means that the plain iteration moves away.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, expm, lapack

from accel.accelerators.base import Point, Saved
from accel.accelerators.history import History
from accel.spaces import Array

_LEAST_SINE = 0.01
_MAX_INVERSE = 1e5  # Of R⁻¹. R comes from a Gram matrix, whose rounding is this much squared.
_ROUNDING_UNITS = 4  # Of x, in a column of F


class Mode(NamedTuple):
    """A Ritz value, the weights of its unit vector in E's columns, and rounding's share in it."""

    value: complex
    weights: NDArray[Any]
    rounding: float


class Projection(NamedTuple):
    """J on the span of some columns of E, in the orthonormal basis Q = E·`basis`."""

    matrix: Array
    basis: Array

    def leading(self, rounding: float) -> Mode:
        """Return the mode that most surely grows, given the rounding error of x."""
        values, vectors = np.linalg.eig(self.matrix)
        weights = self.basis @ vectors
        errors = _ROUNDING_UNITS * rounding * np.abs(weights).sum(axis=0)
        best = int(np.argmax(values.real - errors))
        return Mode(complex(values[best]), weights[:, best], float(errors[best]))

    def sensitivity(self, value: complex) -> float:
        """Return the condition of an eigenvalue, which is 1 for a symmetric matrix."""
        values, left, right = eig(self.matrix, left=True)
        nearest = np.argmin(np.abs(values - value))
        return 1 / max(float(abs(np.vdot(left[:, nearest], right[:, nearest]))), 1e-300)

    def weights(self, products: Array) -> Array:
        """Return the γ for which Eγ is nearest to a vector v. `products` is Eᵀv."""
        return self.basis @ (self.basis.T @ products)

    def follow(self, products: Array, time: float) -> Array:
        """Return the γ for which x − Eγ is where ẋ = w(x) leads in `time`. `products` is Eᵀw."""
        size = len(self.matrix)
        system = np.zeros((size + 1, size + 1))
        system[:size, :size], system[:size, size] = self.matrix, self.basis.T @ products
        length = np.hypot.reduce(system[:size, size]) or 1.0
        system[:size, size] /= length
        return np.asarray(-self.basis @ (expm(time * system)[:size, size] * length))


class Spectrum(Saved):
    """EᵀE and EᵀF of a history, with each pair of columns scaled so that E's has unit length."""

    saved = ("lengths", "gram", "cross")

    def __init__(self, history: History) -> None:
        self._history = history
        self.lengths: Array = np.zeros(0)
        self.gram: Array = np.zeros((0, 0))
        self.cross: Array = np.zeros((0, 0))

    def push(self, point: Point) -> float | None:
        """Add a point to the history, as `History.push` does, and keep up with it."""
        history, norm = self._history, self._history.space.norm
        if history.x is None:
            return history.push(point)
        pair = np.empty((2, len(point.x)))
        length = norm(np.subtract(point.x, history.x, out=pair[0])) or 1.0
        np.subtract(point.w, history.newest().w, out=pair[1])
        pair /= length
        sigma = history.push(point)
        size = history.count
        self.lengths = np.r_[length, self.lengths[: size - 1]]
        with_e, with_f = history.overlaps(pair)
        gram, cross = np.empty((size, size)), np.empty((size, size))
        gram[1:, 1:] = self.gram[: size - 1, : size - 1]
        cross[1:, 1:] = self.cross[: size - 1, : size - 1]
        gram[0] = gram[:, 0] = with_e[:, 0] / self.lengths
        cross[0], cross[:, 0] = with_f[:, 0] / self.lengths, with_e[:, 1] / self.lengths
        self.gram, self.cross = gram, cross
        return sigma

    def rebuild(self) -> None:
        """Compute everything afresh, for a history that was filled without this object."""
        gram, cross = self._history.grams()
        self.lengths = np.sqrt(np.abs(gram.diagonal()))
        self.lengths[self.lengths == 0] = 1
        scales = np.outer(self.lengths, self.lengths)
        self.gram, self.cross = gram / scales, cross / scales

    def contracts(self, columns: list[int]) -> bool:
        """Tell cheaply that no Ritz value can have a positive real part."""
        cross = self.cross.take(columns, 0).take(columns, 1)
        return bool(lapack.dpotrf(-cross - cross.T, overwrite_a=True)[1] == 0)

    def project(self, columns: list[int]) -> Projection | None:
        """Return J on those of these columns that are well apart from the newer ones."""
        columns = list(columns)
        while columns:
            upper, failed = lapack.dpotrf(self.gram.take(columns, 0).take(columns, 1), clean=True)
            sound = failed - 1 if failed else len(columns)
            if sound:
                inverse = lapack.dtrtri(upper[:sound, :sound])[0]
                apart = upper.diagonal()[:sound] >= _LEAST_SINE
                apart &= np.abs(inverse).max(axis=0) <= _MAX_INVERSE
                sound = sound if apart.all() else int(apart.argmin())
            if sound == len(columns):
                matrix = inverse.T @ self.cross.take(columns, 0).take(columns, 1) @ inverse
                basis = np.zeros((self._history.count, sound))
                basis[columns] = inverse / self.lengths[columns, None]
                return Projection(matrix, basis) if np.isfinite(matrix).all() else None
            del columns[sound]
        return None

    def cross_with(self, gamma: Array) -> Array:
        """Return EᵀFγ."""
        count = len(gamma)
        lengths = self.lengths[:count]
        return lengths * (self.cross[:count, :count] @ (lengths * gamma))

    def length(self, gamma: Array) -> float:
        """Return ‖Eγ‖."""
        scaled = gamma * self.lengths[: len(gamma)]
        unit = np.abs(scaled).max() or 1.0
        scaled /= unit
        return float(unit * np.sqrt(abs(scaled @ self.gram[: len(gamma), : len(gamma)] @ scaled)))
