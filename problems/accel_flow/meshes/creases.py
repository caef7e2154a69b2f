"""The edges at which a solid's boundary is creased, and not merely curved.

A blunt ridge, as between a cone and a pipe, may turn less than the round walls beside it do. It
shows as a line of edges whose facets meet at an angle that the curves beside it do not account for.
An angle of over 40° needs no such line, and one of over 60° is a ridge whatever lies beside it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from accel.toolkit import Array
from accel_flow.meshes.graphs import joined, twins
from accel_flow.meshes.mesh import Indices
from accel_flow.meshes.surface import Surface, tangent_frames, unit

CORNER = math.radians(39.9)  # Just under 40°, so that rounding does not decide on nine equal sides
SURE_CORNER = math.radians(60)
PEAK = 2.5  # The most that a curve turns, over its turn beside. A fillet of two facets has 2.
_LEAST_KINK = math.radians(1)
_ROUGHNESS = 0.07  # A fitted curvature may be off by this share of its size, in any direction.
_WIDTH = math.sqrt(1.5)  # Of a row of triangles, over the root mean square of their edges across it
_SHORTEST = 4  # Edges in a line
_RANK = 1e-2  # Of a fit's largest eigenvalue. A curvature with less is not known, and taken as 0.


class Hinges(NamedTuple):
    """The edges at which two triangles of a surface meet.

    Attributes:
        corners: For each edge and each of its triangles, three places in `skin.facets.ravel()`:
            the edge's first end, its second, and the vertex opposite.
    """

    skin: Surface
    corners: Indices

    @property
    def facets(self) -> Indices:
        """The two triangles of each."""
        return self.corners[:, :, 0] // 3

    def of(self, at_corners: Indices) -> Indices:
        """Return what a table like `skin.facets` has at the `corners`."""
        return np.asarray(at_corners.ravel()[self.corners])

    def fans(self, is_crease: np.ndarray) -> Indices:
        """Number the vertices of each triangle anew, with one for each side of these creases."""
        first, second = self.corners[~is_crease, :, :2].swapaxes(0, 1)
        return joined(first.ravel(), second.ravel(), self.skin.facets.size).reshape(-1, 3)


def hinges_of(skin: Surface) -> Hinges:
    """Return the hinges of a surface of triangles."""
    places = np.arange(skin.facets.size).reshape(-1, 3)
    corners = places[:, [(0, 1, 2), (0, 2, 1), (1, 2, 0)]].reshape(-1, 3)
    return Hinges(skin, corners[np.column_stack(twins(skin.facets.ravel()[corners[:, :2]]))])


class Creases(NamedTuple):
    """Of each hinge.

    Attributes:
        ridges: Whether the wall's slope jumps there, as neither side accounts for its angle.
        seams: Whether only one side does, as where a fillet ends. It may or may not be smooth.
    """

    ridges: np.ndarray
    seams: np.ndarray


def creases_of(points: Array, hinges: Hinges) -> Creases:
    """Return the hinges across which the wall on one side tells nothing of that on the other."""
    vertices, normals = hinges.of(hinges.skin.facets), hinges.skin.normals[hinges.facets]
    ends, cosines = vertices[:, 0, :2], np.vecdot(normals[:, 0], normals[:, 1])
    is_sharp = cosines < math.cos(CORNER)
    surprises = _surprises(points, hinges, is_sharp)
    is_peak = is_sharp & (surprises.max(axis=1) <= 1) & (cosines > math.cos(SURE_CORNER))
    if is_peak.any():
        is_sharp &= ~is_peak
        surprises = _surprises(points, hinges, is_sharp)

    def lined_up(merits: Array, votes: np.ndarray) -> np.ndarray:
        """Add to the sharp hinges the long lines with merits above 1, and mostly these votes."""
        merits = np.where(is_sharp, np.inf, merits)
        chosen, found = np.flatnonzero(merits > 1), is_sharp.copy()
        lines = _lines(points, ends[chosen], merits[chosen])
        counts, ayes = np.bincount(lines), np.bincount(lines, (votes | is_sharp)[chosen])
        found[chosen] |= ((counts >= _SHORTEST) & (ayes > counts / 2))[lines]
        return np.asarray(found)

    every, most = np.ones_like(is_sharp), surprises.max(axis=1)
    ridges = lined_up(surprises.min(axis=1), every)
    # A side that lies on such a line itself is no witness, unless there is no other.
    is_witness = ~np.isin(vertices[:, :, 2], ends[lined_up(most, every)])
    is_witness |= ~is_witness.any(axis=1, keepdims=True)
    return Creases(ridges, lined_up(most, (is_witness & (surprises > 1)).any(axis=1)) & ~ridges)


def _surprises(points: Array, hinges: Hinges, is_sharp: np.ndarray) -> Array:
    """Return each hinge's turn over the most that the curve on each of its sides allows.

    Each vertex gets the curvature that best gives the angles of its own edges. A ridge spoils that
    only on itself, so the vertices opposite its edges tell how the walls beside it curve.
    """
    skin, fans = hinges.skin, hinges.fans(is_sharp)
    angles, axes, levers = _bending(points[hinges.of(skin.facets)], skin.normals[hinges.facets])
    frames, scales = _neighbourhoods(points[skin.facets], skin.normals, fans)

    def seen_from(vertices: Indices) -> Array:
        """Return the hinges' axes in these vertices' frames, where cells are of size 1 each way."""
        return np.asarray(scales[vertices] @ _turned(axes[:, None], frames[vertices]))

    def responses(turned: Array, lever: Array) -> Array:
        """Return the matrices whose products with the vertices' curvatures give the angles."""
        return np.asarray(turned @ lever @ turned.mT).reshape(-1, 2, 4)

    ends, opposite = hinges.of(fans)[:, 0, :2], hinges.of(fans)[:, :, 2]
    rows = responses(seen_from(ends), levers[:, None])
    weighted = rows * (~is_sharp[:, None] / np.vecdot(rows, rows).clip(1e-300))[..., None]
    gram, moments = np.zeros((len(frames), 4, 4)), np.zeros((len(frames), 4))
    np.add.at(gram, ends, weighted[..., None] * rows[..., None, :])
    np.add.at(moments, ends, weighted * angles[:, None, None])
    curvatures = np.vecdot(np.linalg.pinv(gram, _RANK, hermitian=True), moments[:, None])

    beside, turned = curvatures[opposite], seen_from(opposite)
    rows, width = responses(turned, levers[:, None]), levers[:, 1:, 1]
    across = np.vecdot(responses(turned, np.diag([0, 1])), beside)
    turns = angles[:, None] - np.vecdot(rows, beside) + across * width
    turn = np.clip(0, turns.min(axis=1), turns.max(axis=1))[:, None]
    # A side's own turn is its curvature times the width of its own cells, which may be wider.
    width = np.maximum(width, _WIDTH / np.linalg.norm(turned[..., 1], axis=2).clip(1e-300))
    peak = PEAK * (across * width * np.sign(turn)).clip(0)
    rough = (np.linalg.norm(rows, axis=2) * np.linalg.norm(beside, axis=2)).mean(axis=1)
    return np.asarray(np.abs(turn) / (_LEAST_KINK + _ROUGHNESS * rough[:, None] + peak))


def _neighbourhoods(corners: Array, normals: Array, fans: Indices) -> tuple[Array, Array]:
    """Return each fan's frame, and the matrix that gives its edges a mean square of 1 each way."""
    sums = np.zeros((fans.max() + 1, 3))
    np.add.at(sums, fans, normals[:, None])
    frames = tangent_frames(unit(sums))
    arms = corners[:, [(1, 2), (0, 2), (0, 1)]] - corners[:, :, None]
    arms = arms @ frames[fans, :2].mT
    squares = np.zeros((len(sums), 2, 2))
    np.add.at(squares, fans, arms.mT @ arms)
    sizes, axes = np.linalg.eigh(squares / (2 * np.bincount(fans.ravel()))[:, None, None])
    sizes = np.maximum(sizes, 1e-14 * sizes.max())
    return frames, axes.mT / np.sqrt(sizes)[..., None]


def _bending(corners: Array, normals: Array) -> tuple[Array, Array, Array]:
    """Return each hinge's angle, its axes (along, across, outwards), and a 2 × 2 matrix M in those.

    On a smooth wall whose curvature is the matrix K, the angle is M : K. It is positive if convex.
    """
    half = (corners[:, 0, 1] - corners[:, 0, 0]) / 2
    arms = corners[:, :, 2] - corners[:, :, :2].mean(axis=2)
    along, outwards = unit(half), unit(normals.sum(axis=1))
    across = np.cross(outwards, along)
    across *= np.sign(np.vecdot(arms[:, 0], across))[:, None]
    x = np.vecdot(arms, along[:, None])
    heights = np.linalg.norm(np.cross(arms, along[:, None]), axis=2)
    lengthwise = ((x**2 - np.vecdot(half, half)[:, None]) / heights).mean(axis=1)
    twist = (x[:, 0] - x[:, 1]) / 2
    levers = np.column_stack([lengthwise, twist, twist, heights.mean(axis=1)]).reshape(-1, 2, 2)
    angles = 2 * np.arcsin(np.vecdot(normals[:, 0], across).clip(-1, 1))
    return angles, np.stack([along, across, outwards], axis=1), levers


def _turned(axes: Array, frames: Array) -> Array:
    """Return the two tangent axes in the frames' own, after the least turn onto their planes."""
    cosines = frames @ axes.mT
    lean = cosines[..., :2, 2:] @ cosines[..., 2:, :2]
    return np.asarray(cosines[..., :2, :2] - lean / np.maximum(1 + cosines[..., 2:, 2:], 1e-9))


def _lines(points: Array, segments: Indices, merits: Array) -> Indices:
    """Number the segments by their smooth lines. Where one forks, the greater merit goes on."""
    tips, count = segments.ravel(), segments.size
    arms = unit(points[segments[:, ::-1].ravel()] - points[tips])
    at = sparse.csr_array((np.ones(count), (np.arange(count), tips)), (count, len(points)))
    pairs = np.array((at @ at.T).tocoo().coords)
    pairs = pairs[:, np.vecdot(*arms[pairs]) < -math.cos(CORNER)]
    own, other = pairs[:, np.argsort(merits[pairs[1] // 2], kind="stable")]
    best = np.full(count, -1)
    best[own] = other
    is_mutual = (best[own] == other) & (best[other] == own)
    return joined(own[is_mutual] // 2, other[is_mutual] // 2, len(segments))
