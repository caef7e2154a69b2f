"""The discrete Stokes equations of a flow: their data and their residual."""

import numpy as np

from accel.toolkit import Array, together, world
from accel_flow.engines import make_engine
from accel_flow.fem.assembly import Tangent
from accel_flow.fem.borders import Border, deal, whole_border
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.facets import Facets
from accel_flow.meshes.mesh import straightened, summary
from accel_flow.meshes.sharing import on_first
from accel_flow.model.boundary import vector_at
from accel_flow.model.flow import Flow


class Stokes:
    """Boundary data and loads on a discretization.

    Attributes:
        free: The projector onto the free directions at each node, ghosts included.
        rest: The velocity with the boundary values, and zero inside.
        nodal_rest: The same, before inlets make up the flux that they lose to walls.
        load: (f, v) plus the boundary tractions, for each velocity basis function v.
        facet_nodes: The velocity nodes of each facet of the border.
        driven: Whether some boundary moves the fluid.
        ambient: What loads and pressures here are relative to, lest it drown a small difference.
    """

    def __init__(self, flow: Flow, space: Discretization, border: Border) -> None:
        self.space, self.border, self.patches = space, border, border.patches
        dim, owned = space.dim, space.velocity.owned
        outer = np.isin(space.node_keys, border.keys)
        found = np.searchsorted(border.keys, space.node_keys[outer])
        self.free = free = np.tile(np.eye(dim), (len(outer), 1, 1))
        free[outer] = border.free[found]
        rest, nodal_rest = np.zeros((2, len(outer), dim))
        rest[outer], nodal_rest[outer] = border.values[found], border.nodal[found]
        self.rest, self.nodal_rest = rest[:owned].ravel(), nodal_rest[:owned].ravel()
        nodes = np.zeros(len(border.keys), np.int64)
        nodes[found] = np.flatnonzero(outer)
        self.facet_nodes = nodes[border.of_facets]
        self._outer = np.flatnonzero(outer[:owned])
        self._free = free[self._outer]
        self._check_fine_enough(flow, free[:owned])

        self.facets = Facets(space)
        self.body_load = self._body_load(flow)
        self.ambient = border.ambient
        self.traction = together(
            space.comm, lambda: self.facets.prescribed(self.patches, self.ambient)
        )
        self.load = self.body_load + self.facets.load(self.traction)

        self.driven = space.anywhere(self.rest.any())
        self.unknowns = int(space.total(len(self.rest) + space.pressure.owned))

    def free_part(self, u: Array) -> Array:
        """Return a velocity or a force without the components that boundary conditions hold."""
        result = u.reshape(-1, self.space.dim).copy()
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
        return -self.residual(strain, tangent(strain), p, 0.0)

    def admissible(self, solution: Array) -> Array:
        """Remove from a correction what the equations leave open."""
        u, p = self.split(solution)
        return np.concatenate([self.free_part(u), self.levelled(p)])

    def split(self, solution: Array) -> tuple[Array, Array]:
        """Return the velocity and the pressure."""
        return solution[: len(self.rest)], solution[len(self.rest) :]

    def _body_load(self, flow: Flow) -> Array:
        space, force = self.space, flow.body_force
        if force is None:
            return np.zeros_like(self.rest)
        values = together(space.comm, lambda: vector_at(force, space.points(), "the body force"))
        return space.load(values.reshape(*space.weights.shape, -1).swapaxes(1, 2))

    def _check_fine_enough(self, flow: Flow, free: Array) -> None:
        movable = round(self.space.total(np.trace(free, axis1=1, axis2=2).sum()))
        pressures = summary(flow.mesh).points
        if movable <= pressures - (1 if self.border.closed else 0):
            raise ValueError(
                f"{flow.mesh.name} is too coarse: its {pressures} pressures leave none "
                f"of its {movable} free velocities to move; refine it"
            )


def discretize(flow: Flow, engine: str, element: str) -> Stokes:
    """Return a flow's equations on the named engine's elements."""
    # Linear velocities could not turn rigidly in curved cells.
    mesh = straightened(flow.mesh) if element == "mini" else flow.mesh
    whole = on_first(world(), lambda: whole_border(flow, mesh, element == "taylor-hood"))
    elements = make_engine(engine, mesh, element)
    part, border = deal(elements.comm, flow, mesh, whole, elements.cells)
    return Stokes(flow, Discretization(part, elements, flow.axisymmetric), border)
