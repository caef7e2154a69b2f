"""The matrices of a linearized Stokes problem. Patterns and the divergence are computed once."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from accel.toolkit import Array
from accel_flow.engines.seam import Nodes, Saddle
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.tangent import Tangent
from accel_flow.meshes.mesh import Indices

_CHUNK_ENTRIES = 100_000  # The element matrices of a chunk stay in the cache.
_CURVED_CHUNK = 256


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
    """Builds scaled, constrained saddle-point matrices.

    An element matrix is [cell, (component of the test function, of the trial), (their nodes)].
    """

    def __init__(self, stokes: Stokes) -> None:
        self._stokes = stokes
        self._space, self._free = space, free = stokes.space, stokes.free
        # Swirl ties ∇u to u/r, so no cell's geometry factors out.
        self._pointwise = space.shapes.curved | space.frame.swirl
        freedom = np.rint(np.trace(free, axis1=1, axis2=2))
        self._pattern = pattern = Pattern(space.velocity.of_cells, freedom == 0)
        self._pressures = Pattern(
            space.pressure.of_cells, np.zeros(len(space.pressure.numbers), bool)
        )
        self._held = np.flatnonzero(freedom < space.width)
        bound = freedom < space.width
        self._touched = np.flatnonzero(bound[pattern.rows] | bound[pattern.columns])
        self._divergence = self._assemble_divergence(freedom > 0)
        points = len(space.barycentric)
        self._products = np.einsum("kaq,lbq->qklab", space.gradients, space.gradients)
        self._products = self._products.reshape(points, -1)
        self._masses = np.einsum("aq,bq->qab", space.basis, space.basis).reshape(points, -1)

    def __call__(self, tangent: Tangent) -> Saddle:
        space, pattern, width = self._space, self._pattern, self._space.width
        sums: Array = np.zeros((len(pattern.rows) + 1, width * width))
        blocks = sums[:-1].reshape(-1, width, width)

        def add(cells: slice | Indices, local: Array) -> None:
            slots = pattern.slots[cells].ravel()
            for entry in range(width * width):
                np.add.at(sums[:, entry], slots, local[:, entry].ravel())

        for cells, local in self._all_element_matrices(tangent):
            add(cells, local)
        if (sliding := self._stokes.sliding) and tangent.wall:
            add(sliding.cells, sliding.matrices(tangent.wall))
        scale = _inverse_root(space.velocity, np.trace(blocks[pattern.diagonal], 0, 1, 2) / width)
        if (inertia := self._stokes.inertia) and tangent.carrier is not None:
            for cells in self._chunks():
                add(cells, inertia.matrices(tangent, np.arange(len(space.weights))[cells]))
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

    def _chunks(self) -> Iterator[slice]:
        space = self._space
        step = _CHUNK_ENTRIES // (space.width * len(space.basis)) ** 2
        return (slice(start, start + step) for start in range(0, len(space.weights), step))

    def _curved_chunks(self) -> Iterator[Indices]:
        curved = np.flatnonzero(self._pointwise)
        return (curved[i : i + _CURVED_CHUNK] for i in range(0, len(curved), _CURVED_CHUNK))

    def _all_element_matrices(self, tangent: Tangent) -> Iterator[tuple[slice | Indices, Array]]:
        for cells in () if self._pointwise.all() else self._chunks():
            local = self._element_matrices(tangent, cells)
            local[self._pointwise[cells]] = 0
            yield cells, local
        for curved in self._curved_chunks():
            yield curved, self._curved_matrices(tangent, curved)

    def _curved_matrices(self, tangent: Tangent, cells: Indices) -> Array:
        """Return what `_element_matrices` does, for cells whose geometry does not factor out."""
        space, width, count = self._space, self._space.width, len(cells)
        strains = space.strain_basis(cells)
        stresses = tangent.viscosity[cells, :, None, None] * strains
        if tangent.left is not None and tangent.right is not None:
            left, right = (part[cells].swapaxes(1, 2) for part in (tangent.left, tangent.right))
            stresses += left[..., None] / 2 * (right[:, :, None] @ strains)
            stresses += right[..., None] / 2 * (left[:, :, None] @ strains)
        stresses *= space.weights[cells, :, None, None]
        tests, trials = (part.reshape(count, -1, part.shape[3]) for part in (strains, stresses))
        local = (tests.swapaxes(1, 2) @ trials).reshape(count, width, -1, width, len(space.basis))
        return np.asarray(local.swapaxes(2, 3).reshape(count, width * width, -1))

    def _element_matrices(self, tangent: Tangent, cells: slice) -> Array:
        """Return (T·Dφ, Dψ) for straight cells."""
        space, basis = self._space, len(self._space.basis)
        dim, width = space.dim, space.width
        weights, to_strain = space.weights[cells], space.to_strain[cells]
        count, weighted = len(weights), weights * tangent.viscosity[cells]
        # The cell is affine, so its geometry factors out of the sum over quadrature points.
        metric = (to_strain.swapaxes(1, 2) @ to_strain).reshape(count, width, dim, width, dim)
        metric = metric.swapaxes(2, 3).reshape(count, width * width, dim * dim)
        local: Array = metric @ (weighted @ self._products).reshape(count, dim * dim, -1)
        if space.radius is not None:
            local[:, -1] += weighted / space.radius[cells] ** 2 @ self._masses
        if tangent.left is not None and tangent.right is not None:
            left = self._tested(tangent.left[cells] * (weights / 2)[:, None], cells)
            right = self._tested(tangent.right[cells], cells)
            outer = np.hstack([left, right]).swapaxes(1, 2) @ np.hstack([right, left])
            view = local.reshape(count, width, width, basis, basis)
            view += outer.reshape(count, width, basis, width, basis).swapaxes(2, 3)
        return local

    def _tested(self, tensor: Array, cells: slice) -> Array:
        """Return tensor : Dφ for each basis function, as [cell, point, (component, node)]."""
        space, dim = self._space, self._space.dim
        count, _, points = tensor.shape
        pulled = (tensor.swapaxes(1, 2) @ space.to_strain[cells]).swapaxes(0, 1)
        tested = pulled.reshape(points, -1, dim) @ space.gradients.transpose(2, 0, 1).copy()
        tested = tested.reshape(points, count, space.width, -1)
        if space.radius is not None:
            hoop = (tensor[:, -1] / space.radius[cells]).T
            tested[:, :, 1] += hoop[:, :, None] * space.basis.T[:, None]
        return np.asarray(tested.reshape(points, count, -1).swapaxes(0, 1))

    def _assemble_divergence(self, movable: np.ndarray) -> sparse.csr_array:
        """Return −(q, div v) for the free directions of v."""
        space, dim, width = self._space, self._space.dim, self._space.width
        nodes, vertices = space.velocity.of_cells, space.pressure.of_cells
        local = np.empty((len(nodes), dim + 1, nodes.shape[1], width))

        def enter(cells: slice | Indices, divergences: Array) -> None:
            tested = space.barycentric.T @ divergences
            tested = tested.reshape(-1, dim + 1, width, nodes.shape[1]).transpose(0, 3, 1, 2)
            local[cells] = (tested @ self._free[nodes[cells]]).swapaxes(1, 2)

        for cells in self._chunks():
            identity = np.zeros((len(nodes[cells]), len(space.mandel), len(space.barycentric)))
            identity[:, space.diagonal] = -space.weights[cells, None]
            enter(cells, self._tested(identity, cells))
        for curved in self._curved_chunks():
            traces = space.strain_basis(curved)[:, :, space.diagonal].sum(axis=2)
            enter(curved, -space.weights[curved, :, None] * traces)
        kept = np.broadcast_to(movable[nodes][:, None, :, None], local.shape)
        rows = np.broadcast_to(vertices.astype(np.int32)[:, :, None, None], local.shape)
        unknowns = (width * nodes[:, None, :, None] + np.arange(width)).astype(np.int32)
        columns = np.broadcast_to(unknowns, local.shape)
        shape = len(space.pressure.numbers), width * len(movable)
        return sparse.csr_array((local[kept], (rows[kept], columns[kept])), shape=shape)

    def _schur(self, viscosity: Array) -> tuple[sparse.csr_array, Array]:
        space, pattern = self._space, self._pressures
        products = np.einsum("qa,qb->qab", space.barycentric, space.barycentric)
        local = space.weights / viscosity @ products.reshape(len(products), -1)
        entries = np.bincount(pattern.slots.ravel(), local.ravel())
        scale = _inverse_root(space.pressure, entries[pattern.diagonal])
        entries *= scale[pattern.rows] * scale[pattern.columns]
        return sparse.csr_array((entries, pattern.columns, pattern.starts)), scale


def _inverse_root(nodes: Nodes, shares: Array) -> Array:
    return np.asarray(nodes.spread(nodes.collect(shares[:, None])).ravel() ** -0.5)
