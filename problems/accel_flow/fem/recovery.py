"""Recovering a continuous field from values at quadrature points (Zienkiewicz and Zhu, 1987)."""

import functools

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, sum_at_nodes
from accel_flow.fem.quadrature import rule


def fitted(elements: Discretization, tensor: Array) -> Array:
    """Return a tensor field's best linear fit in each cell, by its values at the vertices."""
    fit = _linear_fit(elements.dim)
    return (tensor.reshape(-1, len(fit)) @ fit).reshape(*tensor.shape[:-1], elements.dim + 1)


@functools.cache
def _linear_fit(dim: int) -> Array:
    points, weights = rule(dim)
    weighted = points.T * weights
    return np.asarray(np.linalg.solve(weighted @ points, weighted).T)


def averaged(
    elements: Discretization, corners: Array, weights: Array | float = 1.0, by_region: bool = True
) -> Array:
    """Make a field (cells, components, vertices) continuous, by its means.

    A cell counts by its volume, times its weight. `by_region` lets the field jump at interfaces.
    """
    nodes, sizes = elements.pressure, (weights * elements.volumes)[:, None, None]
    values = np.concatenate([corners, np.ones_like(corners[:, :1])], axis=1) * sizes
    means = np.empty_like(corners)
    count = len(elements.mesh.regions) if by_region else 0
    for region in range(count + 1):
        cells = elements.regions == region if count else slice(None)
        sums = nodes.spread(sum_at_nodes(nodes, nodes.of_cells[cells], values[cells]))
        sums = sums[nodes.of_cells[cells]]
        means[cells] = (sums[..., :-1] / sums[..., -1:]).swapaxes(1, 2)
    return means
