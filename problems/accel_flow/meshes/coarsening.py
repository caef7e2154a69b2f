"""A mesh of the same domain with cells about twice as large, on which to find a start."""

import numpy as np

from accel_flow.meshes.mesh import Mesh, squared_sizes, straightened
from accel_flow.meshes.mmg import RemeshError
from accel_flow.meshes.remeshing import remesh, shaped

# Of the cells. Mmg keeps every vertex of a round wall, so a thin domain stays fine.
_MOST_KEPT = 0.5


def coarsened(mesh: Mesh) -> Mesh:
    """Return a coarser mesh with the same grading and stretching, or raise `RemeshError`."""
    flat = straightened(mesh)
    coarse = remesh(flat, np.linalg.inv(4 * squared_sizes(flat)))
    if len(coarse.cells) > _MOST_KEPT * len(mesh.cells):
        raise RemeshError("its boundary allows no coarser mesh")
    return shaped(coarse, mesh)
