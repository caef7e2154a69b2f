"""Finite element functions on this rank's cells: their values, and integrals against the basis.

A velocity is a flat vector of the owned nodes' components. `geometry.py` has the form of tensors.
"""

from collections.abc import Callable

import numpy as np

from accel.toolkit import Array
from accel_flow.engines.backend import Engine, Nodes
from accel_flow.fem.geometry import Geometry
from accel_flow.fem.nodes import NodeTable
from accel_flow.meshes.mesh import Indices, Mesh
from accel_flow.model.frame import Frame


def sum_at_nodes(nodes: Nodes, of_cells: Indices, values: Array) -> Array:
    """Sum values of shape (cells, k, basis) at the owned nodes, into shape (owned, k)."""
    columns = [
        np.bincount(of_cells.ravel(), values[:, i].ravel(), len(nodes.numbers))
        for i in range(values.shape[1])
    ]
    return nodes.collect(np.column_stack(columns).astype(float, copy=False))


class Discretization(Geometry):
    """An engine's velocity and pressure elements on a `Geometry`."""

    def __init__(self, part: Mesh, engine: Engine, frame: Frame) -> None:
        super().__init__(part, engine, frame)
        self.velocity, self.pressure = engine.velocity, engine.pressure
        self.nodes = NodeTable(self)
        self.basis, self.gradients = engine.tabulate(self.barycentric[:, 1:])
        self._differentiate = np.hstack(list(self.gradients))
        self._mandel = self.mandel.reshape(len(self.mandel), -1)
        # A curved cell has its own table of ∂φ/∂xⱼ, which serves as `_differentiate` does.
        slopes = np.einsum("cjkq,kaq->cajq", self._curved_inverse, self.gradients, order="C")
        self._curved_gradients = slopes.reshape(-1, *self._differentiate.shape)
        components = np.arange(self.width)[:, None]
        self._unknowns = self.width * self.velocity.of_cells[:, None] + components
        self.pressure_weights = self.pressure_load(np.ones_like(self.weights))

    def basis_gradients(self, cells: Indices) -> Array:
        """Return ∂φ/∂xⱼ for each scalar basis function, as [cell, node, j, point]."""
        curved = self.shapes.curved[cells]
        stored = self._curved_gradients[np.searchsorted(self.curved, cells[curved])]
        own: Array = stored.reshape(-1, len(self.basis), self.dim, len(self.barycentric))
        if curved.all():
            return own
        found: Array = self.inverse[cells, None] @ self.gradients.swapaxes(0, 1)
        found[curved] = own
        return found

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
        local, shape = self.of_cells(u), (-1, self.width, self.dim, len(self.barycentric))
        return self._by_shape(
            lambda: self.inverse[:, None] @ _times(local, self._differentiate).reshape(shape),
            lambda cells: (local[cells] @ self._curved_gradients).reshape(shape),
        )

    def strain(self, u: Array) -> Array:
        """Return Du."""
        local, shape = self.of_cells(u), (-1, self.width * self.dim, len(self.barycentric))
        strain = self._by_shape(
            lambda: self.to_strain @ _times(local, self._differentiate).reshape(shape),
            lambda cells: self._mandel @ (local[cells] @ self._curved_gradients).reshape(shape),
        )
        if self.radius is not None:
            for component, i in np.argwhere(self.radial):
                share = self.radial[component, i] / self.radius
                strain[:, component] += local[:, i] @ self.basis * share
        return strain

    def force(self, stress: Array, p: Array | None = None) -> Array:
        """Return (stress − p·I, Dv) for each velocity basis function v."""
        weighted = stress * self.weights[:, None]
        if p is not None:
            pressure = self.pressures(p) * self.weights
            for i in self.diagonal:
                weighted[:, i] -= pressure
        shape = -1, self.width, self.dim * len(self.barycentric)
        pull, slopes = self.to_strain.swapaxes(1, 2), self._curved_gradients.swapaxes(1, 2)
        local = self._by_shape(
            lambda: _times((pull @ weighted).reshape(shape), self._differentiate.T),
            lambda cells: (self._mandel.T @ weighted[cells]).reshape(shape) @ slopes,
        )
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
        return sum_at_nodes(self.pressure, self.pressure.of_cells, local[:, None]).ravel()

    def interpolate(self, values: Array) -> Array:
        """Return the velocity with these values, of shape (owned, width), at the owned nodes."""
        local = self.velocity.spread(values).copy()
        if self.nodes.bubbles.any():
            nodes = self.velocity.of_cells
            local[nodes[:, -1]] -= local[nodes[:, :-1]].mean(axis=1)
        return local[: self.velocity.owned].ravel()

    def _by_shape(
        self, straight: Callable[[], Array], curved: Callable[[Indices | slice], Array]
    ) -> Array:
        """Return each cell's values. `straight` takes all as such, and `curved` mends some."""
        if len(self.curved) == len(self.weights):
            return curved(slice(None))
        values = straight()
        if len(self.curved):
            values[self.curved] = curved(self.curved)
        return values

    def _gather(self, local: Array) -> Array:
        size = self.width * len(self.velocity.numbers)
        sums = np.bincount(self._unknowns.ravel(), local.ravel(), size).astype(float, copy=False)
        return self.velocity.collect(sums.reshape(-1, self.width)).ravel()


def _times(blocks: Array, matrix: Array) -> Array:
    """Return ``blocks @ matrix`` by one large product instead of one for each cell."""
    return (blocks.reshape(-1, len(matrix)) @ matrix).reshape(*blocks.shape[:-1], -1)
