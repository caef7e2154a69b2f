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
from accel_flow.meshes.creases import CORNER
from accel_flow.meshes.curves import edge_keys, offsets
from accel_flow.meshes.mesh import Mesh, extent, row_ids
from accel_flow.meshes.surface import facet_normals, surface_of, unit
from accel_flow.model.boundary import Patch
from accel_flow.model.conditions import Inflow, Opening, Outside, Pressure, Rotation, Symmetry, Wall
from accel_flow.model.frame import Frame
from accel_flow.model.turning import is_round

# Normals that differ by more than 40° meet at a corner; by less, they sample a curved boundary.
_CORNER = math.tan(CORNER / 2) ** 2
_SAME_NORMAL = 1e-8


class Constraints:
    """The constraints at the surface's vertices and, if `quadratic`, its edge midpoints.

    Attributes:
        keys: The nodes' names, sorted.
        of_facets: Each facet's nodes, as indices into `keys`.
        velocities: The prescribed ones.
        free: The projector at each node.
        closed: Whether no boundary sets the level of the pressure.
    """

    def __init__(self, mesh: Mesh, patches: list[Patch], quadratic: bool, frame: Frame):
        self._mesh, self._patches, self._frame = mesh, patches, frame
        dim, facets = mesh.dim, surface_of(mesh).facets
        pairs = [(i, i) for i in range(dim)]
        pairs += itertools.combinations(range(dim), 2) if quadratic else []
        keys = np.column_stack([edge_keys(facets[:, i], facets[:, j], mesh) for i, j in pairs])
        self.keys, inverse = np.unique(keys, return_inverse=True)
        self.of_facets = inverse.reshape(keys.shape)
        ends = np.array(np.divmod(self.keys, len(mesh.points)))
        self._points: Array = mesh.points[ends].mean(axis=0) + offsets(mesh, *ends)
        self._nodes = np.eye(dim)[np.array(pairs)].mean(axis=1)  # Their places in a facet
        self.closed = not self._of_kind(Opening)

        self.free: Array = np.tile(np.eye(frame.width), (len(self.keys), 1, 1))
        walls = self._of_kind(Wall)
        sliding, sticking = [p for p in walls if p.slip], [p for p in walls if not p.slip]
        # In this order, so that no fluid crosses a mirror.
        self._constrain(self._of_kind(Symmetry) + sliding, sideways=True)
        pushed = self._pushed(sliding)
        self._constrain(self._of_kind(Pressure | Inflow), sideways=False)
        if frame.swirl:
            self.free[self._points[:, 1] <= 1e-10 * extent(mesh), 2] = 0
        for patch in sticking:
            self.free[self.of_facets[patch.facets]] = 0
        self.free[np.trace(self.free, axis1=1, axis2=2) < 0.5] = 0
        self._check_held(walls)
        self.velocities = Velocities(mesh, walls, self._points, self.of_facets, pushed)
        if self.closed:
            self.velocities.balance()
        elif not self._of_kind(Outside):
            conditions = (patch.condition for patch in patches)
            self.velocities.check_way_out([c.value for c in conditions if isinstance(c, Inflow)])

    def _of_kind(self, kind: Any) -> list[Patch]:
        return [patch for patch in self._patches if isinstance(patch.condition, kind)]

    def _pushed(self, sliding: list[Patch]) -> Array:
        """Return the velocity across walls on which the fluid slides, which it must follow."""
        spread, wanted = np.zeros_like(self.free), np.zeros(self.free.shape[:2])
        for patch in (
            [*sliding, *self._of_kind(Symmetry)] if sliding and not self._frame.only else ()
        ):
            nodes = self.of_facets[patch.facets]
            normals = self._frame.widened(facet_normals(self._mesh, self._nodes, patch.facets))
            normals /= np.linalg.norm(normals, axis=2, keepdims=True)
            across = normals[..., None] * normals[:, :, None]
            np.add.at(spread, nodes, across)
            # A round wall only slides along itself, however its facets lean.
            turning = patch.condition if isinstance(patch.condition, Rotation) else None
            if turning is None or not is_round(turning, self._mesh, patch.facets):
                own = patch.values(self._points[nodes.ravel()]).reshape(normals.shape)
                np.add.at(wanted, nodes, np.vecdot(across, own[:, :, None]))
        if not wanted.any():
            return wanted
        held = np.eye(self._frame.width) - self.free
        return np.linalg.solve(held @ spread @ held + self.free, held @ wanted[..., None])[..., 0]

    def _constrain(self, patches: list[Patch], sideways: bool) -> None:
        """Let the fluid move only along these facets, or else only across them, within the mesh."""
        dim = self._mesh.dim
        if not patches or self._frame.only:
            return
        facets = np.concatenate([patch.facets for patch in patches])
        nodes, scaled = self.of_facets[facets], facet_normals(self._mesh, self._nodes, facets)
        normals = scaled / np.linalg.norm(scaled, axis=2, keepdims=True)
        spread, mean = np.zeros((len(self.keys), dim, dim)), np.zeros_like(self._points)
        np.add.at(spread, nodes, normals[..., None] * normals[:, :, None])
        np.add.at(mean, nodes, scaled)
        nodes = np.unique(nodes)
        spread, mean = spread[nodes], mean[nodes]
        across = _span(spread / np.linalg.eigvalsh(spread)[:, -1:, None])
        corner = np.trace(across, axis1=1, axis2=2) > 1.5
        # On a smooth boundary, the normal weighted by area is the one that conserves mass.
        length = np.linalg.norm(mean, axis=1)
        smooth = ~corner & (length > 1e-6 * length.max())
        normal = _without_rounding(mean[smooth])
        across[smooth] = normal[:, :, None] * normal[:, None]
        held = across if sideways else np.eye(dim) - across * ~corner[:, None, None]
        free = self.free[nodes, :dim, :dim]
        self.free[nodes, :dim, :dim] = free - _span(free @ held @ free)

    def _check_held(self, walls: list[Patch]) -> None:
        frame, free = self._frame, self.free.copy()
        for patch in walls:
            if patch.slip and (patch.slip.friction or patch.slip.yield_stress):
                free[self.of_facets[patch.facets]] = 0
        motions = frame.rigid_motions(self._points, self._points.mean(axis=0), extent(self._mesh))
        resisted = (motions - free @ motions).reshape(-1, motions.shape[2])
        strengths, modes = np.linalg.eigh(resisted.T @ resisted)
        # Facets only approximate a round wall, so it resists a spin a little; that is no hold.
        if strengths[0] <= (1e-14 if walls else 1e-7) * max(strengths[-1], 1e-300):
            spins = np.linalg.norm(modes[1 if frame.axisymmetric else frame.width :, 0]) > 0.5
            motion = (
                "rotate"
                if spins
                else f"slide along {'xyz'[-1 if frame.only else np.argmax(abs(modes[:, 0]))]}"
            )
            raise ValueError(
                f"the boundary conditions leave the fluid free to {motion} as a rigid body; "
                "give some boundary a velocity"
            )


def _without_rounding(normals: Array) -> Array:
    """Return unit normals, which are the very same along a flat wall at any angle.

    Those of small facets differ by far more than a last digit. A plug that slides along them
    would be strained, and its viscosity turns that into a stress.
    """
    alike = row_ids(np.round(unit(normals) / _SAME_NORMAL).astype(np.int64))
    sums = np.zeros_like(normals)
    np.add.at(sums, alike, normals)
    return unit(sums[alike])


def _span(matrices: Array) -> Array:
    """Return the projectors onto the eigenvectors whose eigenvalues are not small against 1."""
    strengths, axes = np.linalg.eigh(matrices)
    strong: Any = axes * (strengths > _CORNER)[:, None]
    return np.asarray(strong @ strong.swapaxes(1, 2))
