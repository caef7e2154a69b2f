"""Finite element operations on this rank's cells, as array arithmetic.

A velocity is a flat vector of the owned nodes' components. A symmetric tensor field has shape
(cells, components, quadrature points), in Mandel's form: off-diagonal components are multiplied by
√2, so that A:B is a plain dot product. The shears of a third velocity component follow those in the
plane, and an axisymmetric flow has the hoop component last.
"""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.engines.seam import Engine, Nodes
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.curves import Simplices, edge_keys
from accel_flow.meshes.mesh import Indices, Mesh, region_labels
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


def scatter(nodes: Nodes, of_cells: Indices, values: Array) -> Array:
    """Sum values of shape (cells, k, basis) at the owned nodes, into shape (owned, k)."""
    columns = [
        np.bincount(of_cells.ravel(), values[:, i].ravel(), len(nodes.numbers))
        for i in range(values.shape[1])
    ]
    return nodes.collect(np.column_stack(columns).astype(float, copy=False))


class Discretization:
    """The elements of an engine with their geometry and quadrature. `mesh` is this rank's part."""

    def __init__(self, part: Mesh, engine: Engine, frame: Frame) -> None:
        self.mesh = mesh = dataclasses.replace(part, cells=engine.ordered(part.cells))
        self.engine, self.frame, self.axisymmetric = engine, frame, frame.axisymmetric
        self.width, self.regions = frame.width, region_labels(mesh)
        self.comm, self.dim = engine.comm, mesh.dim
        self.velocity, self.pressure = engine.velocity, engine.pressure
        dim = self.dim
        self.shapes = Simplices(mesh, mesh.cells)
        self.corners, self.curved = self.shapes.corners, np.flatnonzero(self.shapes.curved)
        self.barycentric, weights = rule(dim)
        self.basis, self.gradients = engine.tabulate(self.barycentric[:, 1:])
        self.mandel, self.radial = strain_tables(frame)
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.inverse = np.linalg.inv(edges)  # [c, j, k] = ∂ξₖ/∂xⱼ, if the cell is straight
        # [c, s, (i, k)]: how ∂uᵢ/∂ξₖ enters the strain component s.
        table = self.mandel @ self.inverse[:, None]
        self.to_strain = table.reshape(len(edges), -1, self.width * dim)
        # In a curved cell, those differ from point to point.
        tangents = self.shapes.tangents(self.barycentric, self.curved)
        self._curved_inverse = np.linalg.inv(tangents)
        volumes = np.linalg.det(edges)[:, None].repeat(len(weights), axis=1)
        volumes[self.curved] = np.linalg.det(tangents)
        self.weights: Array = np.abs(volumes) * weights / math.factorial(dim)
        self.radius = self.shapes.points(self.barycentric)[..., 1] if frame.axisymmetric else None
        if self.radius is not None:
            self.weights *= 2 * np.pi * self.radius
        self._differentiate = np.hstack(list(self.gradients))
        self._unknowns = (
            self.width * self.velocity.of_cells[:, None] + np.arange(self.width)[:, None]
        )
        self.pressure_weights = self.pressure_load(np.ones_like(self.weights))
        self.volume = self.integrate(np.ones_like(self.weights))
        self._describe_nodes()

    def _describe_nodes(self) -> None:
        """Find each velocity node's place, its parent vertices, and its name in the part."""
        reference, count = self.engine.reference_nodes, len(self.velocity.numbers)
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
        self.node_points = np.empty((count, self.dim))
        self.node_keys = np.full(count, -1)
        self.parents = np.empty((count, self.dim + 1), np.int64)
        self.linear = np.zeros((count, self.dim + 1))
        self.bubbles = np.zeros(count, bool)
        self.vertices = np.empty(len(self.pressure.numbers), np.int64)  # Of the pressure nodes
        self.vertices[self.pressure.of_cells] = self.velocity.of_cells[:, : self.dim + 1]
        for nodes, weight in zip(self.velocity.of_cells.T, weights, strict=True):
            ends = np.flatnonzero(weight > 1e-9)
            self.node_points[nodes] = self.shapes.points(weight[None])[:, 0]
            self.parents[nodes] = self.pressure.of_cells[:, np.resize(ends, self.dim + 1)]
            if len(ends) > 2:
                self.bubbles[nodes] = True
                continue
            self.linear[nodes, : len(ends)] = 1 / len(ends)
            first, last = self.mesh.cells[:, ends[[0, -1]]].T
            self.node_keys[nodes] = edge_keys(first, last, self.mesh)

    def total(self, local: Any) -> Any:
        """Sum a number or an array over the ranks."""
        return local if self.comm is None else self.comm.allreduce(local)

    def largest(self, local: float) -> float:
        """Return the largest of the ranks' numbers."""
        return float(local if self.comm is None else self.comm.allreduce(local, max))

    def anywhere(self, holds: object) -> bool:
        """Tell whether something holds on any rank."""
        return bool(self.total(1 if holds else 0))

    def mean(self, values: Array) -> float:
        """Average a scalar given at the quadrature points."""
        return self.integrate(values) / self.volume

    def integrate(self, values: Array) -> float:
        """Integrate a scalar given at the quadrature points."""
        return float(self.total(np.vdot(self.weights, values)))

    def points(self) -> Array:
        """Return the quadrature points, of shape (cells·points, dim)."""
        return self.shapes.points(self.barycentric).reshape(-1, self.dim)

    def of_cells(self, u: Array) -> Array:
        """Return a velocity's coefficients on each cell, of shape (cells, width, basis)."""
        return self.velocity.spread(u.reshape(-1, self.width)).ravel().take(self._unknowns)

    def pressure_of_cells(self, p: Array) -> Array:
        """Return a pressure's values at each cell's vertices."""
        return self.pressure.spread(p[:, None]).ravel().take(self.pressure.of_cells)

    def values(self, u: Array) -> Array:
        """Return a velocity at the quadrature points, of shape (cells, width, points)."""
        return _times(self.of_cells(u), self.basis)

    def pressures(self, p: Array) -> Array:
        """Return a pressure at the quadrature points."""
        return self.pressure_of_cells(p) @ self.barycentric.T

    def gradient(self, u: Array) -> Array:
        """Return ∂uᵢ/∂xⱼ as [cell, i, j, point]."""
        local = self.of_cells(u)
        reference = _times(local, self._differentiate).reshape(len(local), self.width, self.dim, -1)
        gradient = self.inverse[:, None] @ reference
        gradient[self.curved] = self._curved_gradient(reference).transpose(0, 2, 3, 1)
        return np.asarray(gradient)

    def strain(self, u: Array) -> Array:
        """Return Du."""
        local = self.of_cells(u)
        reference = _times(local, self._differentiate).reshape(len(local), self.width, self.dim, -1)
        strain = self.to_strain @ reference.reshape(len(local), self.width * self.dim, -1)
        if len(self.curved):
            curved = np.tensordot(self._curved_gradient(reference), self.mandel, ((2, 3), (1, 2)))
            strain[self.curved] = curved.swapaxes(1, 2)
        if self.radius is not None:
            for component, i in np.argwhere(self.radial):
                share = self.radial[component, i] / self.radius
                strain[:, component] += local[:, i] @ self.basis * share
        return np.asarray(strain)

    def _curved_gradient(self, reference: Array) -> Array:
        return reference[self.curved].transpose(0, 3, 1, 2) @ self._curved_inverse.swapaxes(2, 3)

    def inverses(self, cells: Indices) -> Array:
        """Return `inverse` at the quadrature points of any cells, as [cell, point, j, k]."""
        inverse = self.inverse[cells, None].repeat(len(self.barycentric), axis=1)
        curved = self.shapes.curved[cells]
        inverse[curved] = self._curved_inverse[np.searchsorted(self.curved, cells[curved])]
        return inverse

    def basis_gradients(self, cells: Indices) -> Array:
        """Return ∂φ/∂xⱼ for each scalar basis function, as [cell, point, j, node]."""
        return np.asarray(self.inverses(cells) @ self.gradients.transpose(2, 0, 1))

    def to_strain_at(self, barycentric: Array, cells: Indices) -> Array:
        """Return `to_strain` at points of curved cells, as [cell, point, s, (i, k)]."""
        inverse = np.linalg.inv(self.shapes.tangents(barycentric, cells))
        table = self.mandel @ inverse[:, :, None]
        return table.reshape(*table.shape[:3], self.width * self.dim)

    def strain_basis(self, cells: Indices) -> Array:
        """Return Dφ for each basis function, as [cell, point, s, (component, node)]."""
        gradients = self.basis_gradients(cells)
        count, points = gradients.shape[:2]
        strains = self.mandel.reshape(-1, self.dim) @ gradients
        if self.radius is not None:
            over_radius = self.basis.T / self.radius[cells, :, None]
            strains += self.radial.reshape(-1, 1) * over_radius[:, :, None]
        return np.asarray(strains.reshape(count, points, len(self.mandel), -1))

    def fitted(self, tensor: Array) -> Array:
        """Return a tensor field's best linear fit in each cell, by its values at the vertices."""
        weighted = self.barycentric.T * rule(self.dim)[1]
        return np.asarray(tensor @ np.linalg.solve(weighted @ self.barycentric, weighted).T)

    def averaged(self, corners: Array) -> Array:
        """Make a field (cells, components, vertices) continuous in each region, by its means."""
        nodes, sizes = self.pressure, np.abs(1 / np.linalg.det(self.inverse))[:, None, None]
        values = np.concatenate([corners, np.ones_like(corners[:, :1])], axis=1) * sizes
        means = np.empty_like(corners)
        for region in range(len(self.mesh.regions) + 1):
            cells = self.regions == region
            sums = nodes.spread(scatter(nodes, nodes.of_cells[cells], values[cells]))
            sums = sums[nodes.of_cells[cells]]
            means[cells] = (sums[..., :-1] / sums[..., -1:]).swapaxes(1, 2)
        return means

    def gathered(self, values: Array) -> Array:
        """Return all ranks' rows one after another on the first rank, and none on the others."""
        return (
            values
            if self.comm is None
            else np.concatenate(self.comm.gather(values) or [values[:0]])
        )

    def on_whole_mesh(self, values: Array) -> Array:
        """Return the values of all cells in the mesh's order, on the first rank."""
        return self.gathered(values)[np.argsort(self.gathered(self.engine.cells))]  # type: ignore[arg-type]

    @property
    def diagonal(self) -> list[int]:
        """The components of a tensor that make up its trace."""
        if self.frame.only:
            return []
        return [*range(self.dim), *([-1] if self.axisymmetric else [])]

    def trace(self, tensor: Array) -> Array:
        """Return the trace of a tensor field; that of Du is div u."""
        return np.asarray(sum((tensor[:, i] for i in self.diagonal), np.zeros_like(tensor[:, 0])))

    def force(self, stress: Array, p: Array | None = None) -> Array:
        """Return (stress − p·I, Dv) for each velocity basis function v."""
        weighted = stress * self.weights[:, None]
        if p is not None:
            pressure = self.pressures(p) * self.weights
            for i in self.diagonal:
                weighted[:, i] -= pressure
        pulled = self.to_strain.swapaxes(1, 2) @ weighted
        if len(self.curved):
            tensors = np.tensordot(weighted[self.curved], self.mandel, (1, 0))
            reference = (tensors @ self._curved_inverse).transpose(0, 2, 3, 1)
            pulled[self.curved] = reference.reshape(len(self.curved), self.width * self.dim, -1)
        local = _times(pulled.reshape(len(stress), self.width, -1), self._differentiate.T)
        if self.radius is not None:
            for component, i in np.argwhere(self.radial):
                share = self.radial[component, i] / self.radius
                local[:, i] += weighted[:, component] * share @ self.basis.T
        return self._gather(local)

    def load(self, values: Array) -> Array:
        """Return (f, v) for each velocity basis function, given f like `values` returns it."""
        return self._gather(_times(values * self.weights[:, None], self.basis.T))

    def pressure_load(self, values: Array) -> Array:
        """Return (f, q) for each pressure basis function q."""
        local = (values * self.weights) @ self.barycentric
        return scatter(self.pressure, self.pressure.of_cells, local[:, None]).ravel()

    def interpolate(self, values: Array) -> Array:
        """Return the velocity with these values, of shape (owned, width), at the owned nodes."""
        local = self.velocity.spread(values).copy()
        if self.bubbles.any():
            nodes = self.velocity.of_cells
            local[nodes[:, -1]] -= local[nodes[:, :-1]].mean(axis=1)
        return local[: self.velocity.owned].ravel()

    def _gather(self, local: Array) -> Array:
        size = self.width * len(self.velocity.numbers)
        sums = np.bincount(self._unknowns.ravel(), local.ravel(), size).astype(float, copy=False)
        return self.velocity.collect(sums.reshape(-1, self.width)).ravel()


def _times(blocks: Array, matrix: Array) -> Array:
    """Return ``blocks @ matrix`` by one large product instead of one for each cell."""
    return (blocks.reshape(-1, len(matrix)) @ matrix).reshape(*blocks.shape[:-1], -1)
