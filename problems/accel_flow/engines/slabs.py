"""Groups of nodes that a multigrid smoother solves for together.

In stretched cells a node is tied far more firmly across than along, and in a plug the tie is all
but rigid. Relaxing node by node then smooths nothing. A slab holds whole cross-sections instead.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices

_MOST_NODES, _MOST_IN_PLANE = 1200, 20_000


def slabs(points: Array) -> Indices:
    """Return a slab's number for each point, by cutting across the longest direction."""
    numbers, pieces = np.zeros(len(points), np.int64), [np.arange(len(points))]
    while pieces:
        piece = pieces.pop()
        count = len(piece)
        numbers[piece] = piece[:1]
        if count <= _MOST_NODES:
            continue
        spreads, axes = np.linalg.eigh(np.cov(points[piece].T))
        if spreads[0] < 1e-12 * spreads[-1] and count <= _MOST_IN_PLANE:
            continue
        along = points[piece] @ axes[:, -1]
        order = np.argsort(along)
        # The widest gap near the middle lies between two cross-sections, if the mesh has such.
        gaps = np.diff(along[order])[count // 4 : 3 * count // 4]
        pieces += np.split(piece[order], [count // 4 + 1 + gaps.argmax()])
    return numbers
