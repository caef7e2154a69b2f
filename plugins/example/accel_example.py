"""A plugin to copy: Kepler's equation, and the Irons–Tuck relaxation of Aitken's method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import accel

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Kepler:
    """E = M + e·sin E, for mean anomalies M around an orbit. Each field becomes a flag."""

    eccentricity: float = field(default=0.9, metadata={"help": "From 0, to below 1."})
    points: int = field(default=100, metadata={"help": "Positions along the orbit."})

    def __post_init__(self) -> None:
        if not 0 <= self.eccentricity < 1:
            raise ValueError(f"eccentricity must be in [0, 1), not {self.eccentricity}")
        if self.points < 1:
            raise ValueError(f"points must be at least 1, not {self.points}")

    def __call__(self, anomaly: Array) -> Array:
        return self.initial_guess() + self.eccentricity * np.sin(anomaly)

    def initial_guess(self) -> Array:
        """Return the mean anomalies."""
        return np.pi * (np.arange(self.points) + 0.5) / self.points

    def quantities(self, anomaly: Array) -> dict[str, float]:
        """Return the distance from the focus averaged over time, which is 1 + e²/2."""
        return {"mean_distance": float(np.mean(1 - self.eccentricity * np.cos(anomaly)))}


@dataclass(frozen=True)
class Aitken:
    """Steps x + ω·w, with ω from the secant through the last two residuals."""

    largest: float = 2.0

    def __post_init__(self) -> None:
        if not self.largest >= 1:
            raise ValueError(f"largest must be at least 1, not {self.largest}")

    def start(self, space: accel.Space | None = None) -> "AitkenStepper":
        """Begin a run. The configuration stays unchanged; the stepper holds all state."""
        return AitkenStepper(self.largest, space or accel.Space())


class AitkenStepper:
    """One run. Under `accel.solve`, x and gx are flat real vectors."""

    def __init__(self, largest: float, space: accel.Space) -> None:
        self.largest, self.space = largest, space
        self.omega = 1.0
        self.w: Array | None = None

    def step(self, x: Array, gx: Array) -> Array:
        """Return the next point."""
        w = gx - x
        # Products go through the space, which makes weighted norms and MPI work.
        if self.w is not None and (length := self.space.norm(w - self.w)):
            secant = -self.omega * self.space.inner(self.w, (w - self.w) / length) / length
            self.omega = min(max(float(secant), 0.1), self.largest)
        self.w = w
        return x + self.omega * w

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint needs. This and `restore` are optional."""
        return {"omega": self.omega, "w": self.w}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        self.omega, self.w = state["omega"], state["w"]


@accel.hookimpl
def accel_problems() -> list[accel.ProblemSpec]:
    """Offer ``accel solve kepler``."""
    return [accel.ProblemSpec("kepler", "Kepler's equation around an orbit", Kepler)]


@accel.hookimpl
def accel_accelerators() -> list[accel.AcceleratorSpec]:
    """Offer ``-a aitken``."""
    return [accel.AcceleratorSpec("aitken", "Aitken's dynamic relaxation", Aitken)]
