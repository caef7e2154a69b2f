"""Finding the points that lie in each of many boxes.

SciPy's k-d tree takes longer to import than a small flow takes to solve, and it searches balls,
which fit stretched cells badly.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices

_LEAF = 8


class PointTree:
    """A k-d tree that halves its points at each level. Node i has the children 2i and 2i + 1."""

    def __init__(self, points: Array) -> None:
        self._coordinates = np.ascontiguousarray(points.T)
        depth = (len(points) // _LEAF).bit_length()
        leaves = 2**depth
        # Some points are entered twice, so that all leaves are equally full.
        order = np.resize(np.arange(len(points)), (1, leaves * -(-len(points) // leaves)))
        self._bounds: list[tuple[Array, Array]] = []
        for _ in range(depth):
            nodes = self._coordinates.take(order, axis=1)
            low, high = nodes.min(axis=2), nodes.max(axis=2)
            self._bounds.append((low, high))
            half = order.shape[1] // 2
            along_widest = nodes[(high - low).argmax(axis=0), np.arange(len(order))]
            order = np.take_along_axis(order, along_widest.argpartition(half, axis=1), axis=1)
            order = order.reshape(-1, half)
        self._leaves = order

    def within(self, low: Array, high: Array) -> tuple[Indices, Indices]:
        """Return each pair of a box and a point in it, some twice. Corners have shape (n, dim)."""
        boxes: Indices = np.arange(len(low))
        nodes: Indices = np.zeros_like(boxes)
        low, high = np.ascontiguousarray(low.T), np.ascontiguousarray(high.T)

        def meeting(boxes: Indices, least: Array, most: Array) -> Indices:
            meet = (low.take(boxes, axis=1) <= most) & (high.take(boxes, axis=1) >= least)
            return np.flatnonzero(meet.all(axis=0))

        for least, most in self._bounds:
            kept = meeting(boxes, least.take(nodes, axis=1), most.take(nodes, axis=1))
            boxes, nodes = boxes[kept].repeat(2), (2 * nodes[kept, None] + np.arange(2)).ravel()
        boxes, points = boxes.repeat(self._leaves.shape[1]), self._leaves[nodes].ravel()
        places = self._coordinates.take(points, axis=1)
        kept = meeting(boxes, places, places)
        return boxes[kept], points[kept]
