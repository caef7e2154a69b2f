"""What a factorization on a mesh would cost, from a rough nested dissection (George, 1973)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from accel_flow.meshes.curves import edges_of
from accel_flow.meshes.mesh import Indices, Mesh

_LEAST_LEAF, _MOST_LEAVES = 30, 1000


class Cost(NamedTuple):
    """The operations and the entries of the factor, with one unknown at each vertex."""

    work: float
    entries: float


def dissect(mesh: Mesh) -> Cost:
    """Cut the mesh in halves, again and again. Each cut is a dense block of the factor."""
    count, edges = len(mesh.points), edges_of(mesh, mesh.cells)
    ends = np.vstack([edges, edges[:, ::-1]]).T.astype(np.int32)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    leaf = max(_LEAST_LEAF, count // _MOST_LEAVES)
    work = entries = 0.0
    pieces = [np.arange(count)]
    while pieces:
        piece = pieces.pop()
        rows = graph[piece]
        outside = len(np.setdiff1d(rows.indices, piece))
        cut = float(len(piece))
        if len(piece) > leaf:
            halves = [piece[half] for half in _halves(rows[:, piece], mesh.points[piece])]
            pieces += [half for half in halves if len(half)]
            cut -= sum(map(len, halves))
        else:
            cut = cut ** (1 - 1 / mesh.dim)  # Its own first cut stands for all that are left.
        work += ((cut + outside) ** 3 - outside**3) / 3
        entries += cut * (cut / 2 + outside)
    return Cost(work, entries)


def _halves(graph: Any, points: Any) -> tuple[Indices, Indices]:
    """Return the two sides of the smallest cut found: across an axis, or far from one end."""
    count = len(points)
    far = breadth_first_order(graph, 0, return_predecessors=False)[-1]
    reached = breadth_first_order(graph, far, return_predecessors=False)
    axes = np.linalg.eigh(np.cov(points.T))[1]
    orders = [
        np.concatenate([reached, np.setdiff1d(np.arange(count), reached)]),
        *np.argsort(np.hstack([points, points @ axes]), axis=0, kind="stable").T,
    ]
    sides = []
    for order in orders:
        first = np.zeros(count)
        first[order[: count // 2]] = 1
        sides.append((np.flatnonzero(first), np.flatnonzero(first + graph @ first == 0)))
    return max(sides, key=lambda pair: len(pair[1]))
