"""The discrete Stokes equations of a flow: their data and their residual."""

import numpy as np

from accel.toolkit import Array, world
from accel_flow.engines import make_engine
from accel_flow.fem.borders import Border, deal, whole_border
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.facets import Facets
from accel_flow.fem.inertia import Inertia
from accel_flow.fem.loads import Loads
from accel_flow.fem.sliding import Sliding
from accel_flow.fem.tangent import Tangent
from accel_flow.meshes.mesh import straightened, summary
from accel_flow.meshes.sharing import held_by_first, on_first
from accel_flow.model.conditions import Wall
from accel_flow.model.flow import Flow, frame_of, has_inertia, regions_of
from accel_flow.model.materials import Materials
from accel_flow.model.regions import with_own_regions


class Stokes:
    """Boundary data and loads on a discretization.

    Attributes:
        free: The projector onto the free directions at each node, ghosts included.
        rest: The velocity with the boundary values, and zero inside.
        nodal_rest: The same, before inlets make up the flux that they lose to walls.
        facet_nodes: The velocity nodes of each facet of the border.
        sliding, inertia: Those terms, if the flow has them.
        driven: Whether some velocity or flow rate is given, and moves the fluid.
        loaded: Whether some load is given.
        diameter: The hydraulic one: four times the volume over the area of the walls.
    """

    def __init__(self, flow: Flow, space: Discretization, border: Border) -> None:
        self.space, self.border, self.patches = space, border, border.patches
        width, owned = space.width, space.velocity.owned
        outer = np.isin(space.node_keys, border.keys)
        found = np.searchsorted(border.keys, space.node_keys[outer])
        self.free = free = np.tile(np.eye(width), (len(outer), 1, 1))
        free[outer] = border.free[found]
        rest, nodal_rest = np.zeros((2, len(outer), width))
        rest[outer], nodal_rest[outer] = border.values[found], border.nodal[found]
        self.rest, self.nodal_rest = rest[:owned].ravel(), nodal_rest[:owned].ravel()
        nodes = np.zeros(len(border.keys), np.int64)
        nodes[found] = np.flatnonzero(outer)
        self.facet_nodes = nodes[border.of_facets]
        self._outer = np.flatnonzero(outer[:owned])
        self._free = free[self._outer]
        self._check_fine_enough(flow, free[:owned])

        self.facets = facets = Facets(space)
        walls = [patch for patch in self.patches if isinstance(patch.condition, Wall)]
        sliding = [patch for patch in walls if patch.slip]
        self.sliding = Sliding(space, facets, sliding) if sliding else None
        self.densities = np.array([region.density or 0.0 for region in regions_of(flow)])
        self.inertia = Inertia(space, self.densities[space.regions]) if has_inertia(flow) else None
        moving = space.anywhere(self.rest.any()) or bool(self.sliding and self.sliding.moving)
        self.loads = Loads(flow, space, facets, border, moving)
        self.driven = moving or bool(self.loads.targets.any())
        self.limit, self.loaded = flow.limit, space.anywhere(self.loads.fixed.total.any())
        area = space.total(sum(facets.weights[patch.facets].sum() for patch in walls))
        self.diameter = 4 * space.volume / (area or space.total(facets.weights.sum()))
        self.unknowns = int(space.total(len(self.rest) + space.pressure.owned))

    def free_part(self, u: Array) -> Array:
        """Return a velocity or a force without the components that boundary conditions hold."""
        result = u.reshape(-1, self.space.width).copy()
        result[self._outer] = np.vecdot(self._free, result[self._outer, None])
        return result.ravel()

    def impose(self, u: Array) -> Array:
        """Return u with the boundary values."""
        return self.free_part(u) + self.rest

    def residual(self, strain: Array, stress: Array, p: Array, load: Array | float) -> Array:
        """Return what is left of the momentum and mass equations, as one vector.

        It is computed from the strain, not by a matrix. Rounding in a nearly rigid zone then
        gives stresses in balance with themselves, which move nothing.
        """
        space = self.space
        divergence = space.trace(strain)
        if self.border.closed:  # The boundary values balance only to rounding.
            divergence -= space.integrate(divergence) / space.volume
        momentum = self.free_part(load - space.force(stress, p))
        return np.concatenate([momentum, space.pressure_load(divergence)])

    def levelled(self, p: Array) -> Array:
        """Return a pressure with zero mean, if no boundary sets its level."""
        if not self.border.closed:
            return p
        return p - float(self.space.total(self.space.pressure_weights @ p)) / self.space.volume

    def apply(self, tangent: Tangent, solution: Array) -> Array:
        """Return K·x, where K is the saddle-point matrix of a tangent, without the matrix."""
        u, p = self.split(solution)
        strain = self.space.strain(u)
        return -self.residual(strain, tangent(strain), p, -self.other_forces(tangent, u))

    def other_forces(self, tangent: Tangent, w: Array) -> Array | float:
        """Return what a tangent's terms for slip and inertia add to the viscous force of w."""
        forces: Array | float = 0.0
        if self.sliding and tangent.wall:
            forces = self.sliding.force(tangent.wall(self.sliding.change(w)))
        if self.inertia and tangent.carrier is not None:
            forces = forces + self.inertia.apply(tangent, w)
        return forces

    def net_load(self, u: Array, drives: Array, materials: Materials) -> Array:
        """Return the load that is left for the stress to carry, after slip and inertia."""
        load = self.loads.at(drives).total
        if self.sliding and materials.wall:
            slip = self.sliding.slip(u)
            load = load - self.sliding.force(materials.wall(contract(slip, slip))[:, None] * slip)
        return load - self.inertia.force(u) if self.inertia else load

    def admissible(self, solution: Array) -> Array:
        """Remove from a correction what the equations leave open."""
        u, p = self.split(solution)
        return np.concatenate([self.free_part(u), self.levelled(p)])

    def split(self, solution: Array) -> tuple[Array, Array]:
        """Return the velocity and the pressure."""
        return solution[: len(self.rest)], solution[len(self.rest) :]

    def _check_fine_enough(self, flow: Flow, free: Array) -> None:
        movable = round(self.space.total(np.trace(free, axis1=1, axis2=2).sum()))
        pressures = summary(flow.mesh).points
        bound = 0 if self.space.frame.only else pressures - (1 if self.border.closed else 0)
        if movable <= bound:
            raise ValueError(
                f"{flow.mesh.name} is too coarse: its {pressures} pressures leave none "
                f"of its {movable} free velocities to move; refine it"
            )


def discretize(flow: Flow, engine: str, element: str) -> Stokes:
    """Return a flow's equations on the named engine's elements."""
    mesh = held_by_first(world(), lambda: with_own_regions(flow))
    # Linear velocities could not turn rigidly in curved cells.
    mesh = straightened(mesh) if element == "mini" else mesh
    whole = on_first(world(), lambda: whole_border(flow, mesh, element == "taylor-hood"))
    elements = make_engine(engine, mesh, element)
    part, border = deal(elements.comm, flow, mesh, whole, elements.cells)
    return Stokes(flow, Discretization(part, elements, frame_of(flow)), border)
