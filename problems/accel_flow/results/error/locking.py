"""What a cell hides, as it cannot be rigid in one part and sheared in another.

It stays rigid though a wall or a neighbour drags it above yield, where a thin layer should shear.
And it slides into a hollow corner, where a small zone should be dead. The cell's own stress shows
neither.
"""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, anywhere
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.fem.recovery import averaged, fitted
from accel_flow.meshes.mesh import Indices, extent
from accel_flow.meshes.surface import facet_normals, surface_of
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.fields import Fields
from accel_flow.results.wall_stress import wall_stresses

_SEEN = 4.0  # A cell that has this part of the layer's strain rate anywhere is not locked.


class HiddenLayers(NamedTuple):
    """For each facet, the wall stress above yield, and the slip velocity of its layer.

    Where the fluid slides, but more slowly than the layer would let it, the wall's traction
    would fall by the `relief`. No linear response shows that, as the wall would then hold.
    """

    excess: Array
    slip: Array
    relief: Array


def hidden_layers(fields: Fields) -> HiddenLayers:
    """Return those along the walls."""
    elements, facets = fields.elements, fields.stokes.facets
    stress = np.zeros((len(facets.cells), elements.dim))
    is_held = fields.rigid[facets.cells].any(axis=1, keepdims=True)
    directions = np.zeros((len(stress), elements.width))
    if not anywhere(fields.comm, is_held):
        return HiddenLayers(stress[:, 0], directions, directions)
    for wall in wall_stresses(fields).values():
        stress[wall.facets] = ROOT2 * wall.values
        directions[wall.facets] = wall.directions.mean(axis=1)
    areas = np.maximum(facets.weights.sum(axis=1, keepdims=True), 1e-300)
    heights = elements.dim * elements.weights[facets.cells].sum(axis=1, keepdims=True) / areas
    excess, speeds = _layers(fields, facets.cells, stress * is_held, heights)
    excess, speeds = excess.mean(axis=1), speeds.mean(axis=1, keepdims=True)
    relief = np.zeros(len(stress))
    if sliding := fields.stokes.sliding:
        own, slip = sliding.chosen, ROOT2 * np.linalg.norm(sliding.slip(fields.u), axis=1)
        share = slip.mean(axis=1) / np.maximum(speeds[own, 0], 1e-300)
        relief[own] = excess[own] * (1 - np.sqrt(share.clip(max=1)))
    return HiddenLayers(excess, speeds * directions, relief[:, None] * directions)


class InnerLayers:
    """The like of `HiddenLayers` on the faces between cells, where a neighbour drags a plug.

    Attributes:
        cells: The locked cell of each such face.
        excess: The force above yield on each face.
        jumps: The velocity across each face's layer.
    """

    def __init__(self, fields: Fields, compliance: Array) -> None:
        elements = self._elements = fields.elements
        self._compliance = compliance
        stress, most = _stress_around(fields, compliance)
        may_hide = fields.rigid.any(axis=1) & (most > fields.materials.tau_s).any(axis=1)
        cells, faces = np.nonzero(may_hide[:, None] & ~_on_boundary(fields))
        stress, most = stress[cells], most[cells]
        inward = elements.barycentric_slopes(cells)[np.arange(len(cells)), faces]
        heights = 1 / np.linalg.norm(inward, axis=1, keepdims=True)
        normals, middles = -inward * heights, (1 - np.eye(elements.dim + 1))[faces] / elements.dim
        drag = self._traction(stress, middles, normals)
        across = elements.frame.widened(normals)
        drag -= across * np.vecdot(drag, across)[:, None]
        sizes = np.linalg.norm(drag, axis=1, keepdims=True)
        # Where the stress turns along a face, as round a core, its mean falls short of its size.
        mean = np.linalg.norm(np.vecdot(stress, middles[:, None]), axis=1, keepdims=True)
        shear = ROOT2 * sizes * np.vecdot(most, middles)[:, None] / np.maximum(mean, 1e-300)
        excess, speeds = _layers(fields, cells, shear, heights)
        areas = elements.dim * elements.weights[cells].sum(axis=1, keepdims=True) / heights
        locked = speeds[:, 0] > 0
        self.cells, self._middles, self._normals = cells[locked], middles[locked], normals[locked]
        self.excess = (areas * excess)[locked, 0]
        self.jumps = (speeds * drag)[locked] / sizes[locked]
        self._slip = areas[locked] * self.jumps

    def work(self, stress: Array) -> Array:
        """Return what another stress does on each layer's slip, as the sheared side sees it."""
        elements = self._elements
        if not anywhere(elements.comm, self.cells >= 0):
            return np.zeros(0)
        corners = averaged(elements, fitted(elements, stress), self._compliance, by_region=False)
        traction = self._traction(corners[self.cells], self._middles, self._normals)
        return np.asarray(np.vecdot(traction, self._slip))

    def _traction(self, corners: Array, places: Array, normals: Array) -> Array:
        tensor = np.tensordot(np.vecdot(corners, places[:, None]), self._elements.mandel, 1)
        shape = len(normals), self._elements.width, self._elements.dim
        return np.asarray(np.vecdot(tensor.reshape(shape), normals[:, None]))


def _stress_around(fields: Fields, compliance: Array) -> tuple[Array, Array]:
    """Return the stress at each cell's vertices as the cells around see it, and its greatest size.

    The traction is the same on both sides of a face, and the side that shears knows it. Deep in a
    plug, a stress above yield is noise. At an interface the least excess may let a far thinner
    fluid slide, so there the scatter among the cells counts too.
    """
    elements = fields.elements
    own = fitted(elements, fields.stress)
    stress = averaged(elements, own, compliance, by_region=False)

    def around(values: np.ndarray, weights: Array | float) -> Array:
        corners = np.broadcast_to(values, (len(own), elements.dim + 1))[:, None].astype(float)
        return averaged(elements, corners, weights, by_region=False)[:, 0]

    sizes, region = np.linalg.norm(stress, axis=1), elements.regions[:, None]
    is_dragged = around(fields.rigid.min(axis=1, keepdims=True), compliance) < 0.5
    if not elements.mesh.regions:
        return stress, sizes * is_dragged
    is_inside = np.isclose(around(region, 1.0), region)
    scatter = around(np.linalg.norm(own - stress, axis=1), compliance)
    return stress, np.where(is_inside, sizes * is_dragged, sizes + scatter)


def _on_boundary(fields: Fields) -> np.ndarray:
    """Mark each cell's faces on the boundary, by the vertices that they lie opposite to."""
    mesh = fields.elements.mesh
    surface, found = surface_of(mesh), np.zeros(mesh.cells.shape, bool)
    is_on = (mesh.cells[surface.cells, :, None] == surface.facets[:, None]).any(axis=2)
    found[surface.cells, is_on.argmin(axis=1)] = True
    return found


def _layers(fields: Fields, cells: Indices, stress: Array, heights: Array) -> tuple[Array, Array]:
    """Return the shear stress above yield that the cells hide, and the speed across their layers.

    A layer ends where the stress has fallen to yield, and within its cell.
    """
    laws = fields.materials.at(cells)
    excess = (stress - laws.tau_s).clip(0)
    seen = np.sqrt(fields.square[cells].max(axis=1, keepdims=True))
    rates = (laws.rates_for(laws.tau_s + excess) - _SEEN * seen).clip(0) * (excess > 0)
    depths = extent(fields.elements.mesh) * excess / np.maximum(stress, 1e-300)
    return excess * (rates > 0) / ROOT2, rates * np.minimum(depths, heights) / ROOT2


def hidden_corners(fields: Fields) -> Array:
    """Return the work that each cell would save at onset, if it did not slide into a corner.

    A slip line cuts a hollow corner along an arc, whose radius in a duct is near the area over the
    perimeter (Mosolov and Miasnikov, 1965). In 3D that is below any accuracy within reach.
    """
    stokes, count = fields.stokes, len(fields.square)
    if fields.elements.dim == 3 or not (sliding := stokes.sliding) or not fields.materials.wall:
        return np.zeros(count)
    friction, most = fields.materials.wall.tau_s, fields.materials.tau_s[sliding.cells]
    # On a wall that holds less than the yield stress, the arc ends at an angle.
    contact = np.arccos(np.minimum(friction / np.maximum(most, 1e-300), 1))
    halves = (_turns(fields, sliding.chosen) / 2 - contact).clip(0)
    lengths = stokes.diameter / 4 * (np.tan(halves) - halves).sum(axis=1) / 2
    slip = np.linalg.norm(sliding.slip(fields.u), axis=1).max(axis=1)
    around = sliding.weights.sum(axis=1) / stokes.facets.plane_weights[sliding.chosen].sum(axis=1)
    return np.bincount(sliding.cells, friction[:, 0] * slip * lengths * around, count).astype(float)


def _turns(fields: Fields, chosen: Indices) -> Array:
    """Return the angle at each end of these facets, up to 90°, if they meet there in a hollow."""
    elements, nodes = fields.elements, fields.elements.pressure
    vertices = elements.nodes.parents[fields.stokes.facet_nodes[chosen, :2], 0]
    ends = elements.nodes.points[elements.nodes.vertices[vertices]]
    normals = facet_normals(elements.mesh, np.eye(2), chosen)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    sums = nodes.spread(sum_at_nodes(nodes, vertices, normals.swapaxes(1, 2)))
    others = sums[vertices] - normals
    is_hollow = np.vecdot(others, ends[:, ::-1] - ends) < 0
    return np.asarray(np.arccos(np.vecdot(others, normals).clip(0, 1)) * is_hollow)
