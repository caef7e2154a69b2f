"""A solution as fields: velocity, pressure, stress and rigid zones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np

from accel.toolkit import Array, anywhere
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.energy import load_ratio, strains
from accel_flow.fem.geometry import contract
from accel_flow.fem.recovery import averaged, fitted
from accel_flow.fem.sampling import Sampler
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms.loads import Load
from accel_flow.fem.terms.term import Iterate, Tangent
from accel_flow.meshes.locate import ROUNDING
from accel_flow.meshes.mesh import extent
from accel_flow.model.materials import Materials
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.equilibration import equilibrated
from accel_flow.solvers.linear import SaddlePointSolver

# Material is not rigid if it is strained faster than this share of the flow's rate, and than
# this many ε.
_SHEARING, _CREEPING = 0.05, 30.0
_DOUBTFUL, _NOISE_WEIGHT, _IDLE = 0.35, 3.0, 0.1
# Rigid material is at rest below this share of the flow's speed, if creep over this many hydraulic
# diameters and its strain over this many cells explain what speed it has.
_STILL, _CREEP_LENGTH, _STRAIN_LENGTH = 0.02, 10.0, 3.0
_BORNE = 0.5  # Of the yield stress. No mesh hides a flow behind less.
_UNSTRAINED = 1e-6  # Of speed over size

_T = TypeVar("_T")


@dataclass(frozen=True)
class Fields:
    """A solution to report. Tensors are given at the quadrature points.

    Attributes:
        gauge: The pressure above the ambient one.
        stress: The viscous stress, in exact balance with `gauge` and the loads.
        multipliers: The pressures that are a result; see `Loads`.
        inner: What the other terms take up of the force; see `Response`.
        yields: False if the load is too weak to move the material on this mesh.
    """

    stokes: Stokes
    u: Array
    gauge: Array
    materials: Materials
    strain: Array
    stress: Array
    multipliers: Array
    inner: Array | float
    yields: bool

    has_zones_to_resolve: ClassVar[bool] = True  # Whether the rigid zones are worth finer meshes

    @classmethod
    def of(cls, linear: SaddlePointSolver, at: Iterate, p: Array, epsilon_given: bool) -> Self:
        """Balance the stress, decide whether the material yields, and bundle the solution."""
        stokes = linear.stokes
        yields = load_ratio(stokes, at.materials, at.u) > 1
        if not yields and epsilon_given:
            # A large ε can hide a true flow, which then shows as a stress above yield.
            for _, laws, strain in strains(stokes, at.materials, at.u):
                square = contract(strain, strain)
                above = (laws(square) * np.sqrt(square) >= laws.tau_s) & (laws.tau_s > 0)
                yields |= anywhere(stokes.comm, above)
        stress, gauge, multipliers, inner = equilibrated(linear, at, p)
        return cls(stokes, at.u, gauge, at.materials, at.strain, stress, multipliers, inner, yields)

    @property
    def comm(self) -> Any:
        """The ranks that share the flow."""
        return self.stokes.comm

    @property
    def elements(self) -> Discretization:
        """The elements."""
        return self.stokes.elements

    @cached_property
    def iterate(self) -> Iterate:
        """The solution as the terms take it."""
        return Iterate(self.u, self.strain, self.materials, self.multipliers)

    @property
    def p(self) -> Array:
        """The pressure."""
        return self.gauge + self.ambient

    @property
    def ambient(self) -> float:
        """What loads and pressures are relative to, lest it drown a small difference."""
        return self.stokes.boundary.ambient * self.stokes.loads.factor(self.multipliers)

    @cached_property
    def load(self) -> Load:
        """The whole load."""
        return self.stokes.loads.at(self.multipliers)

    @cached_property
    def velocity(self) -> Array:
        """The velocity, without the creep that regularization allows a material at rest."""
        return self.u if self.yields else np.zeros_like(self.u)

    @property
    def actual_velocity(self) -> Array:
        """The velocity of flow rates and probes, where `velocity` may be only a pattern."""
        return self.velocity

    @cached_property
    def square(self) -> Array:
        """Du:Du."""
        return contract(self.strain, self.strain)

    @property
    def imbalance(self) -> Array:
        """What had to be added to η·Du to balance the loads. It is zero at the fixed point."""
        return np.asarray(self.stress - self.iterate.viscosity[:, None] * self.strain)

    @cached_property
    def speed(self) -> float:
        """The root mean square of u."""
        values = self.elements.values(self.u)
        return math.sqrt(self.elements.mean(contract(values, values)))

    @cached_property
    def tangent(self) -> Tangent:
        """The true derivative of the equations here."""
        return self.stokes.exact(self.iterate)

    @cached_property
    def smooth_stress(self) -> Array:
        """The stress as a continuous linear field, by its values at each cell's vertices.

        A linear fit in each cell is all that the discrete equations know of the stress. What
        oscillates between the quadrature points of a plug reaches the yield stress.
        """
        return averaged(self.elements, fitted(self.elements, self.stress))

    @cached_property
    def smooth_strain(self) -> Array:
        """Du in the same form."""
        return averaged(self.elements, fitted(self.elements, self.strain))

    @cached_property
    def rigid(self) -> Array:
        """1 at the quadrature points where the material is rigid, else 0."""
        fields = self.smooth_stress, self.smooth_strain, self._marks
        return self._is_rigid(self.materials, *(f @ self.elements.barycentric.T for f in fields))

    @property
    def rigid_fraction(self) -> float:
        """The rigid share of the volume."""
        return self.elements.mean(self.rigid)

    def sample(self, points: Array, in_full: bool = False) -> dict[str, Array]:
        """Return the fields at the same points on every rank, with NaN outside the mesh.

        In full, for a picture, they include the stress, the yield stress and what is stagnant.
        """
        # A picture draws its own edge, so it need not find the points on a curved wall.
        sampler = Sampler(self.elements, points, ROUNDING if in_full else None)
        strain = sampler(lambda sites: sites.strain(self.u))
        square = np.nan_to_num(np.vecdot(strain, strain))
        stress = sampler(lambda sites: sites.linear(self.smooth_stress))
        smooth = sampler(lambda sites: sites.linear(self.smooth_strain))
        marks = sampler(lambda sites: sites.linear(self._marks))
        velocity = sampler(lambda sites: sites.velocity(self.velocity))
        inside = np.where(sampler.inside, 1.0, np.nan)
        regions: Array = self.elements.regions.astype(float)
        which = np.nan_to_num(sampler(lambda sites: regions[sites.cells])).astype(int)
        laws = Materials(self.materials.parts, which)
        rigid = self._is_rigid(laws, stress[..., None], smooth[..., None], marks[..., None])
        values = {
            "velocity": self.elements.frame.whole(velocity) * inside[:, None],
            "pressure": sampler(lambda sites: sites.pressure(self.p)),
            "shear_rate": inside * (ROOT2 * np.sqrt(square) if self.yields else 0),
            "viscosity": inside * laws(square) / 2,
            "rigid": inside * rigid[:, 0],
        }
        if in_full:
            speeds = np.linalg.norm(sampler(lambda sites: sites.velocity(self.u)), axis=1)
            still = _still_speeds(self)
            values["stagnant"] = values["rigid"] * (
                speeds <= sampler(lambda sites: still[sites.cells])
            )
            values["stress"] = np.linalg.norm(stress, axis=1) / ROOT2
            values["yield_stress"] = inside * laws.tau_s[:, 0] / ROOT2
        return values

    @cached_property
    def _marks(self) -> Array:
        """The strain rate over the most that a plug may have, and the stress's noise, continuous.

        At a vertex the rate is near the least of the cells around, so that a sheared layer does not
        spill into the plug beside it.
        """
        elements, rates = self.elements, np.sqrt(self.square)
        most = max(_SHEARING * self._usual_rate(rates), _CREEPING * self.materials.epsilon)
        rough = self.stress - self.smooth_stress @ elements.barycentric.T
        rate, noise = (
            np.vecdot(values, elements.weights) / elements.weights.sum(axis=1)
            for values in (rates / most, np.sqrt(contract(rough, rough)))
        )
        in_cells = np.column_stack([1 / (rate + 1e-3), noise])
        marks = averaged(elements, np.tile(in_cells[..., None], elements.dim + 1))
        marks[:, 0] = 1 / marks[:, 0]
        return marks

    def _usual_rate(self, rates: Array) -> float:
        """Return the rate at which most of the work is done, which a large plug does not lower."""
        return self.elements.mean(self.square) / (self.elements.mean(rates) or 1)

    def _is_rigid(self, laws: Materials, stress: Array, strain: Array, marks: Array) -> Array:
        """The stress decides where it is smooth. Within its noise, the strain rate does.

        Components are on the second axis.
        """
        shearing, noise = marks[:, 0], marks[:, 1]
        excess = np.linalg.norm(stress, axis=1) - laws.tau_s
        # Where the stress turns, its mean is below yield though the material shears.
        doubt = np.log(np.maximum(shearing / _DOUBTFUL, 1))
        below = excess + _NOISE_WEIGHT * noise * doubt < 0
        # A plug's stress is noisy, and may be above yield with no strain to show for it.
        shown = laws.excess(np.nan_to_num(np.linalg.norm(strain, axis=1)))
        idle = (shown < _IDLE * (np.maximum(excess, 0) + noise)) & (shearing < _DOUBTFUL)
        rigid = (((below | idle) & (shearing < 1)) | moves_rigidly(self)) & (laws.tau_s > 0)
        return np.asarray(rigid if self.yields else np.ones_like(rigid), float)


def kept(derive: Callable[[Fields], _T]) -> Callable[[Fields], _T]:
    """Make a function of a solution run once for each, as a `cached_property` does."""

    @wraps(derive)
    def once(fields: Fields) -> _T:
        if derive.__name__ not in (known := vars(fields)):
            known[derive.__name__] = derive(fields)
        return cast(_T, known[derive.__name__])

    return once


@kept
def moves_rigidly(fields: Fields) -> bool:
    """Tell whether nothing is strained and nothing slides."""
    if not fields.stokes.driven and not anywhere(fields.comm, fields.u.any()):
        return True
    return not fields.stokes.sliding and is_one_body(fields)


def is_one_body(fields: Fields) -> bool:
    """Tell whether nothing is strained, though it may slide."""
    rate = math.sqrt(fields.elements.mean(fields.square))
    return rate <= _UNSTRAINED * fields.speed / extent(fields.elements.mesh)


def is_carried(fields: Fields) -> bool:
    """Tell whether moving walls carry a plug that bears a load. To them it is at rest."""
    stokes = fields.stokes
    may_be = stokes.moving and stokes.loaded and not stokes.loads.unit_loads
    if not (may_be and fields.materials.plastic and moves_rigidly(fields)):
        return False
    most, stress = _BORNE * fields.materials.tau_s, fields.smooth_stress
    return anywhere(fields.comm, (contract(stress, stress) > most**2) & (most > 0))


def rests(fields: Fields) -> bool:
    """Tell whether the loads move nothing on this mesh, though the walls may."""
    return not fields.yields or is_carried(fields)


def stagnant(fields: Fields) -> Array:
    """Return 1 at the quadrature points where the material is rigid and at rest, else 0."""
    speeds = np.linalg.norm(fields.elements.values(fields.u), axis=1)
    return np.asarray(fields.rigid * (speeds <= _still_speeds(fields)[:, None]))


def _still_speeds(fields: Fields) -> Array:
    """Return the speed in each cell below which rigid material is at rest.

    A slow plug is faster than ε allows it to creep, and than its own strain explains.
    """
    elements = fields.elements
    if not fields.yields:
        return np.full(len(elements.volumes), np.inf)
    usual = fields.speed**2 / (
        elements.mean(np.linalg.norm(elements.values(fields.u), axis=1)) or 1
    )
    creep = _CREEP_LENGTH * fields.stokes.diameter * fields.materials.epsilon
    strained = (
        _STRAIN_LENGTH * elements.volumes ** (1 / elements.dim) * np.sqrt(fields.square.max(axis=1))
    )
    return np.asarray(np.minimum(_STILL * usual, creep + strained))
