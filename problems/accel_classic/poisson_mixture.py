"""Expectation–maximization for a mixture of two Poisson distributions (Hasselblad, 1969)."""

from dataclasses import dataclass, field

import numpy as np

from accel.toolkit import Array, check_integer, check_number

# Hasselblad's counts of days with 0 to 9 death notices, as given in the R package SQUAREM.
_HASSELBLAD = (162, 267, 271, 185, 111, 61, 27, 8, 3, 1)


@dataclass(frozen=True)
class PoissonMixture:
    """The EM step on x = (weight of the first component, its mean, the other's mean)."""

    counts: tuple[int, ...] = field(
        default=_HASSELBLAD, metadata={"help": "How often 0, 1, 2, … was observed."}
    )
    start: tuple[float, ...] = field(
        default=(0.6, 3.0, 1.0), metadata={"help": "The first weight and the two means."}
    )

    def __post_init__(self) -> None:
        for count in self.counts:
            check_integer("counts", count, 0)
        if not any(self.counts[1:]):
            raise ValueError("counts must include an observation above 0")
        if len(self.start) != 3:
            raise ValueError(f"start must be a weight and two means, not {self.start}")
        check_number("the starting weight", self.start[0], above=0, below=1)
        for mean in self.start[1:]:
            check_number("a starting mean", mean, above=0)

    def __call__(self, x: Array) -> Array:
        joint = self._log_joint(x)
        shares = np.exp(joint - np.logaddexp(*joint)) * self.counts
        totals = shares.sum(axis=1)
        means = shares @ np.arange(len(self.counts)) / totals
        return np.array([totals[0] / totals.sum(), *means])

    def merit(self, x: Array) -> float:
        """Return the negative log likelihood, without its constant."""
        return -float(np.logaddexp(*self._log_joint(x)) @ self.counts)

    def initial_guess(self) -> Array:
        """Return `start`."""
        return np.array(self.start, dtype=float)

    def quantities(self, x: Array) -> dict[str, object]:
        """Return the weight of the first component and both means."""
        return {"weight": float(x[0]), "means": [float(x[1]), float(x[2])]}

    def _log_joint(self, x: Array) -> Array:
        if not (0 < x[0] < 1 and x[1] > 0 and x[2] > 0):
            raise ValueError(f"{x} is not a weight between 0 and 1 and two positive means")
        weights, means = np.array([[x[0]], [1 - x[0]]]), x[1:, None]
        return np.asarray(np.log(weights) - means + np.log(means) * np.arange(len(self.counts)))
