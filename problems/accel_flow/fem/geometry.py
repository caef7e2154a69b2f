"""This rank's cells as maps of the reference simplex, with their quadrature.

A symmetric tensor field has shape (cells, components, quadrature points), in Mandel's form:
off-diagonal components are multiplied by √2, so that A:B is a plain dot product. The shears of a
third velocity component follow those in the plane, and an axisymmetric flow has the hoop component
last.
"""

import dataclasses
import itertools
import math

import numpy as np

from accel.toolkit import Array, total
from accel_flow.engines.backend import Engine
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Indices, Mesh, region_labels, signed_volumes
from accel_flow.meshes.sharing import gathered
from accel_flow.model.frame import Frame


def contract(a: Array, b: Array) -> Array:
    """Return A:B at each point of two tensor fields."""
    return np.asarray(np.einsum("csq,csq->cq", a, b))


def strain_tables(frame: Frame) -> tuple[Array, Array]:
    """Return how Du is made of ∇u and of u/r: (components, width, dim), (components, width)."""
    dim, half = frame.dim, math.sqrt(0.5)
    if frame.only:
        return half * np.eye(2)[:, None], np.zeros((2, 1))
    pairs = [(i, i) for i in range(dim)] + list(itertools.combinations(range(frame.width), 2))
    table = np.zeros((len(pairs) + (1 if frame.axisymmetric else 0), frame.width, frame.width))
    for component, (i, j) in enumerate(pairs):
        table[component, i, j] = table[component, j, i] = 1 if i == j else half
    radial = np.zeros(table.shape[:2])
    if frame.axisymmetric:
        radial[-1, 1] = 1
    if frame.swirl:
        radial[pairs.index((1, 2)), 2] = -half
    return table[:, :, :dim].copy(), radial


class Geometry:
    """The cells of `mesh`, which is this rank's part.

    Attributes:
        inverse: ∂ξₖ/∂xⱼ as [cell, j, k], if the cell is straight.
        to_strain: How ∂uᵢ/∂ξₖ enters the strain component s, as [cell, s, (i, k)].
        volumes: Of the cells, taken as straight and not turned about an axis.
    """

    def __init__(self, part: Mesh, engine: Engine, frame: Frame) -> None:
        self.mesh = mesh = dataclasses.replace(part, cells=engine.ordered(part.cells))
        self.engine, self.frame, self.axisymmetric = engine, frame, frame.axisymmetric
        self.width, self.regions = frame.width, region_labels(mesh)
        self.comm, self.dim = engine.comm, mesh.dim
        self.shapes = Simplices(mesh, mesh.cells)
        self.corners, self.curved = self.shapes.corners, np.flatnonzero(self.shapes.curved)
        self.barycentric, weights = rule(self.dim)
        self.mandel, self.radial = strain_tables(frame)
        self.inverse = np.linalg.inv(self.corners[:, 1:] - self.corners[:, :1])
        table = self.mandel @ self.inverse[:, None]
        self.to_strain = table.reshape(len(table), -1, self.width * self.dim)
        # In a curved cell, those differ from point to point.
        tangents = self.shapes.tangents(self.barycentric, self.curved)
        self._curved_inverse = np.moveaxis(np.linalg.inv(tangents), 1, -1).copy()  # [cell, j, k, q]
        self.volumes = np.abs(signed_volumes(self.corners))
        volumes = self.volumes[:, None].repeat(len(weights), axis=1)
        volumes[self.curved] = np.abs(np.linalg.det(tangents)) / math.factorial(self.dim)
        self.weights: Array = volumes * weights
        self.radius = self.shapes.points(self.barycentric)[..., 1] if frame.axisymmetric else None
        if self.radius is not None:
            self.weights *= 2 * np.pi * self.radius
        self.volume = self.integrate(np.ones_like(self.weights))

    def mean(self, values: Array) -> float:
        """Average a scalar given at the quadrature points."""
        return self.integrate(values) / self.volume

    def integrate(self, values: Array) -> float:
        """Integrate a scalar given at the quadrature points."""
        return float(total(self.comm, np.vdot(self.weights, values)))

    def points(self) -> Array:
        """Return the quadrature points, of shape (cells·points, dim)."""
        return self.shapes.points(self.barycentric).reshape(-1, self.dim)

    def barycentric_slopes(self, cells: Indices) -> Array:
        """Return the gradients of these cells' barycentric coordinates, as [cell, vertex, j]."""
        slopes = self.inverse[cells].swapaxes(1, 2)
        return np.hstack([-slopes.sum(axis=1, keepdims=True), slopes])

    def inverses(self, cells: Indices) -> Array:
        """Return `inverse` at the quadrature points of any cells, as [cell, point, j, k]."""
        inverse = self.inverse[cells, None].repeat(len(self.barycentric), axis=1)
        curved = self.shapes.curved[cells]
        own = self._curved_inverse[np.searchsorted(self.curved, cells[curved])]
        inverse[curved] = np.moveaxis(own, -1, 1)
        return inverse

    def to_strain_at(self, barycentric: Array, cells: Indices) -> Array:
        """Return `to_strain` at points of curved cells, as [cell, point, s, (i, k)]."""
        inverse = np.linalg.inv(self.shapes.tangents(barycentric, cells))
        table = self.mandel @ inverse[:, :, None]
        return table.reshape(*table.shape[:3], self.width * self.dim)

    def on_whole_mesh(self, values: Array) -> Array:
        """Return the values of all cells in the mesh's order, on the first rank."""
        order = np.argsort(gathered(self.comm, self.engine.cells))
        return np.asarray(gathered(self.comm, values)[order])

    @property
    def diagonal(self) -> list[int]:
        """The components of a tensor that make up its trace."""
        if self.frame.only:
            return []
        return [*range(self.dim), *([-1] if self.axisymmetric else [])]

    def trace(self, tensor: Array) -> Array:
        """Return the trace of a tensor field; that of Du is div u."""
        return np.asarray(sum((tensor[:, i] for i in self.diagonal), np.zeros_like(tensor[:, 0])))
