"""What the boundary conditions prescribe at each node of the surface.

A node's constraint is the projector onto the directions in which it is free, so a boundary may lie
at any angle. It is worked out from the whole mesh, and so is the same however the mesh is split.
"""

import itertools
import math
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.mesh import Indices, Mesh, extent
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import Patch, Pressure, Symmetry, Traction, Velocity

# Normals that differ by more than 40° meet at a corner; by less, they sample a curved boundary.
_CORNER = math.tan(math.radians(40) / 2) ** 2
_MAX_IMBALANCE = 2e-3


def node_keys(first: Indices, second: Indices, mesh: Mesh) -> Indices:
    """Name the nodes midway between two vertices; a vertex is midway between itself and itself."""
    return np.asarray(np.minimum(first, second) * len(mesh.points) + np.maximum(first, second))


def rigid_motions(points: Array, axisymmetric: bool) -> Array:
    """Return the velocities without strain at `points`, of shape (n, dim, motions)."""
    count, dim = points.shape
    motions = [np.tile(axis, (count, 1)) for axis in np.eye(dim)]
    if axisymmetric:
        return motions[0][:, :, None]
    for i, j in itertools.combinations(range(dim), 2):
        motions.append(np.zeros_like(points))
        motions[-1][:, i], motions[-1][:, j] = -points[:, j], points[:, i]
    return np.stack(motions, axis=2)


class Constraints:
    """The constraints at the surface's vertices and, if `quadratic`, its edge midpoints.

    Attributes:
        keys: The nodes' names, sorted.
        of_facets: Each facet's nodes, as indices into `keys`.
        values: The prescribed velocity at each node.
        free: The projector at each node.
        closed: Whether no boundary sets the level of the pressure.
    """

    def __init__(self, mesh: Mesh, patches: list[Patch], quadratic: bool, axisymmetric: bool):
        self._mesh, self._patches, self._axisymmetric = mesh, patches, axisymmetric
        dim, facets = mesh.dim, surface_of(mesh).facets
        pairs = [(i, i) for i in range(dim)]
        pairs += itertools.combinations(range(dim), 2) if quadratic else []
        keys = np.column_stack([node_keys(facets[:, i], facets[:, j], mesh) for i, j in pairs])
        self.keys, inverse = np.unique(keys, return_inverse=True)
        self.of_facets = inverse.reshape(keys.shape)
        self._points: Array = mesh.points[np.array(np.divmod(self.keys, len(mesh.points)))].mean(0)
        self.closed = not self._of_kind(Pressure) and not self._of_kind(Traction)

        self.free: Array = np.tile(np.eye(dim), (len(self.keys), 1, 1))
        for kind in (Symmetry, Pressure):  # In this order, so that no fluid crosses a mirror.
            self._constrain(kind)
        self.values = self._prescribe()
        self._check_held()
        if self.closed:
            self._check_balance()

    def _of_kind(self, kind: type) -> list[Patch]:
        return [patch for patch in self._patches if isinstance(patch.condition, kind)]

    def _constrain(self, kind: type) -> None:
        patches, surface, dim = self._of_kind(kind), surface_of(self._mesh), self._mesh.dim
        if not patches:
            return
        facets = np.concatenate([patch.facets for patch in patches])
        nodes, normals = self.of_facets[facets], surface.normals[facets]
        spread, mean = np.zeros_like(self.free), np.zeros_like(self._points)
        np.add.at(spread, nodes, (normals[:, :, None] * normals[:, None])[:, None])
        np.add.at(mean, nodes, (normals * surface.areas[facets, None])[:, None])
        nodes = np.unique(nodes)
        spread, mean = spread[nodes], mean[nodes]
        across = _span(spread / np.linalg.eigvalsh(spread)[:, -1:, None])
        corner = np.trace(across, axis1=1, axis2=2) > 1.5
        # On a smooth boundary, the normal weighted by area is the one that conserves mass.
        length = np.linalg.norm(mean, axis=1)
        smooth = ~corner & (length > 1e-6 * length.max())
        unit = mean[smooth] / length[smooth, None]
        across[smooth] = unit[:, :, None] * unit[:, None]
        held = across if kind is Symmetry else np.eye(dim) - across * ~corner[:, None, None]
        free = self.free[nodes]
        self.free[nodes] = free - _span(free @ held @ free)

    def _prescribe(self) -> Array:
        values, speeds = np.zeros_like(self._points), np.full(len(self.keys), np.inf)
        for patch in self._of_kind(Velocity):
            nodes = np.unique(self.of_facets[patch.facets])
            velocity = patch.values(self._points[nodes])
            speed = np.linalg.norm(velocity, axis=1)
            slower = speed < speeds[nodes]  # So a wall holds the corners of a lid or an inlet.
            values[nodes[slower]], speeds[nodes[slower]] = velocity[slower], speed[slower]
            self.free[nodes] = 0
        self.free[np.trace(self.free, axis1=1, axis2=2) < 0.5] = 0
        return values

    def _check_held(self) -> None:
        dim = self._mesh.dim
        centred = (self._points - self._points.mean(axis=0)) / extent(self._mesh)
        motions = rigid_motions(centred, self._axisymmetric)
        resisted = (motions - self.free @ motions).reshape(-1, motions.shape[2])
        strengths, modes = np.linalg.eigh(resisted.T @ resisted)
        # Facets only approximate a round wall, so it resists a spin a little; that is no hold.
        walls = bool(self._of_kind(Velocity))
        if strengths[0] <= (1e-14 if walls else 1e-7) * max(strengths[-1], 1e-300):
            spins = np.linalg.norm(modes[dim:, 0]) > 0.5
            motion = "rotate" if spins else f"slide along {'xyz'[np.argmax(abs(modes[:dim, 0]))]}"
            raise ValueError(
                f"the boundary conditions leave the fluid free to {motion} as a rigid body; "
                "give some boundary a velocity"
            )

    def _check_balance(self) -> None:
        mesh, surface = self._mesh, surface_of(self._mesh)
        barycentric, weights = rule(mesh.dim - 1)
        net = gross = 0.0
        for patch in self._of_kind(Velocity):
            points = barycentric @ mesh.points[surface.facets[patch.facets]]
            velocity = patch.values(points.reshape(-1, mesh.dim)).reshape(points.shape)
            measure = surface.areas[patch.facets, None] * weights
            measure = measure * (2 * np.pi * points[..., 1] if self._axisymmetric else 1)
            flux = measure * np.vecdot(velocity, surface.normals[patch.facets, None])
            net += flux.sum()
            gross += np.abs(flux).sum() + 1e-6 * (measure * np.linalg.norm(velocity, axis=2)).sum()
        if abs(net) > _MAX_IMBALANCE * gross:
            raise ValueError(
                f"the velocities give a net {'inflow' if net < 0 else 'outflow'} of {abs(net):.4g}"
                ", but the domain is closed; balance them, or give an outlet a pressure"
            )


def _span(matrices: Array) -> Array:
    """Return the projectors onto the eigenvectors whose eigenvalues are not small against 1."""
    strengths, axes = np.linalg.eigh(matrices)
    strong: Any = axes * (strengths > _CORNER)[:, None]
    return np.asarray(strong @ strong.swapaxes(1, 2))
