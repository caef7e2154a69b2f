"""Which parts of a mesh belong together."""

import numpy as np

from accel_flow.meshes.mesh import Indices, row_ids


def joined(first: Indices, second: Indices, count: int) -> Indices:
    """Number `count` things, alike where these pairs link them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components  # Slow to import

    graph = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def twins(rows: Indices) -> tuple[Indices, Indices]:
    """Return the places of each two equal rows, as of the sides that two facets share."""
    names = row_ids(rows)
    order = np.argsort(names, kind="stable")
    firsts = np.flatnonzero(np.diff(names[order]) == 0)
    return order[firsts], order[firsts + 1]
