"""The Riemannian metric of the next mesh: the cells that lower the error at the least cost."""

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Mesh, extent, mean_at_points, signed_volumes, squared_sizes

_ORDER = 2.5  # The error's density goes as a cell's thickness to this power.
_THINNEST, _THICKEST = 0.25, 1.5  # Of a cell's new thickness over its old
_MOST_STRETCH = {2: 30.0, 3: 8.0}
_MOST_LENGTHENING, _LONGEST = 3.0, 0.25  # Of a cell's own length, and of the domain's
_UNIT_VOLUME = {2: 3**0.5 / 4, 3: 2**0.5 / 12}  # Of a simplex with edges of length 1


def plan(
    mesh: Mesh,
    errors: Array,
    field: Array,
    share: float,
    cells: tuple[float, float],
    boldness: float,
) -> Array:
    """Return the metric at each point that leaves `share` of the error.

    Cells are thin in the direction in which `field` varies, and long in those where it does not.

    Args:
        mesh: With straight cells.
        errors: Each cell's.
        field: Continuous, with shape (cells, components, vertices).
        cells: The fewest and the most that the new mesh may have.
        boldness: The power, up to 1, to which the stretching is taken.
    """
    dim, corners = mesh.dim, mesh.points[mesh.cells]
    edges = corners[:, 1:] - corners[:, :1]
    volumes = np.abs(signed_volumes(corners))

    gradients = np.linalg.solve(edges, (field[..., 1:] - field[..., :1]).swapaxes(1, 2))
    variation = mean_at_points(mesh, gradients @ gradients.swapaxes(1, 2))
    strengths, axes = np.linalg.eigh(
        mean_at_points(mesh, variation[mesh.cells].mean(axis=1)) + variation
    )
    ratios = np.maximum(strengths / np.maximum(strengths[:, -1:], 1e-300), 0)
    ratios[:, -1] = 1
    stretches = np.maximum(ratios, _MOST_STRETCH[dim] ** -2) ** (-boldness / 2)

    lengths = np.sqrt(np.einsum("nik,nij,njk->nk", axes, squared_sizes(mesh), axes))
    thickness = np.sqrt((ratios * lengths**2).sum(axis=1) / ratios.sum(axis=1))
    longest = np.minimum(_MOST_LENGTHENING * lengths, _LONGEST * extent(mesh))
    volume = np.bincount(mesh.cells.ravel(), volumes.repeat(dim + 1)) / (dim + 1)
    error = np.bincount(mesh.cells.ravel(), errors.repeat(dim + 1)) / (dim + 1)
    error += 1e-9 * error.mean() + 1e-300
    # The least error for a number of cells has the same error in each.
    wanted = (error / volume * thickness**dim * stretches.prod(axis=1)) ** (-1 / (_ORDER + dim))

    def sizes_for(scale: float) -> tuple[Array, float, float]:
        factors = np.clip(scale * wanted, _THINNEST, _THICKEST)
        thin = (factors * thickness)[:, None]
        sizes = np.minimum(thin * stretches, np.maximum(longest, thin))
        count = (volume / sizes.prod(axis=1)).sum() / _UNIT_VOLUME[dim]
        return sizes, float(count), float(error @ factors**_ORDER / error.sum())

    low, high = _THINNEST / wanted.max(), _THICKEST / wanted.min()
    for _ in range(40):
        sizes, count, left = sizes_for(middle := float(np.sqrt(low * high)))
        low, high = (middle, high) if left < share or count > cells[1] else (low, middle)
    sizes *= min(count / cells[0], 1) ** (1 / dim)
    return np.asarray(axes / sizes[:, None] ** 2 @ axes.swapaxes(1, 2))
