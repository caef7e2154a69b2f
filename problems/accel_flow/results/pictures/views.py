"""Which part of a flow a picture shows, and in which coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from accel.toolkit import Array, largest
from accel_flow.fem.sampling import Sampler
from accel_flow.meshes.curves import Simplices, edge_pairs
from accel_flow.meshes.mesh import Mesh, extent, summary
from accel_flow.meshes.sharing import broadcast, gathered
from accel_flow.meshes.surface import surface_of
from accel_flow.results.fields import Fields

MAX_ASPECT = 6
_THIN, _ROUND = 0.25, 2e-3  # Of the outer radius: a gap to unroll; how far off a circle may be
_MARGIN, _DETAIL = 0.2, 0.5  # Of what yields; the largest share of the whole that is worth a frame


@dataclass(frozen=True)
class View:
    """A box in the plane across which is the axis `across`, at a `level` if the mesh is 3D."""

    low: Array
    high: Array
    across: int = 2
    level: float = 0.0
    is_detail: bool = False

    @property
    def plane(self) -> list[int]:
        """The mesh's axes along the picture's."""
        return [axis for axis in range(3) if axis != self.across]

    @property
    def shape(self) -> float:
        """The picture's height over its width."""
        width, height = self.high - self.low
        return float(np.clip(height / width, 1 / MAX_ASPECT, MAX_ASPECT))

    def grid(self, dim: int, pixels: int) -> tuple[tuple[Array, Array], Array]:
        """Return the two axes of a grid, and its points in the mesh row by row."""
        counts = np.rint(np.sqrt(pixels * np.array([1 / self.shape, self.shape]))).astype(int)
        first, second = map(np.linspace, self.low, self.high, counts)
        points = self.to_mesh(np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2))
        return (first, second), points if dim == 2 else np.insert(
            points, self.across, self.level, 1
        )

    def to_mesh(self, places: Array) -> Array:
        """Return the points of the plane that places of the picture show."""
        return places

    def segments(self, segments: Array) -> Array:
        """Return segments of the plane as the picture shows them."""
        return segments

    def velocities(self, points: Array, velocity: Array) -> Array:
        """Return how fast the fluid at some points of the mesh moves over the picture."""
        return velocity[:, self.plane]


@dataclass(frozen=True, kw_only=True)
class Unrolled(View):
    """The angle in degrees round a circle, and the distance from it."""

    centre: Array
    radius: float

    @property
    def shape(self) -> float:
        return 0.3

    def to_mesh(self, places: Array) -> Array:
        turns = np.exp(1j * np.radians(places[:, 0])) * (self.radius + places[:, 1])
        return np.asarray(self.centre + np.column_stack([turns.real, turns.imag]))

    def segments(self, segments: Array) -> Array:
        arms = (segments - self.centre) @ (1, 1j)
        start = np.angle(arms[:, :1]) % (2 * np.pi)
        angles = np.degrees(start + np.angle(arms / arms[:, :1]))
        once = np.stack([angles, np.abs(arms) - self.radius], axis=2)
        return np.vstack([once + np.array([shift, 0]) for shift in (-360, 0, 360)])

    def velocities(self, points: Array, velocity: Array) -> Array:
        arms = (points - self.centre) @ (1, 1j)
        rates = velocity[:, :2] @ (1, 1j) / arms
        return np.column_stack([np.degrees(rates.imag), rates.real * np.abs(arms)])


def view_of(fields: Fields) -> View:
    """Return the view that shows the most of a flow. Every rank calls this."""
    elements, (low, high) = fields.elements, summary(fields.elements.mesh)[:2]
    if elements.dim == 2 and not elements.axisymmetric:
        corners = gathered(fields.comm, elements.mesh.points[surface_of(elements.mesh).facets])
        if unrolled := broadcast(fields.comm, lambda: thin_gap(corners.reshape(-1, 2))):
            return unrolled
    whole = View(low, high) if elements.dim == 2 else _best_plane(fields)
    # In a duct, what is stuck matters as much as what yields.
    return whole if elements.frame.duct else _framed(fields, whole)


def thin_gap(points: Array) -> Unrolled | None:
    """Return the unrolled view, if the points of a boundary lie on two circles close together."""
    points = np.unique(points, axis=0)
    hull = points[ConvexHull(points).vertices]
    middle, outer = _circle(hull)
    rest = points[np.linalg.norm(points - middle, axis=1) < (1 - _ROUND / 4) * outer]
    if len(hull) < 8 or len(rest) < 8:
        return None
    centre, inner = _circle(rest)
    circles = (middle, outer), (centre, inner)
    off = np.min([np.abs(np.linalg.norm(points - at, axis=1) - r) for at, r in circles], axis=0)
    angles = np.sort(np.angle((hull - middle) @ (1, 1j)))
    is_whole = np.diff(np.r_[angles, angles[0] + 2 * np.pi]).max() < 1
    if not (is_whole and off.max() < _ROUND * outer and 0 < outer - inner < _THIN * outer):
        return None
    widest = outer - inner + np.linalg.norm(centre - middle)
    return Unrolled(np.zeros(2), np.array([360, widest]), centre=centre, radius=inner)


def outline(mesh: Mesh, view: View) -> Array:
    """Return the boundary in the plane of the picture, as segments."""
    facets, across = surface_of(mesh).facets, view.across
    if mesh.dim == 2:
        points = Simplices(mesh, facets).points(np.linspace((1, 0), (0, 1), 5))
        return view.segments(np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2))
    # A little to the inside, so that a plane on the surface meets the rim.
    inward = 1 if view.level <= summary(mesh).centre[across] else -1
    ends = mesh.points[facets[:, edge_pairs(3)]]
    heights = ends[..., across] - view.level - 1e-6 * extent(mesh) * inward
    crossing = (heights[..., 0] > 0) != (heights[..., 1] > 0)
    ends, heights = ends[crossing], heights[crossing]
    shares = heights[:, :1] / (heights[:, :1] - heights[:, 1:])
    points = ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])
    return np.asarray(np.delete(points, across, axis=1).reshape(-1, 2, 2))


def _circle(points: Array) -> tuple[Array, float]:
    """Return the centre and the radius that fit best."""
    mean = points.mean(axis=0)
    terms = np.column_stack([2 * (points - mean), np.ones(len(points))])
    *centre, rest = np.linalg.lstsq(terms, ((points - mean) ** 2).sum(axis=1))[0]
    return mean + centre, float(np.sqrt(rest + np.dot(centre, centre)))


def _framed(fields: Fields, whole: View) -> View:
    """Return a box round what yields, if that is a small part of the whole."""
    elements = fields.elements
    yielding = fields.rigid.mean(axis=1) < 0.5
    points = elements.corners[yielding][..., whole.plane].reshape(-1, 2)
    high = whole.low + [largest(fields.comm, own.clip(0)) for own in (points - whole.low).T]
    low = whole.high - [largest(fields.comm, own.clip(0)) for own in (whole.high - points).T]
    if not (high > low).all():
        return whole
    margin = _MARGIN * (high - low).max()
    low, high = np.maximum(low - margin, whole.low), np.minimum(high + margin, whole.high)
    if np.prod(high - low) > _DETAIL * np.prod(whole.high - whole.low):
        return whole
    return View(low, high, whole.across, whole.level, is_detail=True)


def _best_plane(fields: Fields) -> View:
    """Return a plane across the axis along which the fluid moves least.

    The middle is preferred, but a mirror plane or a lopsided duct may flow faster elsewhere.
    """
    elements, values = fields.elements, fields.elements.values(fields.u)
    across = int(np.argmin([elements.integrate(values[:, axis] ** 2) for axis in range(3)]))
    low, high = summary(elements.mesh)[:2]
    views, motions = [], []
    for share in (0.5, 0, 1, 0.25, 0.75):
        level = float(low[across] + share * (high - low)[across])
        views.append(View(np.delete(low, across), np.delete(high, across), across, level))
        sampler = Sampler(elements, views[-1].grid(3, 1000)[1])
        squares = sampler(lambda sites: sites.velocity(fields.u)) ** 2
        motions.append(np.nan_to_num(squares).sum(axis=1).max())
    motions[0] *= 1.15
    return views[int(np.argmax(motions))]
