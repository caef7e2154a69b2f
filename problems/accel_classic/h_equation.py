"""The H-equation of radiative transfer (Chandrasekhar, 1960)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from accel.toolkit import Array, check_integer, check_number, require_memory


@dataclass(frozen=True)
class HEquation:
    """H(μ) = 1/(1 − ω/2·∫₀¹ μ·H(ν)/(μ + ν) dν), by the midpoint rule.

    The mean of the solution is (2/ω)(1 − √(1 − ω)). At ω = 1 the problem is singular.
    """

    points: int = field(default=512, metadata={"help": "Number of quadrature points."})
    omega: float = field(default=0.99, metadata={"help": "The albedo ω, from 0 to 1."})

    def __post_init__(self) -> None:
        check_integer("points", self.points, 1)
        check_number("omega", self.omega, least=0, most=1)
        require_memory(16 * self.points**2, f"a kernel of {self.points} points", "use fewer")

    @cached_property
    def _kernel(self) -> Array:
        mu = (np.arange(self.points) + 0.5) / self.points
        return np.asarray(self.omega / (2 * self.points) * mu[:, None] / (mu[:, None] + mu))

    def __call__(self, h: Array) -> Array:
        return 1 / (1 - self._kernel @ h)

    def initial_guess(self) -> Array:
        """Return H = 1."""
        return np.ones(self.points)

    def quantities(self, h: Array) -> dict[str, float]:
        """Return the mean and the largest value of H."""
        return {"mean": float(h.mean()), "maximum": float(h.max())}
