"""A solution as fields: velocity, pressure, viscosity and rigid zones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.energy import overload
from accel_flow.fem.quadrature import rule
from accel_flow.fem.sampling import Sampler
from accel_flow.fem.stokes import Stokes
from accel_flow.model.viscosity import ROOT2, Viscosity


@dataclass(frozen=True)
class Fields:
    """A solution to report. `yields` is false when the load is too weak to move the material."""

    space: Discretization
    u: Array
    p: Array
    viscosity: Viscosity
    square: Array  # Du:Du at the quadrature points
    yields: bool

    @property
    def velocity(self) -> Array:
        """The velocity, without the creep that regularization allows a material at rest."""
        return self.u if self.yields else np.zeros_like(self.u)

    @cached_property
    def _stress(self) -> Array:
        """The best linear fit to the stress in each cell, by its values at the vertices.

        This is all that the discrete equations know of the stress. What oscillates between the
        quadrature points of a plug reaches the yield stress, and would hide the plug.
        """
        space = self.space
        stress = self.viscosity(self.square)[:, None] * space.strain(self.u)
        weighted = space.barycentric.T * rule(space.dim)[1]
        return np.asarray(stress @ np.linalg.solve(weighted @ space.barycentric, weighted).T)

    @cached_property
    def rigid(self) -> Array:
        """1 at the quadrature points where the stress is below yield, else 0."""
        stress = self._stress @ self.space.barycentric.T
        return self._below_yield(contract(stress, stress))

    def _below_yield(self, square: Array) -> Array:
        return ((square < self.viscosity.tau_s**2) | (not self.yields)).astype(float)

    def sample(self, points: Array) -> dict[str, Array]:
        """Return the fields at the same points on every rank, with NaN outside the mesh."""
        sampler = Sampler(self.space, points)
        strain = sampler(lambda sites: sites.strain(self.u))
        square = np.nan_to_num(np.vecdot(strain, strain))
        stress = sampler(lambda sites: sites.linear(self._stress))
        inside = np.where(sampler.inside, 1.0, np.nan)
        return {
            "velocity": sampler(lambda sites: sites.velocity(self.velocity)),
            "pressure": sampler(lambda sites: sites.pressure(self.p)),
            "shear_rate": inside * ROOT2 * np.sqrt(square) * self.yields,
            "viscosity": inside * self.viscosity(square) / 2,
            "rigid": inside * self._below_yield(np.vecdot(stress, stress)),
        }


def fields_of(
    stokes: Stokes, u: Array, p: Array, viscosity: Viscosity, epsilon_given: bool
) -> Fields:
    """Decide whether the material yields, and bundle the solution."""
    space = stokes.space
    strain = space.strain(u)
    square = contract(strain, strain)
    yields = overload(stokes, viscosity, u, square) > 1
    if not yields and epsilon_given:
        # A large ε can hide a true flow. Only a stress below yield everywhere proves rest.
        yields = space.anywhere((viscosity(square) * np.sqrt(square) >= viscosity.tau_s).any())
    return Fields(space, u, p + stokes.ambient, viscosity, square, yields)
