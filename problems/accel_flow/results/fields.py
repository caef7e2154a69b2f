"""A solution as fields: velocity, pressure, stress and rigid zones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.energy import overload, strains
from accel_flow.fem.loads import Load
from accel_flow.fem.sampling import Sampler
from accel_flow.fem.stokes import Stokes
from accel_flow.model.materials import Materials
from accel_flow.model.viscosity import ROOT2
from accel_flow.solvers.linear import Linear
from accel_flow.solvers.starts import State

# Material is not rigid if it is strained faster than this share of the flow's rate, and than
# this many ε.
_SHEARING, _CREEPING = 0.05, 30.0
_DOUBTFUL, _NOISE_WEIGHT, _IDLE = 0.35, 3.0, 0.1


@dataclass(frozen=True)
class Fields:
    """A solution to report. Tensors are given at the quadrature points.

    Attributes:
        gauge: The pressure above the ambient one.
        stress: The viscous stress, in exact balance with `gauge` and the loads.
        drives: The pressures that are a result; see `Loads`.
        inertia: The force of it, on each basis function.
        yields: False if the load is too weak to move the material on this mesh.
    """

    stokes: Stokes
    u: Array
    gauge: Array
    materials: Materials
    strain: Array
    stress: Array
    drives: Array
    inertia: Array | float
    yields: bool

    @property
    def space(self) -> Discretization:
        """The elements."""
        return self.stokes.space

    @property
    def p(self) -> Array:
        """The pressure."""
        return self.gauge + self.ambient

    @property
    def ambient(self) -> float:
        """What loads and pressures are relative to, lest it drown a small difference."""
        return self.stokes.border.ambient * (self.drives[0] if self.stokes.loads.factored else 1.0)

    @cached_property
    def load(self) -> Load:
        """The whole load."""
        return self.stokes.loads.at(self.drives)

    @cached_property
    def velocity(self) -> Array:
        """The velocity, without the creep that regularization allows a material at rest."""
        if self.stokes.limit:  # Only its pattern has a meaning.
            speeds = np.linalg.norm(self.u.reshape(-1, self.space.width), axis=1)
            return self.u / self.space.largest(speeds.max(initial=0))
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
        fields = self.smooth_stress, self.smooth_strain, self._marks
        return self._is_rigid(self.materials, *(f @ self.space.barycentric.T for f in fields))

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
        smooth = sampler(lambda sites: sites.linear(self.smooth_strain))
        marks = sampler(lambda sites: sites.linear(self._marks))
        velocity = sampler(lambda sites: sites.velocity(self.velocity))
        inside = np.where(sampler.inside, 1.0, np.nan)
        regions: Array = self.space.regions.astype(float)
        which = np.nan_to_num(sampler(lambda sites: regions[sites.cells])).astype(int)
        laws = Materials(self.materials.parts, which)
        rigid = self._is_rigid(laws, stress[..., None], smooth[..., None], marks[..., None])
        return {
            "velocity": self.space.frame.whole(velocity) * inside[:, None],
            "pressure": sampler(lambda sites: sites.pressure(self.p)),
            "shear_rate": inside * (ROOT2 * np.sqrt(square) if self.yields else 0),
            "viscosity": inside * laws(square) / 2,
            "rigid": inside * rigid[:, 0],
        }

    @cached_property
    def _marks(self) -> Array:
        """The strain rate over the most that a plug may have, and the stress's noise, continuous.

        At a vertex the rate is near the least of the cells around, so that a sheared layer does not
        spill into the plug beside it.
        """
        space, rates = self.space, np.sqrt(self.square)
        # The rate at which most of the work is done, which a large plug does not lower
        usual = space.mean(self.square) / (space.mean(rates) or 1)
        if self.stokes.limit:  # There, lines of slip would make that rate unbounded.
            usual = space.mean(rates)
        limit = max(_SHEARING * usual, _CREEPING * self.materials.epsilon)
        rough = self.stress - self.smooth_stress @ space.barycentric.T
        rate, noise = (
            np.vecdot(values, space.weights) / space.weights.sum(axis=1)
            for values in (rates / limit, np.sqrt(contract(rough, rough)))
        )
        in_cells = np.column_stack([1 / (rate + 1e-3), noise])
        marks = space.averaged(np.tile(in_cells[..., None], space.dim + 1))
        marks[:, 0] = 1 / marks[:, 0]
        return marks

    def _is_rigid(self, laws: Materials, stress: Array, strain: Array, marks: Array) -> Array:
        """The stress decides where it is smooth. Within its noise, the strain rate does.

        Components are on the second axis.
        """
        shearing, noise = marks[:, 0], marks[:, 1]
        if self.stokes.limit:  # The stress never passes yield, so it says nothing.
            return np.asarray(shearing < 1, float)
        excess = np.linalg.norm(stress, axis=1) - laws.tau_s
        # Where the stress turns, its mean is below yield though the material shears.
        doubt = np.log(np.maximum(shearing / _DOUBTFUL, 1))
        below = excess + _NOISE_WEIGHT * noise * doubt < 0
        # A plug's stress is noisy, and may be above yield with no strain to show for it.
        shown = laws.excess(np.nan_to_num(np.linalg.norm(strain, axis=1)))
        idle = (shown < _IDLE * (np.maximum(excess, 0) + noise)) & (shearing < _DOUBTFUL)
        rigid = (below | idle) & (shearing < 1) & (laws.tau_s > 0)
        return np.asarray(rigid if self.yields else np.ones_like(rigid), float)


def fields_of(linear: Linear, state: State, materials: Materials, epsilon_given: bool) -> Fields:
    """Balance the stress, decide whether the material yields, and bundle the solution."""
    stokes, space, u = linear.stokes, linear.stokes.space, state.u
    yields = overload(stokes, materials, u) > 1
    if not yields and epsilon_given:
        # A large ε can hide a true flow, which then shows as a stress above yield.
        for _, laws, strain in strains(stokes, materials, u):
            square = contract(strain, strain)
            above = (laws(square) * np.sqrt(square) >= laws.tau_s) & (laws.tau_s > 0)
            yields |= space.anywhere(above.any())
    stress, gauge, drives, inertia = linear.equilibrate(u, state.p, state.drives, materials)
    return Fields(stokes, u, gauge, materials, space.strain(u), stress, drives, inertia, yields)
