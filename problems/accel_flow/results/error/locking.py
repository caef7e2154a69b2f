"""What a cell hides, as it cannot be rigid in one part and sheared in another.

It stays rigid under a wall stress that is well above yield, where a thin layer should shear. And it
slides into a hollow corner, where a small zone should be dead. The cell's own stress shows neither.
"""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, anywhere
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.meshes.mesh import Indices, extent
from accel_flow.meshes.surface import facet_normals
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.fields import Fields
from accel_flow.results.wall_stress import wall_stresses

_SEEN = 4.0  # A cell that has this part of the wall's strain rate anywhere is not locked.


class HiddenLayers(NamedTuple):
    """For each facet, the wall stress above yield, and the slip velocity of its layer.

    Where the fluid slides, but more slowly than the layer would let it, the wall's traction
    would fall by the `relief`. No linear response shows that, as the wall would then hold.
    """

    excess: Array
    slip: Array
    relief: Array


def hidden_layers(fields: Fields) -> HiddenLayers:
    """Return them. A layer ends where the stress has fallen to yield, and within its cell."""
    elements, facets = fields.elements, fields.stokes.facets
    laws, stress = fields.materials.at(facets.cells), np.zeros((len(facets.cells), elements.dim))
    is_held = fields.rigid[facets.cells].any(axis=1, keepdims=True)
    directions = np.zeros((len(stress), elements.width))
    if not anywhere(fields.comm, is_held):
        return HiddenLayers(stress[:, 0], directions, directions)
    for wall in wall_stresses(fields).values():
        stress[wall.facets] = ROOT2 * wall.values
        directions[wall.facets] = wall.directions.mean(axis=1)
    excess = (stress - laws.tau_s).clip(0) * is_held
    seen = np.sqrt(fields.square[facets.cells].max(axis=1, keepdims=True))
    rates = (laws.rates_for(laws.tau_s + excess) - _SEEN * seen).clip(0) * (excess > 0)
    areas = np.maximum(facets.weights.sum(axis=1, keepdims=True), 1e-300)
    heights = elements.dim * elements.weights[facets.cells].sum(axis=1, keepdims=True) / areas
    depths = extent(elements.mesh) * excess / np.maximum(stress, 1e-300)
    speeds = (rates * np.minimum(depths, heights)).mean(axis=1, keepdims=True) / ROOT2
    excess, relief = (excess * (rates > 0)).mean(axis=1) / ROOT2, np.zeros(len(stress))
    if sliding := fields.stokes.sliding:
        own, slip = sliding.chosen, ROOT2 * np.linalg.norm(sliding.slip(fields.u), axis=1)
        share = slip.mean(axis=1) / np.maximum(speeds[own, 0], 1e-300)
        relief[own] = excess[own] * (1 - np.sqrt(share.clip(max=1)))
    return HiddenLayers(excess, speeds * directions, relief[:, None] * directions)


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
