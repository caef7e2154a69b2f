"""A mesh of the same domain with cells about twice as large, on which to find a start."""

import numpy as np

from accel_flow.meshes.mesh import Mesh, straightened
from accel_flow.meshes.remeshing import RemeshError, remesh, shaped

_MOST_KEPT = (
    0.5  # Of the cells. Mmg keeps every vertex of a round wall, so a thin domain stays fine.
)


def coarsened(mesh: Mesh) -> Mesh:
    """Return a coarser mesh with the same grading and stretching, or raise `RemeshError`."""
    flat = straightened(mesh)
    corners = flat.points[flat.cells]
    # A simplex with edges of length h has this second moment, times h², in every direction.
    spokes = corners - corners.mean(axis=1, keepdims=True)
    moments = np.zeros((len(flat.points), flat.dim, flat.dim))
    np.add.at(moments, flat.cells, (2 * spokes.swapaxes(1, 2) @ spokes)[:, None])
    moments /= np.bincount(flat.cells.ravel())[:, None, None]
    coarse = remesh(flat, np.linalg.inv(4 * moments))
    if len(coarse.cells) > _MOST_KEPT * len(mesh.cells):
        raise RemeshError("its boundary allows no coarser mesh")
    return shaped(coarse, mesh)
