"""How far a mesh's curved walls and interfaces may lie from the smooth ones that they stand for.

Where two facets of a smooth wall meet, their normals should agree. If a facet of length h bulges
too little or too much, it meets its neighbours at a kink α, and is off by α·h/12 on average. A
triangle is off by that much for each of its sides, where h is its height.
"""

import math
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.creases import CORNER, creases_of, hinges_of
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.graphs import twins
from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.surface import Surface, scaled_normals, skins


class Doubt(NamedTuple):
    """For each region, the middles of the facets around it, and how far each is off.

    Attributes:
        errors: Three columns: how far outwards it is known to belong, how far more it may be off,
            and the largest angle at its sides that may be a flaw of the curve and no corner.
    """

    middles: list[Array]
    errors: list[Array]

    def of_cells(self, mesh: Mesh, axisymmetric: bool) -> Array:
        """Return for each cell of any mesh of the domain those two as volumes, and that angle."""
        found = np.zeros((len(mesh.cells), 3))
        if not self.errors:
            return found
        from scipy.spatial import KDTree  # Slow to import

        for number, skin in enumerate(skins(mesh)):
            middles = mesh.points[skin.facets].mean(axis=1)
            areas = skin.areas * (2 * np.pi * middles[:, 1]) ** axisymmetric
            own = self.errors[number][KDTree(self.middles[number]).query(middles)[1]]
            np.add.at(found[:, :2], skin.cells, areas[:, None] * own[:, :2])
            np.maximum.at(found[:, 2], skin.cells, own[:, 2])
        return found


NO_DOUBT = Doubt([], [])


def doubt_of(shape: Mesh, is_guess: bool) -> Doubt:
    """Return the doubt in a mesh's curves, which it was given or which `true_shape` has guessed."""
    if shape.bends is None:
        return NO_DOUBT
    own = skins(shape)
    middles = [shape.points[skin.facets].mean(axis=1) for skin in own]
    return Doubt(middles, [_errors(shape, skin, is_guess) for skin in own])


def _errors(shape: Mesh, skin: Surface, is_guess: bool) -> Array:
    dim, flat, curves = shape.dim, skin.normals[:, None], Simplices(shape, skin.facets)
    # The middle of each side of a facet, where it meets a neighbour
    normals = scaled_normals(curves.tangents((1 - np.eye(dim)) / (dim - 1)))
    leans = normals / np.vecdot(normals, flat)[..., None] - flat
    tilts = np.linalg.norm(leans, axis=2)
    sides = np.stack([np.delete(skin.facets, j, 1) for j in range(dim)], axis=1)
    # A parabola's distance from its circle is known, so only the circles' kinks are doubtful.
    leans /= 1 - np.minimum(tilts, 1)[..., None] ** 2 / 4
    bulge = np.vecdot(curves.offsets, flat).sum(axis=1) / (dim - 1)
    known, heights = bulge * tilts.max(axis=1) ** 2 / 30, skin.areas[:, None]
    if dim == 3:
        lengths = np.linalg.norm(np.diff(shape.points[sides], axis=2)[:, :, 0], axis=2)
        heights = 2 * heights / lengths
    normals = (flat + leans).reshape(-1, dim)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    left, right = twins(np.sort(sides.reshape(-1, dim - 1), axis=1))
    kink = np.linalg.norm(normals[left] - normals[right], axis=1)
    bend = tilts.max(axis=1)[left // dim] + tilts.max(axis=1)[right // dim]
    # A kink that the curves cannot account for is a corner, if a mesher drew them.
    kink = np.minimum(kink, 2 * bend) if is_guess else np.where(kink < bend / 2, kink, 0)
    kink *= np.vecdot(normals[left], normals[right]) > math.cos(CORNER)
    kinks = np.zeros(len(normals))
    kinks[left] = kinks[right] = kink
    if dim == 3 and is_guess:
        hinges = hinges_of(skin)
        kinks[hinges.corners[creases_of(shape.points, hinges).ridges, :, 2]] = 0
    own = kinks.reshape(-1, dim)
    unknown = (own * heights).sum(axis=1) / (24 if dim == 2 else 12)
    return np.column_stack([known, unknown, own.max(axis=1)])
