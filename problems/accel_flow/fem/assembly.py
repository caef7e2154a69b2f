"""The matrices of a linearized Stokes problem. Patterns and the divergence are computed once."""

import numpy as np
from scipy import sparse

from accel.toolkit import Array
from accel_flow.engines.backend import Nodes, Saddle
from accel_flow.fem.element_matrices import chunks, curved_chunks, strain_factors, tested
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms.term import Tangent
from accel_flow.meshes.mesh import Indices


class Pattern:
    """The pairs of nodes that share a cell. A node marked `alone` is paired only with itself."""

    def __init__(self, of_cells: Indices, alone: np.ndarray) -> None:
        count = len(alone)
        keys = of_cells[:, :, None] * count + of_cells[:, None]
        dropped = alone[of_cells]
        dropped = (dropped[:, :, None] | dropped[:, None]) & ~np.eye(of_cells.shape[1], dtype=bool)
        keys[dropped] = count**2  # Sorted last, into a slot that is thrown away.
        unique, slots = np.unique(keys, return_inverse=True)
        self.slots = slots.reshape(len(of_cells), -1).astype(np.int32)
        rows, columns = np.divmod(unique[unique < count**2], count)
        self.rows, self.columns = rows.astype(np.int32), columns.astype(np.int32)
        self.starts = np.searchsorted(rows, np.arange(count + 1)).astype(np.int32)
        self.diagonal = np.flatnonzero(rows == columns)


class Assembler:
    """Builds scaled, constrained saddle-point matrices from the terms' element matrices."""

    def __init__(self, stokes: Stokes) -> None:
        self._stokes = stokes
        self._elements, self._free = elements, free = stokes.elements, stokes.free
        freedom = np.rint(np.trace(free, axis1=1, axis2=2))
        self._pattern = pattern = Pattern(elements.velocity.of_cells, freedom == 0)
        self._pressures = Pattern(
            elements.pressure.of_cells, np.zeros(len(elements.pressure.numbers), bool)
        )
        self._held = np.flatnonzero(freedom < elements.width)
        bound = freedom < elements.width
        self._touched = np.flatnonzero(bound[pattern.rows] | bound[pattern.columns])
        self._divergence = self._assemble_divergence(freedom > 0)

    def __call__(self, tangent: Tangent) -> Saddle:
        elements, pattern, width = self._elements, self._pattern, self._elements.width
        sums: Array = np.zeros((len(pattern.rows) + 1, width * width))
        blocks = sums[:-1].reshape(-1, width, width)

        def add(has_energy: bool) -> None:
            for cells, local in self._stokes.matrices(tangent, has_energy):
                slots = pattern.slots[cells].ravel()
                for entry in range(width * width):
                    np.add.at(sums[:, entry], slots, local[:, entry].ravel())

        # Only the terms with an energy are sure to have a positive diagonal, by which to scale.
        add(has_energy=True)
        diagonal = np.trace(blocks[pattern.diagonal], 0, 1, 2) / width
        scale = _inverse_root(elements.velocity, diagonal)
        add(has_energy=False)
        blocks *= (scale[pattern.rows] * scale[pattern.columns])[:, None, None]
        touched, free = self._touched, self._free
        blocks[touched] = (
            free[pattern.rows[touched]] @ blocks[touched] @ free[pattern.columns[touched]]
        )
        blocks[pattern.diagonal[self._held]] += np.eye(width) - free[self._held]
        size = width * len(scale)
        viscous = sparse.bsr_array((blocks, pattern.columns, pattern.starts), shape=(size, size))

        schur, pressure_scale = self._schur(tangent.viscosity)
        divergence = self._divergence.copy()
        divergence.data *= np.repeat(pressure_scale, np.diff(divergence.indptr))
        divergence.data *= np.repeat(scale, width)[divergence.indices]
        return Saddle(viscous, divergence, schur, scale, pressure_scale)

    def _assemble_divergence(self, movable: np.ndarray) -> sparse.csr_array:
        """Return −(q, div v) for the free directions of v."""
        elements, dim, width = self._elements, self._elements.dim, self._elements.width
        nodes, vertices = elements.velocity.of_cells, elements.pressure.of_cells
        local = np.empty((len(nodes), dim + 1, nodes.shape[1], width))

        def enter(cells: slice | Indices, divergences: Array) -> None:
            found = elements.barycentric.T @ divergences
            found = found.reshape(-1, dim + 1, width, nodes.shape[1]).transpose(0, 3, 1, 2)
            local[cells] = (found @ self._free[nodes[cells]]).swapaxes(1, 2)

        for cells in chunks(elements):
            identity = np.zeros(
                (len(nodes[cells]), len(elements.mandel), len(elements.barycentric))
            )
            identity[:, elements.diagonal] = -elements.weights[cells, None]
            enter(cells, tested(elements, identity, cells))
        for curved in curved_chunks(elements):
            table, slopes = strain_factors(elements, curved)
            traces = table[elements.diagonal].sum(axis=0) @ slopes.transpose(0, 3, 2, 1)
            traces = traces.reshape(*traces.shape[:2], -1)
            enter(curved, -elements.weights[curved, :, None] * traces)
        kept = np.broadcast_to(movable[nodes][:, None, :, None], local.shape)
        rows = np.broadcast_to(vertices.astype(np.int32)[:, :, None, None], local.shape)
        unknowns = (width * nodes[:, None, :, None] + np.arange(width)).astype(np.int32)
        columns = np.broadcast_to(unknowns, local.shape)
        shape = len(elements.pressure.numbers), width * len(movable)
        return sparse.csr_array((local[kept], (rows[kept], columns[kept])), shape=shape)

    def _schur(self, viscosity: Array) -> tuple[sparse.csr_array, Array]:
        elements, pattern = self._elements, self._pressures
        products = np.einsum("qa,qb->qab", elements.barycentric, elements.barycentric)
        local = elements.weights / viscosity @ products.reshape(len(products), -1)
        entries = np.bincount(pattern.slots.ravel(), local.ravel())
        scale = _inverse_root(elements.pressure, entries[pattern.diagonal])
        entries *= scale[pattern.rows] * scale[pattern.columns]
        return sparse.csr_array((entries, pattern.columns, pattern.starts)), scale


def _inverse_root(nodes: Nodes, shares: Array) -> Array:
    return np.asarray(nodes.spread(nodes.collect(shares[:, None])).ravel() ** -0.5)
