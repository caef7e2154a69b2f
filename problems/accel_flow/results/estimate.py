"""The a posteriori error estimate: how wrong the quantities may be, and in which cells.

A flow minimises an energy. For any velocity u and any stress σ in balance with the loads, the gap
∫ W(Du) + W*(σ) − σ:Du, which is zero only if the two obey the fluid's law, bounds the energy's
error (Prager and Synge, 1947). The smoothed stress is nearly in balance, so its gap estimates it.

With given velocities, forces are off by the energy's error over the dissipation. With given loads,
flow rates are off by that error over the part of the dissipation that grows with the flow. Near the
threshold that part is small, which is why flow rates are so sensitive there.
"""

import math
from dataclasses import dataclass

import numpy as np

from accel.toolkit import Array, anywhere, total
from accel_flow.fem.energy import strains
from accel_flow.fem.geometry import contract
from accel_flow.fem.quadrature import rule
from accel_flow.fem.recovery import fitted
from accel_flow.fem.terms.term import Iterate
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Mesh, extent
from accel_flow.meshes.surface import surface_of
from accel_flow.model.conditions import Outside
from accel_flow.results.fields import Fields
from accel_flow.results.forces import facet_forces

# Chosen on the cases of the `accuracy` benchmark, so that the true error is seldom larger.
_MESH_FACTOR, _SHAPE_FACTOR, _EPSILON_FACTOR = 3.0, 1.5, 4.0
_NO_MOTION, _LEAST_POWER = 1e-8, 0.01  # Shares of the dissipation
_QUADRATURE_SHARE = 0.5  # These errors have either sign.
_LEAST_RESULTANT = 0.1  # Forces that cancel, as on a turning bob, count as this share of their sum.
_FEW_TARGETS = 4
_NEAR_JUMP = 0.25  # Of a boundary's size
_SURELY_BELOW = 0.98  # Of the yield stress
_RIGID_MOTION = 1e-6  # A strain rate below this share of speed over size is none.


@dataclass(frozen=True)
class Estimate:
    """Relative errors from the mesh, from flat facets on a round wall, and from regularization.

    Attributes:
        indicator: Each of this rank's cells' part of `mesh`.
        undecided: Whether the material is at rest on this mesh, but may flow on a finer one.
    """

    mesh: float
    shape: float
    epsilon: float
    indicator: Array
    undecided: bool = False

    @property
    def total(self) -> float:
        """Their sum, or 1 if nothing is known."""
        return min(self.mesh + self.shape + self.epsilon, 1.0)


class Estimator:
    """Estimates the error of a viscoplastic flow."""

    def __call__(self, fields: Fields, smooth: Mesh) -> Estimate:
        """`smooth` is this rank's part with the boundary that is meant."""
        gaps, creep = self.gaps(fields)
        weights = fields.elements.weights * _away_from_jumps(fields)
        cells = np.maximum(np.vecdot(gaps - creep, weights), 0)
        cells += _QUADRATURE_SHARE * _quadrature_errors(fields) * weights.sum(axis=1)
        if not fields.yields:
            return _of_rest(fields, cells)
        if not fields.stokes.sliding and _moves_rigidly(fields):
            return Estimate(0.0, 0.0, 0.0, np.zeros_like(cells))
        if not (scale := self.scale(fields, dissipation := _dissipation(fields))):
            return Estimate(0.0, 0.0, 0.0, np.zeros_like(cells))
        indicator = self.mesh_errors(fields, cells, weights, dissipation, scale)
        shape = _SHAPE_FACTOR * _shape_work(fields, smooth) / scale
        epsilon = self.creep_work(fields, creep) / scale
        return Estimate(float(total(fields.comm, indicator.sum())), shape, epsilon, indicator)

    def gaps(self, fields: Fields) -> tuple[Array, Array]:
        """Return the gap's density for the smoothed stress, and for the regularized law's own."""
        viscosity, rate = fields.materials, np.sqrt(fields.square)
        excess, tau_s = viscosity.excess(rate), viscosity.tau_s

        def in_size(stress: Array) -> Array:
            """Integrate the law, less this stress, between the two rates, by a trapezoid."""
            above = np.maximum(stress - tau_s, 0)
            plastic = np.maximum(tau_s - stress, 0) * rate
            return np.asarray(plastic + (excess - above) * (rate - viscosity.rates_for(above)) / 2)

        stress = fields.smooth_stress @ fields.elements.barycentric.T
        size = np.sqrt(contract(stress, stress))
        in_direction = size * rate - contract(stress, fields.strain)
        return in_size(size) + in_direction, np.abs(in_size(viscosity(fields.square) * rate))

    def scale(self, fields: Fields, dissipation: float) -> float:
        """Return the power against which an error in the energy counts."""
        elements = fields.elements
        scale = min(dissipation, _stiffening(fields)) if _has_free_flux(fields) else dissipation
        if elements.frame.third and elements.width == 3:
            # Of the motions in the mesh and across it, the weaker is the less well resolved.
            powers = np.einsum("csq,csq,cq->s", fields.stress, fields.strain, elements.weights)
            powers, across = total(fields.comm, powers), elements.mandel[:, 2].any(axis=1)
            weaker = min(powers[across].sum(), powers[~across].sum()) / (powers.sum() or 1)
            if weaker > _NO_MOTION:
                scale *= math.sqrt(max(2 * weaker, _LEAST_POWER))
        return scale

    def mesh_errors(
        self, fields: Fields, cells: Array, weights: Array, dissipation: float, scale: float
    ) -> Array:
        """Return each cell's relative error, from its part of the gap."""
        at = Iterate(fields.u, fields.strain, fields.materials, fields.multipliers)
        errors = _MESH_FACTOR * cells / scale
        for term in fields.stokes.terms:
            errors *= term.error_factor(at, dissipation)
        stress_error = math.sqrt(total(fields.comm, cells.sum()) / dissipation)
        return errors + stress_error * _split_forces(fields, weights)

    def creep_work(self, fields: Fields, creep: Array) -> float:
        """Return the error in the energy that the regularization may cause."""
        return _EPSILON_FACTOR * (fields.elements.integrate(creep) + _wall_creep(fields))


def _dissipation(fields: Fields) -> float:
    power = 0.0
    for place, laws, strain in strains(fields.stokes, fields.materials, fields.u):
        rate = np.sqrt(contract(strain, strain))
        power += place.integrate((laws.tau_s + laws.excess(rate)) * rate)
    return power


def _stiffening(fields: Fields) -> float:
    """Return the part of the dissipation that grows with the flow."""
    power = 0.0
    for place, laws, strain in strains(fields.stokes, fields.materials, fields.u):
        rate = np.sqrt(contract(strain, strain))
        power += place.integrate((laws.excess(1.01 * rate) - laws.excess(rate)) / 0.01 * rate)
    return power


def _wall_creep(fields: Fields) -> float:
    """Return the work that the regularization lets a wall do where the fluid should stick."""
    sliding, laws = fields.stokes.sliding, fields.materials.wall
    if sliding is None or laws is None:
        return 0.0
    slip = sliding.slip(fields.u)
    square = contract(slip, slip)
    return sliding.integrate(np.maximum(laws.tau_s * np.sqrt(square) - laws(square) * square, 0))


def _split_forces(fields: Fields, weights: Array) -> Array:
    """Return each cell's part of the forces where two walls meet, over the largest force.

    Those are as wrong as the stress is, which is the square root of the energy's relative error.
    """
    elements, facets = fields.elements, fields.stokes.facets
    forces, boundary = facet_forces(fields).force, fields.stokes.boundary
    sizes, parts = np.linalg.norm(forces, axis=1), np.zeros(len(forces))
    resultants = total(
        elements.comm, np.array([forces[own].sum(axis=0) for own in boundary.groups.values()])
    )
    strongest = max(
        np.linalg.norm(resultants, axis=1).max(),
        _LEAST_RESULTANT * total(elements.comm, sizes.sum()),
    )
    # Only shear counts: a pressure that all facets share is split exactly.
    normals = elements.frame.widened(surface_of(elements.mesh).normals)
    shear = np.linalg.norm(forces - normals * np.vecdot(forces, normals)[:, None], axis=1)
    for split in boundary.disputed.values():
        # The facets' errors are independent, and add in squares.
        if squares := total(elements.comm, shear[split] @ shear[split]):
            parts[split] = shear[split] ** 2 / math.sqrt(squares) / (strongest or 1)
    cells = np.bincount(facets.cells, parts, len(weights))
    return np.asarray(cells * (weights / elements.weights).min(axis=1))


def _quadrature_errors(fields: Fields) -> Array:
    """Return the error in each cell's mean of τ_s·|Du|, which has a kink where a plug begins."""
    dim, strain = fields.elements.dim, fitted(fields.elements, fields.strain)
    points, weights = rule(dim)

    def mean(corners: Array) -> Array:
        values = strain @ (points @ corners).T
        return np.asarray(np.sqrt(contract(values, values)) @ weights)

    whole = np.eye(dim + 1)
    pieces = (np.where(row[:, None], 1 / (dim + 1), whole) for row in whole)
    finer = sum(map(mean, pieces)) / (dim + 1)
    return np.asarray(fields.materials.tau_s[:, 0] * np.abs(finer - mean(whole)))


def _shape_work(fields: Fields, smooth: Mesh) -> float:
    """Return the work of the viscous stress in the slivers between the facets and the true wall."""
    facets, mesh = fields.stokes.facets, fields.elements.mesh
    vertices, barycentric = surface_of(mesh).facets, rule(mesh.dim - 1)[0]
    moved = Simplices(smooth, vertices).points(barycentric) - facets.points
    strain = facets.sites.strain(fields.u)
    rate = np.sqrt(np.vecdot(strain, strain)).reshape(facets.weights.shape)
    density = fields.materials.at(facets.cells).excess(rate) * rate
    if (sliding := fields.stokes.sliding) and (laws := fields.materials.wall):
        # Here the sliver would add to the wall and to the flux, and not to the shear.
        slip = sliding.slip(fields.u)
        square = contract(slip, slip)
        density[sliding.chosen] += 4 * laws(square) * square / fields.stokes.diameter
    depth = np.abs(np.vecdot(moved, facets.mesh_normals))
    return float(total(fields.comm, np.vdot(facets.weights, density * depth)))


def _of_rest(fields: Fields, cells: Array) -> Estimate:
    """Rest is sure if a stress below yield everywhere balances the loads."""
    elements, facets = fields.elements, fields.stokes.facets
    most = _SURELY_BELOW * fields.materials.tau_s
    stress = np.sqrt(contract(fields.smooth_stress, fields.smooth_stress))
    # A cell's stress stays below yield by stopping short of the wall, but the reactions cannot.
    forces, at_wall = facet_forces(fields).force, most[facets.cells, 0]
    if (sliding := fields.stokes.sliding) and (laws := fields.materials.wall):
        own = np.minimum(at_wall[sliding.chosen], _SURELY_BELOW * laws.tau_s[:, 0])
        at_wall[sliding.chosen] = np.where(own > 0, own, at_wall[sliding.chosen])
    forces -= (facets.weights[..., None] * facets.normals).sum(axis=1) * fields.ambient
    normals, areas = (
        elements.frame.widened(surface_of(elements.mesh).normals),
        facets.weights.sum(axis=1),
    )
    shear = forces - normals * np.vecdot(forces, normals)[:, None]
    if elements.axisymmetric:  # Radial forces are not reported.
        shear[np.abs(normals[:, 0]) > 1e-6] = 0
    slipping = math.sqrt(2) * np.linalg.norm(shear, axis=1) > at_wall * areas
    if not anywhere(elements.comm, (stress >= most).any() or (slipping & (areas > 0)).any()):
        return Estimate(0.0, 0.0, 0.0, np.zeros_like(cells))
    # Creep is fastest where the material is nearest to yielding.
    creep = np.vecdot(np.sqrt(fields.square), elements.weights)
    return Estimate(1.0, 0.0, 0.0, creep / total(elements.comm, creep.sum()), undecided=True)


def _away_from_jumps(fields: Fields) -> Array | float:
    """Return a weight that fades at the corners where the energy is unbounded."""
    weight: Array | float = 1.0
    for jump in fields.stokes.boundary.jumps:
        distance = _distances(fields.elements.points(), jump.points)
        share = distance.reshape(fields.square.shape) / (_NEAR_JUMP * jump.size)
        weight = np.minimum(weight, share**2)
    return weight


def _distances(points: Array, targets: Array) -> Array:
    """Return how far each point is from the nearest target."""
    if len(targets) <= _FEW_TARGETS:
        return np.asarray(np.min([np.linalg.norm(points - at, axis=-1) for at in targets], axis=0))
    from scipy.spatial import KDTree  # Slow to import

    return np.asarray(KDTree(targets).query(points)[0])


def _moves_rigidly(fields: Fields) -> bool:
    elements, values = fields.elements, fields.elements.values(fields.u)
    speed = math.sqrt(elements.mean(contract(values, values)))
    is_unstrained = not fields.stokes.driven and not anywhere(fields.comm, fields.u.any())
    return is_unstrained or math.sqrt(
        elements.mean(fields.square)
    ) <= _RIGID_MOTION * speed / extent(elements.mesh)


def _has_free_flux(fields: Fields) -> bool:
    """Tell whether some flow rate is a result, and not given by the boundary's velocities."""
    stokes = fields.stokes
    openings = sum(isinstance(patch.condition, Outside) for patch in stokes.patches)
    along_duct = fields.elements.frame.duct and not stokes.loads.unit_loads and stokes.loaded
    return openings > 1 or along_duct or not stokes.driven
