"""Secant pairs of earlier solves, and the approximate inverse of I − g′ that they give.

A pair is a step e and the change f of the residual that it caused. For a residual w, the step
H·w = β(w − Fc) − Ec undoes the part Fc that the pairs explain, and is a relaxed step for the rest.
c comes from ridge regression, in which an older pair counts as less exact. IQN-ILS (Degroote et
al., 2009) is the limit of no ridge, and the multi-vector method (Bogaers et al., 2014) is near that
of a ridge that grows steeply with age.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from accel.method.interface import Saved
from accel.spaces import Array, Space

# The relative errors that the newest pairs may be taken to have. An infinite one ignores them all.
_RIDGES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, math.inf)
_FIRST_RIDGE = 2
_EXACT = 1e-6  # A forecast gets no credit for being better than this.
_DAMPED, _DRIFT = 2.5, 1.02  # The least gain of a damped map, and how fast an old one fades
_LEAST_NOISE, _ROUNDINGS = 1e-6, 10.0  # A change's error: relative, and in roundings of x
_SPANS = 3e-3  # The share of a step that may lie outside the changes
_FADING = 0.5  # The weight of a solve's scores, over that of the next


class Pairs(NamedTuple):
    """Steps, and the changes of the residual, in rows."""

    steps: Array
    changes: Array


class Preconditioner:
    """H, for one ridge."""

    def __init__(self, secants: "Secants", ridge: float, space: Space) -> None:
        count, self._relaxation, self._space = len(secants.ages), secants.relaxation, space
        self._changes, self._steps = secants.changes[:count], secants.steps[:count]
        doubts = ridge * (1 + secants.ages) ** 2 * secants.doubts
        self._factor = lapack.dpotrf(secants.gram + np.diag(doubts**2 * secants.gram.diagonal()))[0]

    def __call__(self, residuals: Array) -> Array:
        """Return H times a vector, or times each row of a block."""
        weights = lapack.dpotrs(self._factor, self._space.inner(self._changes, residuals))[0].T
        rest = residuals - weights @ self._changes
        return np.asarray(self._relaxation * rest - weights @ self._steps)


class Secants(Saved):
    """A bounded store of pairs, in which a new one takes the place of the oldest.

    Attributes:
        changes: The rows f, and `steps` the rows e.
        ages: For each row in use, the solves since its own.
        doubts: How much less exact it is than the best pair of its solve.
        noises: The relative error of its change, from rounding.
        scores: For each ridge, how badly it has foretold the latest solves.
        least_gain: The least ‖e‖/‖f‖ of all steps so far, which belongs to g's fastest mode.
    """

    saved = ("ages", "doubts", "noises", "gram", "scores", "least_gain", "gauge")

    def __init__(self, capacity: int, size: int) -> None:
        self.changes, self.steps = np.empty((2, capacity, size))
        self.ages, self.doubts, self.gram = np.zeros(0), np.zeros(0), np.zeros((0, 0))
        self.noises = np.zeros(0)
        self.scores = 1e-9 * np.abs(np.arange(len(_RIDGES)) - _FIRST_RIDGE)
        self.least_gain = math.inf
        self.gauge = 0.0  # The norm of a test vector, in the space of `gram`

    @property
    def relaxation(self) -> float:
        """β. It undoes a damping that is built into g, which would hold back all that is new."""
        return self.least_gain if _DAMPED < self.least_gain < math.inf else 1.0

    def measure_in(self, space: Space) -> None:
        """Take up an inner product, which may have changed since the last solve."""
        gauge = space.norm(np.cos(np.arange(self.changes.shape[1])))
        if gauge != self.gauge and len(self.ages):
            changes = self.changes[: len(self.ages)]
            self.gram = space.inner(changes, changes)
        self.gauge = gauge

    def preconditioner(self, space: Space) -> Preconditioner | None:
        """Return H for the ridge with the best record, or None if the plain step has that."""
        best = int(np.argmin(self.scores))
        if not len(self.ages) or _RIDGES[best] == math.inf:
            return None
        return Preconditioner(self, _RIDGES[best], space)

    def score(self, trials: Pairs, space: Space) -> None:
        """Judge each ridge by how well it foretells pairs that are not yet in the store."""
        if not len(self.ages):
            return
        lengths = np.array([space.norm(step) for step in trials.steps])
        self.scores = _FADING * self.scores
        for index, ridge in enumerate(_RIDGES):
            undoing = self.relaxation * trials.changes
            if ridge < math.inf:
                undoing = Preconditioner(self, ridge, space)(trials.changes)
            misses = np.array([space.norm(miss) for miss in trials.steps + undoing])
            self.scores[index] += np.nan_to_num(np.log(misses / lengths + _EXACT).mean(), nan=1e3)

    def add(
        self, pairs: Pairs, doubts: Array, least_gain: float, rounding: float, space: Space
    ) -> None:
        """Store one solve's pairs, which come newest first. `rounding` is that of a residual."""
        capacity, old = len(self.changes), len(self.ages)
        new = min(len(doubts), capacity)
        count = min(old + new, capacity)
        self.ages = np.pad(self.ages + 1, (0, count - old), constant_values=np.inf)
        self.doubts, self.noises = np.pad([self.doubts, self.noises], ((0, 0), (0, count - old)))
        self.gram = np.pad(self.gram, (0, count - old))
        rows = np.lexsort((-self.doubts, -self.ages))[:new]
        self.least_gain = min(_DRIFT * self.least_gain, least_gain)
        for row, step, change in zip(rows, *pairs, strict=False):
            length = space.norm(change)
            self.changes[row], self.steps[row] = change / length, step / length
            self.noises[row] = max(_ROUNDINGS * rounding / length, _LEAST_NOISE)
        self.ages[rows], self.doubts[rows] = 0, doubts[:new]
        self.gram[:, rows] = products = space.inner(self.changes[:count], self.changes[rows])
        self.gram[rows] = products.T
        if old:  # The first solve has inherited nothing.
            self.steps[rows] = self._conserving(self.steps[rows], space)

    def _conserving(self, steps: Array, space: Space) -> Array:
        """Return the steps without what would alter a total that g conserves.

        No residual shows that part, so it would grow from rounding as each solve extrapolates the
        last. If the changes span the steps, it is all that lies outside them. If they are too few
        for that, only the plain sum in this space can be told.
        """
        changes = self.changes[: len(self.ages)]
        factor = lapack.dpotrf(self.gram + np.diag(self.noises**2 * self.gram.diagonal()))[0]
        inside = lapack.dpotrs(factor, space.inner(changes, steps))[0].T @ changes
        outside = [
            space.norm(e - own) / space.norm(e) for e, own in zip(steps, inside, strict=True)
        ]
        steps = inside if np.median(outside) < _SPANS else steps
        even = (ones := np.ones(changes.shape[1])) / space.norm(ones)
        if (np.abs(space.inner(changes, even)) <= self.noises).all():
            steps = steps - np.outer(space.inner(steps, even), even)
        return np.asarray(steps)

    def state(self) -> dict[str, Any]:
        """Return the saved attributes and the rows in use."""
        count = len(self.ages)
        return super().state() | {"changes": self.changes[:count], "steps": self.steps[:count]}

    @classmethod
    def from_state(cls, state: dict[str, Any], capacity: int) -> "Secants":
        """Take back what `state` returned."""
        count, size = state["changes"].shape
        secants = cls(max(capacity, count), size)
        secants.restore({key: np.copy(state[key])[()] for key in cls.saved})
        secants.changes[:count], secants.steps[:count] = state["changes"], state["steps"]
        return secants
