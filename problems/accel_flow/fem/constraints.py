"""What the boundary conditions prescribe at each node of the surface.

A node's constraint is the projector onto the directions in which it is free, so a boundary may lie
at any angle. It is worked out from the whole mesh, and so is the same however the mesh is split.
"""

import itertools
import math
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.velocities import Velocities
from accel_flow.meshes.curves import edge_keys, offsets
from accel_flow.meshes.mesh import Mesh, extent
from accel_flow.meshes.smoothing import CORNER
from accel_flow.meshes.surface import facet_normals, surface_of
from accel_flow.model.boundary import Patch, Pressure, Symmetry, Traction, Velocity

# Normals that differ by more than 40° meet at a corner; by less, they sample a curved boundary.
_CORNER = math.tan(CORNER / 2) ** 2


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
        velocities: The prescribed ones.
        free: The projector at each node.
        closed: Whether no boundary sets the level of the pressure.
    """

    def __init__(self, mesh: Mesh, patches: list[Patch], quadratic: bool, axisymmetric: bool):
        self._mesh, self._patches, self._axisymmetric = mesh, patches, axisymmetric
        dim, facets = mesh.dim, surface_of(mesh).facets
        pairs = [(i, i) for i in range(dim)]
        pairs += itertools.combinations(range(dim), 2) if quadratic else []
        keys = np.column_stack([edge_keys(facets[:, i], facets[:, j], mesh) for i, j in pairs])
        self.keys, inverse = np.unique(keys, return_inverse=True)
        self.of_facets = inverse.reshape(keys.shape)
        ends = np.array(np.divmod(self.keys, len(mesh.points)))
        self._points: Array = mesh.points[ends].mean(axis=0) + offsets(mesh, *ends)
        self._nodes = np.eye(dim)[np.array(pairs)].mean(axis=1)  # Their places in a facet
        self.closed = not self._of_kind(Pressure) and not self._of_kind(Traction)

        self.free: Array = np.tile(np.eye(dim), (len(self.keys), 1, 1))
        for kind in (Symmetry, Pressure):  # In this order, so that no fluid crosses a mirror.
            self._constrain(kind)
        walls = self._of_kind(Velocity)
        for patch in walls:
            self.free[self.of_facets[patch.facets]] = 0
        self.free[np.trace(self.free, axis1=1, axis2=2) < 0.5] = 0
        self._check_held()
        self.velocities = Velocities(mesh, walls, self._points, self.of_facets, axisymmetric)
        if self.closed:
            self.velocities.balance()

    def _of_kind(self, kind: type) -> list[Patch]:
        return [patch for patch in self._patches if isinstance(patch.condition, kind)]

    def _constrain(self, kind: type) -> None:
        patches, dim = self._of_kind(kind), self._mesh.dim
        if not patches:
            return
        facets = np.concatenate([patch.facets for patch in patches])
        nodes, scaled = self.of_facets[facets], facet_normals(self._mesh, self._nodes, facets)
        normals = scaled / np.linalg.norm(scaled, axis=2, keepdims=True)
        spread, mean = np.zeros_like(self.free), np.zeros_like(self._points)
        np.add.at(spread, nodes, normals[..., None] * normals[:, :, None])
        np.add.at(mean, nodes, scaled)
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


def _span(matrices: Array) -> Array:
    """Return the projectors onto the eigenvectors whose eigenvalues are not small against 1."""
    strengths, axes = np.linalg.eigh(matrices)
    strong: Any = axes * (strengths > _CORNER)[:, None]
    return np.asarray(strong @ strong.swapaxes(1, 2))
