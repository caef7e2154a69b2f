"""A solution as fields: velocity, pressure, stress and rigid zones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.energy import overload
from accel_flow.fem.sampling import Sampler
from accel_flow.fem.stokes import Stokes
from accel_flow.model.viscosity import ROOT2, Viscosity
from accel_flow.solvers.linear import Linear

# Material is not rigid if it is strained faster than this share of the flow's rate, and than
# this many ε.
_SHEARING, _CREEPING = 0.05, 30.0


@dataclass(frozen=True)
class Fields:
    """A solution to report. Tensors are given at the quadrature points.

    Attributes:
        gauge: The pressure above the ambient one.
        stress: The viscous stress, in exact balance with `gauge` and the loads.
        yields: False if the load is too weak to move the material on this mesh.
    """

    stokes: Stokes
    u: Array
    gauge: Array
    viscosity: Viscosity
    strain: Array
    stress: Array
    yields: bool

    @property
    def space(self) -> Discretization:
        """The elements."""
        return self.stokes.space

    @property
    def p(self) -> Array:
        """The pressure."""
        return self.gauge + self.stokes.ambient

    @property
    def velocity(self) -> Array:
        """The velocity, without the creep that regularization allows a material at rest."""
        return self.u if self.yields else np.zeros_like(self.u)

    @cached_property
    def square(self) -> Array:
        """Du:Du."""
        return contract(self.strain, self.strain)

    @cached_property
    def smooth_stress(self) -> Array:
        """The stress as a continuous linear field, by its values at each cell's vertices.

        A linear fit in each cell is all that the discrete equations know of the stress. What
        oscillates between the quadrature points of a plug reaches the yield stress.
        """
        return self.space.averaged(self.space.fitted(self.stress))

    @cached_property
    def smooth_strain(self) -> Array:
        """Du in the same form."""
        return self.space.averaged(self.space.fitted(self.strain))

    @cached_property
    def rigid(self) -> Array:
        """1 at the quadrature points where the material is rigid, else 0."""
        stress = self.smooth_stress @ self.space.barycentric.T
        shearing = (self._shearing @ self.space.barycentric.T)[:, 0]
        return self._is_rigid(contract(stress, stress), shearing)

    @property
    def rigid_fraction(self) -> float:
        """The rigid share of the volume."""
        return self.space.mean(self.rigid)

    def sample(self, points: Array) -> dict[str, Array]:
        """Return the fields at the same points on every rank, with NaN outside the mesh."""
        sampler = Sampler(self.space, points)
        strain = sampler(lambda sites: sites.strain(self.u))
        square = np.nan_to_num(np.vecdot(strain, strain))
        stress = sampler(lambda sites: sites.linear(self.smooth_stress))
        shearing = sampler(lambda sites: sites.linear(self._shearing))[:, 0]
        inside = np.where(sampler.inside, 1.0, np.nan)
        return {
            "velocity": sampler(lambda sites: sites.velocity(self.velocity)),
            "pressure": sampler(lambda sites: sites.pressure(self.p)),
            "shear_rate": inside * (ROOT2 * np.sqrt(square) if self.yields else 0),
            "viscosity": inside * self.viscosity(square) / 2,
            "rigid": inside * self._is_rigid(np.vecdot(stress, stress), shearing),
        }

    @cached_property
    def _shearing(self) -> Array:
        """A continuous field that exceeds 1 where the material is surely not rigid.

        At a vertex it is near the least strain rate of the cells around, so that a sheared layer
        does not spill into the plug beside it.
        """
        space, rates = self.space, np.sqrt(self.square)
        # The rate at which most of the work is done, which a large plug does not lower
        usual = space.mean(self.square) / (space.mean(rates) or 1)
        limit = max(_SHEARING * usual, _CREEPING * self.viscosity.epsilon)
        in_cells = np.vecdot(rates, space.weights) / space.weights.sum(axis=1) / limit
        inverses = np.tile(1 / (in_cells + 1e-3)[:, None, None], space.dim + 1)
        return 1 / space.averaged(inverses)

    def _is_rigid(self, stress_square: Array, shearing: Array) -> Array:
        """The stress alone will not do: where it turns, its mean is below yield as it shears."""
        rigid = (shearing < 1) & (stress_square < self.viscosity.tau_s**2)
        return np.asarray(rigid if self.yields else np.ones_like(rigid), float)


def fields_of(
    linear: Linear, u: Array, p: Array, viscosity: Viscosity, epsilon_given: bool
) -> Fields:
    """Balance the stress, decide whether the material yields, and bundle the solution."""
    stokes, space = linear.stokes, linear.stokes.space
    strain = space.strain(u)
    square = contract(strain, strain)
    eta = viscosity(square)
    yields = overload(stokes, viscosity, u, square) > 1
    if not yields and epsilon_given:
        # A large ε can hide a true flow, which then shows as a stress above yield.
        yields = space.anywhere((eta * np.sqrt(square) >= viscosity.tau_s).any())
    stress, gauge = linear.equilibrate(strain, eta, p)
    return Fields(stokes, u, gauge, viscosity, strain, stress, yields)
