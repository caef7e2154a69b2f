"""Anderson's window of past steps, and the least-squares problem on it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from accel.accelerators.base import Context, Point, Saved
from accel.accelerators.basis import Basis
from accel.accelerators.picard import ratio
from accel.memory import require_memory
from accel.spaces import TILE, Array, distance, global_size

_WORK_VECTORS = 12
_MAX_DRIFT = 1e2  # BᵀMw is updated, and recomputed once w has shrunk by this factor.
_SAFE_NORMS = (1e-60, 1e60)
_DEPENDENT = 50  # A sine within this many units of rounding is no direction at all.


class Fit(NamedTuple):
    """The γ that minimises ‖w − Fγ‖, with zeros for dropped columns, and the gain θ."""

    gamma: Array
    gain: float


class History(Saved):
    """The differences F of residuals and E + F of values of g, newest first.

    Both live in rings of `depth` + 1 preallocated rows. The row `head` holds the newest w and
    g(x) themselves, and turns into a difference when the next point arrives. A dropped column
    keeps its row until it is too old.

    Attributes:
        count: The number of columns; 0 is the newest.
        live: The columns that have not been dropped.
        norms: ‖w‖ at the newest point, and then at each column's older end.
    """

    saved = ("basis", "head", "count", "live", "norms", "peak", "highest", "x")

    def __init__(self, depth: int, context: Context) -> None:
        self.space, self.precision = context.space, context.precision
        # More columns than unknowns are dependent, and more than steps never arrive.
        self.depth = min(depth, global_size(self.space, context.size), context.max_steps or depth)
        require_memory(
            8 * ((2 * self.depth + _WORK_VECTORS) * context.size + 8 * self.depth**2),
            f"a history of depth {self.depth} for {context.size:,} unknowns",
            "lower the depth",
            self.space.comm,
        )
        self._residuals = np.empty((self.depth + 1, context.size))
        self._values = np.empty((self.depth + 1, context.size))
        self.basis = Basis(self.space)
        self._factors: tuple[Array, Array] | None = None
        self.highest = 0.0  # The largest ‖w‖ of the run
        self.reset()

    def reset(self) -> None:
        """Forget everything, the newest point too."""
        self.x: Array | None = None
        self.head = self._used = 0
        self.norms: list[float] = []
        self.peak = 0.0
        self.keep(0)

    def keep(self, count: int) -> None:
        """Forget all but the newest `count` columns."""
        self.basis.keep(count)
        self.count = len(self.basis.products)
        self.live: list[int] = [j for j in getattr(self, "live", ()) if j < count]
        self.norms = self.norms[: count + 1]
        self._factors = None

    def drop(self, column: int) -> None:
        """Leave a column out of every later fit."""
        self.live = [j for j in self.live if j != column]

    def push(self, point: Point) -> float | None:
        """Add a point. Return its σ ratio ‖w − w_old‖/‖x − x_old‖, if it has one."""
        old, previous = self.head, self.x
        self.highest = max(self.highest, point.norm)
        if self.depth == 0 or previous is None:
            self.head, self._used, self.norms, self.peak = 0, 1, [point.norm], point.norm
            sigma = None
            if previous is not None:
                change = self.space.norm(point.w - self._residuals[0])
                sigma = ratio(change, self.space.norm(point.x - previous))
            self.x, self._residuals[0], self._values[0] = point.x, point.w, point.gx
            return sigma
        self.keep(self.depth - 1)
        self.x, self.head = point.x, (old + 1) % (self.depth + 1)
        self._used = max(self._used, self.head + 1)
        rows = self._residuals[: self._used]
        moved = distance(self.space, point.x, previous, scratch=self._values[self.head])
        _advance(point.gx, self._values[old], self._values[self.head])
        _advance(point.w, column := rows[old], rows[self.head])

        scale = max(point.norm, self.norms[0])
        if scale == 0 or _SAFE_NORMS[0] < scale < _SAFE_NORMS[1]:
            scale = 1.0
        else:
            column /= scale
        overlaps = self.space.inner(rows, column)
        self.count += 1
        self.live = [0, *(j + 1 for j in self.live)]
        self.norms.insert(0, point.norm)
        self.basis.insert(overlaps[self._slots()], overlaps[self.head], scale)
        self.peak = max(self.peak, point.norm)
        if self.peak > _MAX_DRIFT * point.norm:
            self.basis.products = self.space.inner(rows, point.w)[self._slots()]
            self.peak = point.norm
        return ratio(scale * math.sqrt(max(overlaps[old], 0)), moved)

    def triangle(self) -> Array:
        """Return R of the QR factorization of the live columns, each scaled to unit length.

        The magnitude of its diagonal is the direction sines.
        """
        return np.triu(self._decompose()[0][: len(self.live), :-1])

    def drop_narrow(self, least_sine: float = 0.0) -> list[float]:
        """Drop each column too near the span of the newer ones kept. Return their sines."""
        least, dropped = max(least_sine, _DEPENDENT * self.precision), []
        while self.live:
            sines = np.abs(self._decompose()[0].diagonal()[: len(self.live)])
            sines[0] = sines[0] > 0.5  # The newest has sine 1, unless it is zero.
            narrow = np.flatnonzero(~(sines >= least))
            if not narrow.size:
                break
            dropped.append(float(sines[narrow[0]]))
            del self.live[narrow[0]]
        return dropped

    def fit(self, target: Array | None = None) -> Fit:
        """Solve min ‖target − Fγ‖ over the live columns. The default target is the newest w."""
        gamma, size = np.zeros(self.count), len(self.live)
        norm = self.norms[0] if target is None else self.space.norm(target)
        if not size or norm == 0:
            return Fit(gamma, 1.0)
        packed, lengths = self._decompose(target)
        projection = packed[:size, -1]
        gamma[self.live] = lapack.dtrtrs(packed[:size, :size], projection)[0] / lengths
        cosines = projection / norm
        square = 1 - float(cosines @ cosines)
        if square < 1e-6 and target is None:  # The subtraction has cancelled: measure instead.
            return Fit(gamma, min(1.0, self.space.norm(self.mixed_residual(gamma)) / norm))
        return Fit(gamma, math.sqrt(max(square, 0)))

    def fit_oblique(self) -> Fit:
        """Solve Eᵀ(w − Fγ) = 0 over the live columns, as type-I Anderson does."""
        gamma = np.zeros(self.count)
        if not self.live or self.norms[0] == 0:
            return Fit(gamma, 1.0)
        lengths = self._decompose()[1]
        rows, slots = self._residuals[: self._used], self._slots()
        mix = self.basis.mix[:, self.live] / lengths
        equations = np.empty((len(self.live), len(self.live) + 1))
        for row, unit in zip(equations, np.eye(self.count)[self.live], strict=True):
            step = self.iterate_change(unit)
            overlaps = self.space.inner(rows, step / (self.space.norm(step) or 1))
            row[:-1], row[-1] = overlaps[slots] @ mix, overlaps[self.head]
        if np.isfinite(equations).all():
            solution = np.linalg.lstsq(equations[:, :-1], equations[:, -1], rcond=1e-14)[0]
            gamma[self.live] = solution / lengths
        return Fit(gamma, self.space.norm(self.mixed_residual(gamma)) / self.norms[0])

    def mixed_value(self, gamma: Array) -> Array:
        """Return g(x) − (E + F)γ, the undamped Anderson point."""
        return self._combine(self._values, 1.0, -gamma)

    def mixed_residual(self, gamma: Array) -> Array:
        """Return w − Fγ."""
        return self._combine(self._residuals, 1.0, -self.basis.mix @ gamma)

    def residual_change(self, gamma: Array) -> Array:
        """Return Fγ."""
        return self._combine(self._residuals, 0.0, self.basis.mix @ gamma)

    def iterate_change(self, gamma: Array) -> Array:
        """Return Eγ."""
        change = self._combine(self._values, 0.0, gamma)
        change -= self.residual_change(gamma)
        return change

    def overlaps(self, vectors: Array) -> tuple[Array, Array]:
        """Return EᵀMv and FᵀMv, for a vector v or for each row of a block."""
        slots, used = self._slots(), self._used
        with_f = self.basis.mix.T @ self.space.inner(self._residuals[:used], vectors)[slots]
        return self.space.inner(self._values[:used], vectors)[slots] - with_f, with_f

    def grams(self) -> tuple[Array, Array]:
        """Return EᵀME and EᵀMF."""
        slots, mix = self._slots(), self.basis.mix
        with_e, with_f = (part[:, slots] for part in self.overlaps(self._values[: self._used]))
        cross = with_f.T - mix.T @ self.basis.gram @ mix
        return with_e - cross, cross

    def newest(self) -> Point:
        """Return the newest point. Its gx and w are valid until the next push."""
        assert self.x is not None
        return Point(self.x, self._values[self.head], self._residuals[self.head], self.norms[0])

    def state(self) -> dict[str, Any]:
        """Return the saved attributes and the rows in use."""
        used = self._used
        return super().state() | {
            "residuals": self._residuals[:used],
            "values": self._values[:used],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        super().restore(state)
        self._used, self._factors = len(state["values"]), None
        if self._used > self.depth + 1:
            raise ValueError("the checkpoint has more evaluations than max_evaluations allows")
        self._residuals[: self._used] = state["residuals"]
        self._values[: self._used] = state["values"]

    def _slots(self) -> NDArray[np.intp]:
        return np.arange(self.head - 1, self.head - 1 - self.count, -1) % (self.depth + 1)

    def _combine(self, rows: Array, newest: float, weights: Array) -> Array:
        coefficients = np.zeros(self._used)
        coefficients[self._slots()], coefficients[self.head] = weights, newest
        return coefficients @ rows[: self._used]

    def _decompose(self, target: Array | None = None) -> tuple[Array, Array]:
        """Return [R | QᵀM·target] for the live columns at unit length, and their lengths.

        Entries below the diagonal have no meaning.
        """
        rows = self._residuals[: self._used]
        if self._factors is None:
            self._factors = self.basis.factor(rows, self._slots(), self.head)
        triangle, whiten = self._factors
        products = self.basis.products
        if target is not None:
            products = self.space.inner(rows, target)[self._slots()]
        size = len(self.live)
        packed = np.empty((self.count, size + 1), order="F")
        columns = triangle if size == self.count else triangle[:, self.live]
        lengths = np.hypot.reduce(columns, axis=0)
        lengths[lengths == 0] = 1
        packed[:, :-1], packed[:, -1] = columns / lengths, whiten @ products
        if self.live[-1] >= size:  # Gaps among the columns have spoilt the triangle.
            packed = lapack.dgeqrf(packed, overwrite_a=True)[0]
        return packed, lengths


def _advance(value: Array, old: Array, head: Array) -> None:
    """Turn `old` into value − old and copy `value` to `head`, reading it from memory once."""
    if len(value) > TILE:
        for i in range(0, len(value), TILE):
            _advance(value[i : i + TILE], old[i : i + TILE], head[i : i + TILE])
    else:
        np.subtract(value, old, out=old)
        head[:] = value
