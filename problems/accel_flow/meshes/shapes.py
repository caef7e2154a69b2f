"""Meshes of circles, annuli, rectangles and polygons. They are coarse, and meant to be adapted."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from accel.toolkit import check_number
from accel_flow.meshes.curves import bent
from accel_flow.meshes.grids import unit_box
from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.polygons import triangulated
from accel_flow.meshes.rings import SECTORS, Circles, on_circle
from accel_flow.meshes.surface import surface_of


@dataclasses.dataclass(frozen=True, eq=False)
class ShapeMesh(Mesh):
    """The mesh of a shape. The user chose none of its vertices, so it may be cut anywhere.

    Attributes:
        cuts: How many of its last points, and of its last cells, `with_facet_cut` has added.
        ring: What an annulus was made from, before any scaling.
    """

    cuts: int = 0
    ring: Circles | None = None


def circle(diameter: float) -> Mesh:
    """Return a circle about the origin. Its group is "wall"."""
    from scipy.spatial import Delaunay

    check_number("diameter", diameter, above=0)
    rings = SECTORS // 6
    turns = [np.arange(6 * ring or 1) / (6 * ring or 1) for ring in range(rings + 1)]
    points = np.vstack([ring / rings * on_circle(turn) for ring, turn in enumerate(turns)])
    cells = Delaunay(points).simplices
    wall = surface_of(Mesh(points, cells)).facets
    mesh = ShapeMesh(diameter / 2 * points, cells, {"wall": wall}, name="the circle")
    middles = mesh.points[wall].mean(axis=1)
    return bent(mesh, wall, middles * (1 / math.cos(math.pi / SECTORS) - 1))[0]


def annulus(outer_diameter: float, inner_diameter: float, eccentricity: float = 0.0) -> Mesh:
    """Return an annulus. Its groups are "inner" and "outer", which is centred on the origin.

    The inner circle is moved along +x, by `eccentricity` times the difference of the radii. At 1
    it lies on the outer one.
    """
    check_number("outer_diameter", outer_diameter, above=0)
    check_number("inner_diameter", inner_diameter, above=0)
    if inner_diameter >= outer_diameter:
        share = inner_diameter / outer_diameter
        raise ValueError(
            f"inner_diameter must be less than outer_diameter, and is {share:.3g} times as large"
        )
    check_number("eccentricity", eccentricity, least=0, most=1)
    ring = Circles(outer_diameter / 2, inner_diameter / 2, eccentricity)
    mesh = ring.mesh(ring.turns())
    return ShapeMesh(
        mesh.points, mesh.cells, mesh.groups, ring=ring, name=mesh.name, bends=mesh.bends
    )


def rectangle(width: float, height: float) -> Mesh:
    """Return a rectangle about the origin, with the groups "left", "right", "bottom" and "top"."""
    check_number("width", width, above=0)
    check_number("height", height, above=0)
    sides = np.array([width, height], float)
    box = unit_box([2 * round(4 * min(side / sides.min(), 16) ** 0.5) for side in sides])
    return ShapeMesh((box.points - 0.5) * sides, box.cells, box.groups, name="the rectangle")


def polygon(points: Sequence[Sequence[float]], sides: Sequence[str] | None = None) -> Mesh:
    """Return the polygon with these corners, in order.

    `sides` names the group of each side, from point k to the next. By default all are "wall".
    """
    mesh = triangulated(points, ["wall"] * np.size(points, 0) if sides is None else sides)
    return ShapeMesh(mesh.points, mesh.cells, mesh.groups, name=mesh.name)
