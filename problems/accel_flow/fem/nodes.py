"""Where the velocity nodes of a discretization lie, and how they relate to the vertices."""

import numpy as np

from accel_flow.fem.geometry import Geometry
from accel_flow.meshes.curves import edge_keys


class NodeTable:
    """This rank's velocity nodes, ghosts included.

    Attributes:
        keys: Each one's name in the part, or −1 for a bubble.
        parents: The pressure nodes at the vertices of its vertex, edge or cell.
        linear: The weights of those parents in a linear function's coefficient.
        vertices: The velocity node at each pressure node.
    """

    def __init__(self, geometry: Geometry) -> None:
        engine, mesh, dim = geometry.engine, geometry.mesh, geometry.dim
        velocity, pressure = engine.velocity, engine.pressure
        reference, count = engine.reference_nodes, len(velocity.numbers)
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
        self.points = np.empty((count, dim))
        self.keys = np.full(count, -1)
        self.parents = np.empty((count, dim + 1), np.int64)
        self.linear = np.zeros((count, dim + 1))
        self.bubbles = np.zeros(count, bool)
        self.vertices = np.empty(len(pressure.numbers), np.int64)
        self.vertices[pressure.of_cells] = velocity.of_cells[:, : dim + 1]
        for nodes, weight in zip(velocity.of_cells.T, weights, strict=True):
            ends = np.flatnonzero(weight > 1e-9)
            self.points[nodes] = geometry.shapes.points(weight[None])[:, 0]
            self.parents[nodes] = pressure.of_cells[:, np.resize(ends, dim + 1)]
            if len(ends) > 2:
                self.bubbles[nodes] = True
                continue
            self.linear[nodes, : len(ends)] = 1 / len(ends)
            first, last = mesh.cells[:, ends[[0, -1]]].T
            self.keys[nodes] = edge_keys(first, last, mesh)
