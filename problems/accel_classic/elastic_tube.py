"""Flow in an elastic tube, the usual test of partitioned coupling (Degroote et al., 2008)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, check_integer, check_number

_PULSE = 0.1  # The inflow's amplitude, over its mean


class _Instant(NamedTuple):
    """The tube at the end of a time step: each cell's swelling, and the flow rate at each face."""

    time: float
    swelling: Array
    flow: Array


@dataclass(frozen=True)
class ElasticTube:
    """One time step, as a map from the wall's shape to the fluid's pressure and back to the shape.

    The unknown is each cell's swelling: its section over that at rest, less 1. Length, mean speed
    and density are 1, and the inflow pulses with period 1. The fluid's added mass makes the plain
    iteration diverge once stiffness × time step is below about 0.64.
    """

    cells: int = field(default=100, metadata={"help": "Cells along the tube."})
    stiffness: float = field(default=10.0, metadata={"help": "κ, wave speed over flow speed."})
    time_step: float = field(default=0.01, metadata={"help": "τ, in periods of the inflow."})

    def __post_init__(self) -> None:
        check_integer("cells", self.cells, 2)
        check_number("stiffness", self.stiffness, above=1)
        check_number("time_step", self.time_step, above=0)

    def __call__(self, swelling: Array, before: _Instant | None = None) -> Array:
        """`before` is what `advance` returned for the last step, or None for the first."""
        share = 1 - self._pressure(swelling, before) / (2 * self.stiffness**2)
        if swelling.min() <= -1 or share.min() <= 0:
            raise ValueError("the tube has collapsed or burst")
        return np.asarray(share**-2 - 1)

    def advance(self, swelling: Array, before: _Instant | None = None) -> _Instant:
        """Return the state at the end of the step that `swelling` solves."""
        before = before or self._steady()
        time = before.time + self.time_step
        stored = np.cumsum(swelling - before.swelling) / (self.cells * self.time_step)
        inflow = 1 + _PULSE * np.sin(np.pi * time) ** 2
        return _Instant(time, np.array(swelling), inflow - np.r_[0, stored])

    def initial_guess(self) -> Array:
        """Return the tube at rest."""
        return np.zeros(self.cells)

    def quantities(self, swelling: Array) -> dict[str, float]:
        """Return the pressure in the first cell and the largest swelling, after the first step."""
        return {
            "inlet_pressure": float(self._pressure(swelling, None)[0]),
            "maximum": float(swelling.max()),
        }

    def _steady(self) -> _Instant:
        return _Instant(0.0, np.zeros(self.cells), np.ones(self.cells + 1))

    def _pressure(self, swelling: Array, before: _Instant | None) -> Array:
        """Sum the balance of momentum upstream, from a pressure of 0 one cell past the outlet."""
        before = before or self._steady()
        flow, area = self.advance(swelling, before).flow, 1 + swelling
        faces = np.r_[1, (area[:-1] + area[1:]) / 2, area[-1]]
        gained = (flow - before.flow)[1:] / (self.cells * self.time_step) + np.diff(flow**2 / faces)
        return np.cumsum((gained / faces[1:])[::-1])[::-1]
