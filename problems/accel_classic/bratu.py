"""Bratu's equation of thermal ignition."""

from dataclasses import dataclass, field

import numpy as np

from accel.toolkit import Array, check_integer, check_number, require_memory


@dataclass(frozen=True)
class Bratu:
    """The map u ↦ (−Δ)⁻¹ λeᵘ on the unit square, with u = 0 on its edge, by finite differences.

    There is no solution past the turning point λ ≈ 6.808.
    """

    cells: int = field(default=64, metadata={"help": "Grid cells along a side."})
    strength: float = field(default=6.0, metadata={"help": "λ; solutions end near 6.808."})

    def __post_init__(self) -> None:
        check_integer("cells", self.cells, 2)
        check_number("strength", self.strength, least=0)
        require_memory(64 * self.cells**2, f"a grid of {self.cells} cells a side", "use fewer")

    def __call__(self, u: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._poisson(self.strength * np.exp(u))

    def derivative(self, u: Array, direction: Array) -> Array:
        """Return g′(u)·direction."""
        return self._poisson(self.strength * np.exp(u) * direction)

    def initial_guess(self) -> Array:
        """Return u = 0 at the interior points."""
        return np.zeros((self.cells - 1, self.cells - 1))

    def quantities(self, u: Array) -> dict[str, float]:
        """Return the largest value of u."""
        return {"maximum": float(u.max())}

    def _poisson(self, source: Array) -> Array:
        from scipy.fft import dstn, idstn

        n = self.cells
        eigenvalues = (2 * n * np.sin(np.pi * np.arange(1, n) / (2 * n))) ** 2
        return np.asarray(idstn(dstn(source, 1) / (eigenvalues[:, None] + eigenvalues), 1))
