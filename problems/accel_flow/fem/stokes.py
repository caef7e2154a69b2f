"""The discrete Stokes equations of a flow: their data and their residual."""

import dataclasses

import numpy as np

from accel.toolkit import Array, together
from accel_flow.engines import make_engine
from accel_flow.fem.assembly import Tangent
from accel_flow.fem.constraints import Constraints
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.facets import Facets, ambient_pressure
from accel_flow.model.boundary import Patch, assign, vector_at
from accel_flow.model.flow import Flow


class Stokes:
    """Boundary data and loads on a discretization.

    Attributes:
        free: The projector onto the free directions at each node, ghosts included.
        rest: The velocity with the boundary values, and zero inside.
        nodal_rest: The same, before inlets make up the flux that they lose to walls.
        load: (f, v) plus the boundary tractions, for each velocity basis function v.
        driven: Whether some boundary moves the fluid.
        ambient: What loads and pressures here are relative to, lest it drown a small difference.
    """

    def __init__(
        self,
        flow: Flow,
        space: Discretization,
        patches: list[Patch],
        constraints: Constraints,
    ) -> None:
        self.space, self.patches, self.constraints = space, patches, constraints
        dim, owned, keys = space.dim, space.velocity.owned, constraints.keys
        found = np.minimum(np.searchsorted(keys, space.node_keys), len(keys) - 1)
        self.surface_nodes = np.where(keys[found] == space.node_keys, found, -1)
        outer = self.surface_nodes >= 0
        self.free = free = np.where(outer[:, None, None], constraints.free[found], np.eye(dim))
        self.rest, self.nodal_rest = (
            np.where(outer[:, None], values[found], 0)[:owned].ravel()
            for values in (constraints.velocities.values, constraints.velocities.nodal)
        )
        self._outer = np.flatnonzero(outer[:owned])
        self._free = free[self._outer]
        self._check_fine_enough(flow, free[:owned])

        self.facets = Facets(space)
        self.body_load = self._body_load(flow)
        self.ambient = ambient_pressure(flow.mesh, patches)
        self.traction = together(space.comm, lambda: self.facets.prescribed(patches, self.ambient))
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
        if self.constraints.closed:  # The boundary values balance only to rounding.
            divergence -= space.integrate(divergence) / space.volume
        momentum = self.free_part(load - space.force(stress, p))
        return np.concatenate([momentum, space.pressure_load(divergence)])

    def levelled(self, p: Array) -> Array:
        """Return a pressure with zero mean, if no boundary sets its level."""
        if not self.constraints.closed:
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
        pressures = len(flow.mesh.points) - (1 if self.constraints.closed else 0)
        if movable <= pressures:
            raise ValueError(
                f"{flow.mesh.name} is too coarse: its {len(flow.mesh.points)} pressures leave none "
                f"of its {movable} free velocities to move; refine it"
            )


def discretize(flow: Flow, engine: str, element: str) -> Stokes:
    """Return a flow's equations on the named engine's elements."""
    mesh, axisymmetric = flow.mesh, flow.axisymmetric
    if element == "mini" and mesh.bends is not None:  # Linear velocities could not turn rigidly.
        mesh = dataclasses.replace(mesh, bends=None)
    patches = assign(mesh, flow.boundaries, axisymmetric)
    constraints = Constraints(mesh, patches, element == "taylor-hood", axisymmetric)
    space = Discretization(mesh, make_engine(engine, mesh, element), axisymmetric)
    return Stokes(flow, space, patches, constraints)
