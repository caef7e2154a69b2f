"""The a posteriori error estimate: how wrong each quantity may be, why, and in which cells.

Each quantity has an adjoint solution, from the tangent that the last step has factorized. It
weighs the defects of the stress, the slivers at curved walls, and the creep that ε allows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, total
from accel_flow.engines.backend import LinearSolveError
from accel_flow.fem.energy import strains
from accel_flow.fem.geometry import contract
from accel_flow.fem.sampling import Sampler
from accel_flow.meshes.locate import distances
from accel_flow.meshes.mesh import extent
from accel_flow.results.error.defects import Defects
from accel_flow.results.error.goals import Goal, goals, mean_shear
from accel_flow.results.error.linearization import Linearization, Perturbation
from accel_flow.results.error.shape import ShapeErrors
from accel_flow.results.error.unseen import lost_weights, unseen_errors
from accel_flow.results.fields import Fields, kept
from accel_flow.results.forces import facet_forces
from accel_flow.results.numbers import Key
from accel_flow.results.wall_stress import extremes, with_kinks
from accel_flow.solvers.linear import SaddlePointSolver

_EPSILON_POWER = 0.5  # An error falls at least as this power of ε.
# Forces that cancel, as on a turning bob, count as these shares of their sum and of their shear's.
_LEAST_RESULTANT = np.array([0.1, 0.5])
_NONE = 1e-6  # The share of a typical size below which a flow has no such quantity
_LEAST_SHEAR = 0.3  # Of speed over size
_STALLED = 0.1  # A motion that is known better than this is not stalled, however noisy its plug.
_MOST_SHAPE = 10.0  # Times what the shape does to the numbers that `estimated_error` covers
_NEAR_JUMP = 0.25  # Of a boundary's size


@dataclass(frozen=True)
class Estimate:
    """The largest relative errors of the flow rates, driving pressures and forces, by their causes.

    Attributes:
        mesh: From the size of the cells.
        shape: From flat facets on round walls and interfaces.
        doubt: From not knowing their true shape, which no refinement mends.
        epsilon: From the regularization.
        indicator: Each of this rank's cells' part of `mesh`.
        iteration: From stopping the iteration early.
    """

    mesh: float
    shape: float
    doubt: float
    epsilon: float
    indicator: Array
    iteration: float = 0.0

    @property
    def total(self) -> float:
        """Their sum, or 1 if nothing is known."""
        found = self.mesh + self.shape + self.doubt + self.epsilon + self.iteration
        return found if found < 1 else 1.0


class _Error(NamedTuple):
    """One quantity's error, by the causes of an `Estimate` away from jumps, and by cells."""

    causes: Array
    cells: Array


class Estimator:
    """Estimates the errors of one solution of a viscoplastic flow, whose `values` are given.

    With `drive_only`, no number but a duct's gradient or flow rate counts in the `estimate`.
    """

    def __init__(
        self,
        linear: SaddlePointSolver,
        fields: Fields,
        shape: ShapeErrors,
        probes: Sampler,
        values: Mapping[Key, float],
        drive_only: bool,
    ) -> None:
        self.fields, self.shape, self.values = fields, shape, values
        self._linear, self._probes, self._drive_only = linear, probes, drive_only
        self._errors: dict[Key, float] = {}

    @cached_property
    def estimate(self) -> Estimate:
        """The error that `--accuracy` is to meet. Each number counts against its kind's largest."""
        fields = self.fields
        if not (power := dissipation(fields)):
            return Estimate(0.0, 0.0, 0.0, 0.0, np.zeros(len(fields.square)))
        power = max(power, math.prod(self._least_shear) * fields.elements.volume)
        cells = self._defects.of_power() * self.away_from_jumps / power
        causes = np.array([total(fields.comm, cells.sum()), 0, 0, 0, 0])
        indicator = causes[0] * cells
        for goal in (goal for goal in self._goals if goal.counts):
            error = self._error(goal)
            own = error.causes / self.scale(goal.key)
            causes = np.maximum(causes, own)
            indicator += own[0] ** 2 * error.cells / (total(fields.comm, error.cells.sum()) or 1)
        indicator *= causes[0] / (total(fields.comm, indicator.sum()) or 1)
        mesh, shape, doubt, epsilon, iteration = causes.tolist()
        return Estimate(mesh, shape, doubt, epsilon, indicator, iteration)

    def errors(self) -> dict[Key, float]:
        """Return the error of each number that has one, in its own unit."""
        errors = self._of_the_motion()
        for key, more in unseen_errors(self.fields, self.shape, self._of_pressures):
            if key in errors:
                errors[key] += more
        return errors

    def without_strain(self) -> Estimate:
        """Return the error of a fluid that rests or moves rigidly: that of the walls' buoyancy."""
        scale = self.scale(("force",)) or 1.0
        shape, doubt = (
            np.max([*lost_weights(self.fields, self.shape).values()], axis=(0, 2)) / scale
        )
        return Estimate(0.0, float(shape), float(doubt), 0.0, np.zeros(len(self.fields.square)))

    def scale(self, key: Key) -> float:
        """Return the size against which the error of a number counts."""
        kind = key if key[0] == "duct" else key[:1]
        level = self.fields.ambient if key[0] == "mean_pressure" else 0.0
        counted = [goal.key for goal in self._goals if goal.counts and goal.key[0] == key[0]]
        alike = [own for own in self.values if own[: len(kind)] == kind]
        if key in counted and key[0] in ("mean_pressure", "torque"):
            alike = counted
        elif key[0] == "torque":
            return max(
                self.scale(("force",)) * extent(self.fields.elements.mesh),
                *(abs(self.values[own]) for own in alike),
            )
        return max(self._least[kind[-1]], *(abs(self.values[own] - level) for own in alike))

    @cached_property
    def away_from_jumps(self) -> Array:
        """A weight for each cell, which fades at the corners where the energy is unbounded."""
        elements, weight = self.fields.elements, np.ones_like(self.fields.square)
        for jump in self.fields.stokes.boundary.jumps:
            away = distances(elements.points(), jump.points).reshape(weight.shape)
            weight = np.minimum(weight, (away / (_NEAR_JUMP * jump.size)) ** 2)
        return np.asarray(weight.min(axis=1))

    def _error(self, goal: Goal) -> _Error:
        fields, defects = self.fields, self._defects
        try:
            adjoint = self._linearization.adjoint(goal)
        except (LinearSolveError, np.linalg.LinAlgError):
            self._errors[goal.key] = math.inf
            return _Error(np.array([self.scale(goal.key), 0, 0, 0, 0]), defects.of_power())
        load = goal.density + np.zeros((1, fields.elements.width, 1))
        for multiplier, unit in zip(
            adjoint.multipliers, fields.stokes.loads.unit_loads, strict=True
        ):
            load = load + multiplier * unit.density
        signed, largest, yielding = defects.weighted(adjoint, load - adjoint.inner)
        # Only of a motion that is stalled, or nearly, can a plug's giving way be the main part.
        is_motion = goal.motion is None and goal.key not in self._of_pressures
        others = [*self.shape.weighted(adjoint, load), self._creep(adjoint)]
        if goal.motion is not None:
            others[:2] = np.add(others[:2], self.shape.at_rims(adjoint))
        size = abs(self.values[goal.key])
        if not goal.counts and fields.materials.plastic:
            # An adjoint that must strain a plug has a stress without bound, which no sliver feels.
            most = _MOST_SHAPE * (self.estimate.shape + self.estimate.doubt) * self.scale(goal.key)
            others[:2] = np.minimum(others[:2], most)
        is_stalled = is_motion and defects.summed(signed, largest) + others[-1] > _STALLED * size
        if is_stalled and total(fields.comm, np.abs(yielding).sum()) > size:
            signed, largest = signed + yielding, largest + np.abs(yielding)
        walls, weight = defects.unimposed(adjoint), self.away_from_jumps
        others.append(defects.unconverged(adjoint))
        locked = defects.locked(adjoint, is_motion)
        hidden = defects.summed(locked, abs(locked))
        whole = defects.summed(signed + walls, largest + abs(walls))
        self._errors[goal.key] = whole + hidden + sum(others)
        walls = walls if is_motion else weight * walls  # A motion converges even beside a jump.
        signed, largest = weight * signed + walls, weight * largest + abs(walls)
        locked *= weight
        mesh = defects.summed(signed, largest) + defects.summed(locked, abs(locked))
        return _Error(np.array([mesh, *others]), largest + abs(locked))

    def _of_the_motion(self) -> dict[Key, float]:
        """Return the errors that come from the velocity's."""
        for goal in self._goals:
            if goal.key not in self._errors:
                self._error(goal)
        errors = self._errors | self._of_walls()
        own = self._probes(lambda sites: self._defects.unresolved()[sites.cells])
        for place, speed in np.ndenumerate(self.fields.elements.frame.whole(own)):
            errors["probes", *place] = errors.get(("probes", *place), 0.0) + float(speed)
        return errors

    def _of_walls(self) -> dict[Key, float]:
        errors: dict[Key, float] = {}
        for name, wall in with_kinks(self.fields, self.shape.normals).items():
            self._error(goal := mean_shear(self.fields.stokes, name, wall))
            errors[goal.key] = self._errors[goal.key] + wall.mean_doubt
            for which, (_, doubt) in extremes(wall, self.fields).items():
                errors[*goal.key[:2], which] = self._errors[goal.key] + doubt
        return errors

    def _creep(self, adjoint: Perturbation) -> float:
        """Return the error from ε, by the quantity's derivative along ln ε."""
        stokes, changes = self.fields.stokes, _softening(self.fields)
        slope = stokes.elements.integrate(contract(changes[0], adjoint.strain))
        if stokes.sliding:
            slope += stokes.sliding.integrate(
                contract(changes[1], stokes.sliding.change(adjoint.free))
            )
        return abs(slope) / _EPSILON_POWER

    @cached_property
    def _goals(self) -> list[Goal]:
        return [
            goal._replace(counts=goal.key[0] == "duct") if self._drive_only else goal
            for goal in goals(self.fields.stokes, self._probes)
        ]

    @cached_property
    def _defects(self) -> Defects:
        return Defects(self.fields)

    @cached_property
    def _linearization(self) -> Linearization:
        return Linearization(self._linear, self.fields, transposed=True)

    @cached_property
    def _of_pressures(self) -> set[Key]:
        return {goal.key for goal in self._goals if np.ndim(goal.pressure)}

    @cached_property
    def _area(self) -> float:
        return float(total(self.fields.comm, self.fields.stokes.facets.weights.sum()))

    @cached_property
    def _least_shear(self) -> tuple[float, float]:
        """A strain rate and its stress, for inertia's errors to count against in a rigid spin."""
        fields, elements = self.fields, self.fields.elements
        if fields.stokes.has_energy:
            return 0.0, 0.0
        rate = (speed := _LEAST_SHEAR * fields.speed) / extent(elements.mesh)
        stress = elements.mean(fields.materials.excess(np.full_like(fields.square, rate)))
        if (sliding := fields.stokes.sliding) and (wall := fields.materials.wall):
            friction = wall.excess(np.full_like(sliding.weights, speed))
            stress = min(stress, sliding.integrate(friction) / self._area)
        return rate, stress

    @cached_property
    def _usual_stress(self) -> float:
        return math.sqrt(
            self.fields.elements.mean(contract(self.fields.stress, self.fields.stress))
        )

    @cached_property
    def _least(self) -> dict[str, float]:
        return _least_sizes(self.fields, self._usual_stress, self._least_shear[1], self._area)


def _least_sizes(fields: Fields, usual: float, spinning: float, area: float) -> dict[str, float]:
    """Return that of each kind of quantity, from the usual stress and the least in a spin."""
    elements, speed = fields.elements, _NONE * fields.speed
    stress = _NONE * usual
    forces, normals = facet_forces(fields).force, fields.stokes.facets.normals.mean(axis=1)
    shear = forces - normals * np.vecdot(forces, normals)[:, None]
    sums = total(fields.comm, np.linalg.norm([forces, shear], axis=2).sum(axis=1))
    return {
        "probes": speed / _NONE,
        "flow_rate": speed * (elements.volume if elements.frame.duct else area),
        "mean_pressure": stress / _NONE,
        "wall_shear_stress": stress / _NONE,
        "pressure_gradient": stress / fields.stokes.diameter,
        "force": max(*(_LEAST_RESULTANT * sums), stress * area),
        "torque": max(stress, spinning) * elements.volume,
        "onset_factor": 0.0,
    }


def dissipation(fields: Fields) -> float:
    """Return the power of the unregularized stresses, in the cells and on sliding walls."""
    power = 0.0
    for place, laws, strain in strains(fields.stokes, fields.materials, fields.u):
        rate = np.sqrt(contract(strain, strain))
        power += place.integrate((laws.tau_s + laws.excess(rate)) * rate)
    return power


@kept
def _softening(fields: Fields) -> list[Array]:
    """Return the derivatives of the stresses along ln ε, in the cells and on any sliding walls."""
    softer = strains(fields.stokes, fields.materials.with_epsilon_times(1.01), fields.u)
    olds, changes = (fields.materials, fields.materials.wall), []
    for (_, laws, strain), old in zip(softer, olds, strict=False):
        assert old is not None
        square = contract(strain, strain)
        changes.append((laws(square) - old(square))[:, None] / 0.01 * strain)
    return changes
