"""How wrong a flow's quantities may be, and which cells are to blame.

A flow minimises an energy. For any velocity u and any stress σ in balance with the loads, the gap
∫ W(Du) + W*(σ) − σ:Du, which is zero only if the two obey the fluid's law, bounds the energy's
error (Prager and Synge). The smoothed stress is nearly in balance, so its gap is an estimate.

With given velocities, forces are off by the energy's error over the dissipation. With given loads,
flow rates are off by that error over the part of the dissipation that grows with the flow. Near the
threshold that part is small, which is why flow rates are so sensitive there.
"""

import math
from dataclasses import dataclass

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import contract
from accel_flow.fem.energy import strains
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Mesh, extent
from accel_flow.meshes.surface import surface_of
from accel_flow.model.conditions import Opening, Outside
from accel_flow.results.fields import Fields
from accel_flow.results.forces import facet_forces

# Chosen on the cases of the `accuracy` benchmark, so that the true error is seldom larger.
_MESH_FACTOR, _SHAPE_FACTOR, _EPSILON_FACTOR = 3.0, 1.5, 4.0
_LIMIT_FACTOR = 2.0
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


def estimate(fields: Fields, smooth: Mesh) -> Estimate:
    """Estimate the error. `smooth` is this rank's part with the boundary that is meant."""
    space = fields.space
    gaps, creep = _plastic_gaps(fields) if fields.stokes.limit else _gaps(fields)
    weights = space.weights * _away_from_jumps(fields)
    cells = np.maximum(np.vecdot(gaps - creep, weights), 0)
    cells += _QUADRATURE_SHARE * _quadrature_errors(fields) * weights.sum(axis=1)
    if not fields.yields:
        return _of_rest(fields, cells)
    if not fields.stokes.sliding and _moves_rigidly(fields):
        return Estimate(0.0, 0.0, 0.0, np.zeros_like(cells))
    dissipation, scale = _scales(fields)
    if not scale:
        return Estimate(0.0, 0.0, 0.0, np.zeros_like(cells))
    if fields.stokes.limit:
        indicator, epsilon = _LIMIT_FACTOR * cells / scale, space.integrate(creep) / scale
    else:
        indicator = _MESH_FACTOR * cells * _convective_excess(fields) / scale
        indicator *= 1 + _entering_power(fields) / dissipation
        splits = _split_forces(fields, weights)
        indicator += math.sqrt(space.total(cells.sum()) / dissipation) * splits
        epsilon = _EPSILON_FACTOR * (space.integrate(creep) + _wall_creep(fields)) / scale
    shape = _SHAPE_FACTOR * _shape_work(fields, smooth) / scale
    return Estimate(float(space.total(indicator.sum())), shape, epsilon, indicator)


def _scales(fields: Fields) -> tuple[float, float]:
    """Return the dissipation, and the power against which an error in the energy counts."""
    stokes, dissipation, stiffening = fields.stokes, 0.0, 0.0
    for place, laws, strain in strains(stokes, fields.materials, fields.u):
        rate = np.sqrt(contract(strain, strain))
        excess = laws.excess(rate)
        dissipation += place.integrate((laws.tau_s + excess) * rate)
        stiffening += place.integrate((laws.excess(1.01 * rate) - excess) / 0.01 * rate)
    scale = min(dissipation, stiffening) if _has_free_flux(fields) else dissipation
    if fields.space.frame.third and fields.space.width == 3 and not stokes.limit:
        # Of the motions in the mesh and across it, the weaker is the less well resolved.
        powers = np.einsum("csq,csq,cq->s", fields.stress, fields.strain, fields.space.weights)
        powers, across = fields.space.total(powers), fields.space.mandel[:, 2].any(axis=1)
        weaker = min(powers[across].sum(), powers[~across].sum()) / (powers.sum() or 1)
        if weaker > _NO_MOTION:
            scale *= math.sqrt(max(2 * weaker, _LEAST_POWER))
    return dissipation, scale


def _convective_excess(fields: Fields) -> Array | float:
    """Return how much inertia adds to each cell's error, by carrying it downstream."""
    if fields.stokes.inertia is None:
        return 1.0
    space, values = fields.space, fields.space.values(fields.u)[:, : fields.space.dim]
    speed = np.sqrt(contract(values, values)) * fields.stokes.inertia.density[:, None]
    size = np.abs(np.linalg.det(space.inverse)) ** (-1 / space.dim)
    return np.asarray(1 + size * (speed / fields.materials(fields.square)).mean(axis=1))


def _entering_power(fields: Fields) -> float:
    """Return the kinetic energy that enters in each time where the profile is left free.

    An error in that profile is carried in again, and only the dissipation damps it.
    """
    stokes, facets, power = fields.stokes, fields.stokes.facets, 0.0
    if stokes.inertia is None:
        return power
    velocity, density = facets.velocity(fields.u), stokes.inertia.density[facets.cells, None]
    entering = np.maximum(-np.vecdot(velocity, facets.normals), 0) * facets.weights
    for patch in stokes.patches:
        if isinstance(patch.condition, Opening):
            power += (density * entering * np.vecdot(velocity, velocity))[patch.facets].sum() / 2
    return float(fields.space.total(power))


def _wall_creep(fields: Fields) -> float:
    """Return the work that the regularization lets a wall do where the fluid should stick."""
    sliding, laws = fields.stokes.sliding, fields.materials.wall
    if sliding is None or laws is None:
        return 0.0
    slip = sliding.slip(fields.u)
    square = contract(slip, slip)
    return sliding.integrate(np.maximum(laws.tau_s * np.sqrt(square) - laws(square) * square, 0))


def _plastic_gaps(fields: Fields) -> tuple[Array, Array]:
    """Return the same as `_gaps` for the limit problem, whose stress may not pass yield."""
    laws, rate = fields.materials, np.sqrt(fields.square)
    stress = fields.smooth_stress @ fields.space.barycentric.T
    size = np.maximum(np.sqrt(contract(stress, stress)), 1e-300)
    work = contract(stress, fields.strain) * np.minimum(laws.tau_s / size, 1)
    return laws.tau_s * rate - work, np.abs(laws.tau_s * rate - laws(fields.square) * fields.square)


def _gaps(fields: Fields) -> tuple[Array, Array]:
    """Return the gap's density for the smoothed stress, and for the regularized law's own."""
    viscosity, rate = fields.materials, np.sqrt(fields.square)
    excess, tau_s = viscosity.excess(rate), viscosity.tau_s

    def in_size(stress: Array) -> Array:
        """Integrate the law, less this stress, between the two rates by the trapezoidal rule."""
        above = np.maximum(stress - tau_s, 0)
        plastic = np.maximum(tau_s - stress, 0) * rate
        return np.asarray(plastic + (excess - above) * (rate - viscosity.rates_for(above)) / 2)

    stress = fields.smooth_stress @ fields.space.barycentric.T
    size = np.sqrt(contract(stress, stress))
    in_direction = size * rate - contract(stress, fields.strain)
    return in_size(size) + in_direction, np.abs(in_size(viscosity(fields.square) * rate))


def _split_forces(fields: Fields, weights: Array) -> Array:
    """Return each cell's part of the forces where two walls meet, over the largest force.

    Those are as wrong as the stress is, which is the square root of the energy's relative error.
    """
    space, facets = fields.space, fields.stokes.facets
    forces, border = facet_forces(fields).force, fields.stokes.border
    sizes, parts = np.linalg.norm(forces, axis=1), np.zeros(len(forces))
    resultants = space.total(np.array([forces[own].sum(axis=0) for own in border.groups.values()]))
    largest = max(
        np.linalg.norm(resultants, axis=1).max(), _LEAST_RESULTANT * space.total(sizes.sum())
    )
    # Only shear counts: a pressure that all facets share is split exactly.
    normals = space.frame.widened(surface_of(space.mesh).normals)
    shear = np.linalg.norm(forces - normals * np.vecdot(forces, normals)[:, None], axis=1)
    for split in border.disputed.values():
        # The facets' errors are independent, and add in squares.
        if squares := space.total(shear[split] @ shear[split]):
            parts[split] = shear[split] ** 2 / math.sqrt(squares) / (largest or 1)
    cells = np.bincount(facets.cells, parts, len(weights))
    return np.asarray(cells * (weights / space.weights).min(axis=1))


def _quadrature_errors(fields: Fields) -> Array:
    """Return the error in each cell's mean of τ_s·|Du|, which has a kink where a plug begins."""
    dim, strain = fields.space.dim, fields.space.fitted(fields.strain)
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
    facets, mesh = fields.stokes.facets, fields.space.mesh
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
    return float(fields.space.total(np.vdot(facets.weights, density * depth)))


def _of_rest(fields: Fields, cells: Array) -> Estimate:
    """Rest is sure if a stress below yield everywhere balances the loads."""
    space, facets = fields.space, fields.stokes.facets
    limit = _SURELY_BELOW * fields.materials.tau_s
    stress = np.sqrt(contract(fields.smooth_stress, fields.smooth_stress))
    # A cell's stress stays below yield by stopping short of the wall, but the reactions cannot.
    forces, at_wall = facet_forces(fields).force, limit[facets.cells, 0]
    if (sliding := fields.stokes.sliding) and (laws := fields.materials.wall):
        own = np.minimum(at_wall[sliding.chosen], _SURELY_BELOW * laws.tau_s[:, 0])
        at_wall[sliding.chosen] = np.where(own > 0, own, at_wall[sliding.chosen])
    forces -= (facets.weights[..., None] * facets.normals).sum(axis=1) * fields.ambient
    normals, areas = space.frame.widened(surface_of(space.mesh).normals), facets.weights.sum(axis=1)
    shear = forces - normals * np.vecdot(forces, normals)[:, None]
    if space.axisymmetric:  # Radial forces are not reported.
        shear[np.abs(normals[:, 0]) > 1e-6] = 0
    slipping = math.sqrt(2) * np.linalg.norm(shear, axis=1) > at_wall * areas
    if not space.anywhere((stress >= limit).any() or (slipping & (areas > 0)).any()):
        return Estimate(0.0, 0.0, 0.0, np.zeros_like(cells))
    # Creep is fastest where the material is nearest to yielding.
    creep = np.vecdot(np.sqrt(fields.square), space.weights)
    return Estimate(1.0, 0.0, 0.0, creep / space.total(creep.sum()), undecided=True)


def _away_from_jumps(fields: Fields) -> Array | float:
    """Return a weight that fades at the corners where the energy is unbounded."""
    weight: Array | float = 1.0
    for jump in fields.stokes.border.jumps:
        distance = _distances(fields.space.points(), jump.points)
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
    space, values = fields.space, fields.space.values(fields.u)
    speed = math.sqrt(space.mean(contract(values, values)))
    still = not fields.stokes.driven and not fields.stokes.space.anywhere(fields.u.any())
    return still or math.sqrt(space.mean(fields.square)) <= _RIGID_MOTION * speed / extent(
        space.mesh
    )


def _has_free_flux(fields: Fields) -> bool:
    """Tell whether some flow rate is a result, and not given by the boundary's velocities."""
    stokes = fields.stokes
    openings = sum(isinstance(patch.condition, Outside) for patch in stokes.patches)
    along_duct = fields.space.frame.duct and not stokes.loads.units and stokes.loaded
    return not stokes.limit and (openings > 1 or along_duct or not stokes.driven)
