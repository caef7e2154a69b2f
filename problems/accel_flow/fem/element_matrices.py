"""Element matrices, in chunks of cells that stay in the cache.

Each is [cell, (component of the test function, of the trial function), (their nodes)].
"""

from collections.abc import Iterator

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.modulus import Modulus
from accel_flow.meshes.mesh import Indices

_CHUNK_ENTRIES = 100_000
_CURVED_CHUNK = 256

Matrices = Iterator[tuple[slice | Indices, Array]]  # Some cells, and their element matrices


def chunks(elements: Discretization) -> Iterator[slice]:
    """Yield all cells, a few at a time."""
    step = _CHUNK_ENTRIES // (elements.width * len(elements.basis)) ** 2
    return (slice(start, start + step) for start in range(0, len(elements.weights), step))


def curved_chunks(elements: Discretization) -> Iterator[Indices]:
    """Yield the cells whose geometry does not factor out of the quadrature, a few at a time."""
    curved = np.flatnonzero(_pointwise(elements))
    return (curved[i : i + _CURVED_CHUNK] for i in range(0, len(curved), _CURVED_CHUNK))


def stiffness_matrices(elements: Discretization, modulus: Modulus) -> Matrices:
    """Yield (T·Dφ, Dψ), where T is the modulus."""
    pointwise, gradients = _pointwise(elements), elements.gradients
    products = np.einsum("kaq,lbq->qklab", gradients, gradients).reshape(gradients.shape[2], -1)
    for cells in () if pointwise.all() else chunks(elements):
        local = _straight_matrices(elements, modulus, cells, products)
        local[pointwise[cells]] = 0
        yield cells, local
    for curved in curved_chunks(elements):
        yield curved, _curved_matrices(elements, modulus, curved)


def mass_matrices(elements: Discretization, coefficient: Array | float) -> Matrices:
    """Yield (C·φ, ψ). C is a number, or has the shape (cells, width, width, points)."""
    width, masses, tensor = elements.width, _masses(elements), np.asarray(coefficient)
    if not tensor.ndim:
        shape = len(elements.weights), width, width, 1
        tensor = np.broadcast_to(tensor * np.eye(width)[..., None], shape)
    for cells in chunks(elements):
        weighted = tensor[cells] * elements.weights[cells, None, None]
        yield cells, weighted.reshape(len(weighted), width**2, -1) @ masses


def strain_factors(elements: Discretization, cells: Indices) -> tuple[Array, Array]:
    """Return a table [s, component, j] and slopes [cell, node, j, point], whose product is Dφ.

    The slopes are ∂φ/∂xⱼ, and about an axis also φ/r.
    """
    table, slopes = elements.mandel, elements.basis_gradients(cells)
    if elements.radius is None:
        return table, slopes
    over_radius = elements.basis[:, None] / elements.radius[cells, None, None]
    return np.dstack([table, elements.radial]), np.concatenate([slopes, over_radius], axis=2)


def _curved_matrices(elements: Discretization, modulus: Modulus, cells: Indices) -> Array:
    """Return what `_straight_matrices` does, for cells whose geometry does not factor out."""
    table, slopes = strain_factors(elements, cells)
    (count, basis, ways, points), width = slopes.shape, elements.width
    weights, flat = elements.weights[cells, None], slopes.reshape(count, -1, points)
    products = (weights * modulus.viscosity[cells, None] * flat) @ flat.swapaxes(1, 2)
    products = products.reshape(count, basis, ways, basis, ways).transpose(0, 2, 4, 1, 3)
    metric = np.einsum("sij,skl->ikjl", table, table).reshape(width**2, ways**2)
    local: Array = metric @ products.reshape(count, ways**2, basis**2)
    if modulus.left is not None and modulus.right is not None:

        def against_basis(tensor: Array) -> Array:
            pulled = (table.reshape(len(table), -1).T @ tensor).reshape(count, width, ways, points)
            found: Array = np.einsum("cijq,cajq->ciaq", pulled, slopes)
            return found.reshape(count, -1, points)

        left, right = map(against_basis, (modulus.left[cells] * weights / 2, modulus.right[cells]))
        outer = left @ right.swapaxes(1, 2)
        outer = (outer + outer.swapaxes(1, 2)).reshape(count, width, basis, width, basis)
        view = local.reshape(count, width, width, basis, basis)
        view += outer.swapaxes(2, 3)
    return local


def _straight_matrices(
    elements: Discretization, modulus: Modulus, cells: slice, products: Array
) -> Array:
    """Return (T·Dφ, Dψ) for straight cells."""
    basis = len(elements.basis)
    dim, width = elements.dim, elements.width
    weights, to_strain = elements.weights[cells], elements.to_strain[cells]
    count, weighted = len(weights), weights * modulus.viscosity[cells]
    # The cell is affine, so its geometry factors out of the sum over quadrature points.
    metric = (to_strain.swapaxes(1, 2) @ to_strain).reshape(count, width, dim, width, dim)
    metric = metric.swapaxes(2, 3).reshape(count, width * width, dim * dim)
    local: Array = metric @ (weighted @ products).reshape(count, dim * dim, -1)
    if elements.radius is not None:
        local[:, -1] += weighted / elements.radius[cells] ** 2 @ _masses(elements)
    if modulus.left is not None and modulus.right is not None:
        left = tested(elements, modulus.left[cells] * (weights / 2)[:, None], cells)
        right = tested(elements, modulus.right[cells], cells)
        outer = np.hstack([left, right]).swapaxes(1, 2) @ np.hstack([right, left])
        view = local.reshape(count, width, width, basis, basis)
        view += outer.reshape(count, width, basis, width, basis).swapaxes(2, 3)
    return local


def tested(elements: Discretization, tensor: Array, cells: slice) -> Array:
    """Return tensor : Dφ for each basis function, as [cell, point, (component, node)]."""
    dim = elements.dim
    count, _, points = tensor.shape
    pulled = (tensor.swapaxes(1, 2) @ elements.to_strain[cells]).swapaxes(0, 1)
    found = pulled.reshape(points, -1, dim) @ elements.gradients.transpose(2, 0, 1).copy()
    found = found.reshape(points, count, elements.width, -1)
    if elements.radius is not None:
        hoop = (tensor[:, -1] / elements.radius[cells]).T
        found[:, :, 1] += hoop[:, :, None] * elements.basis.T[:, None]
    return np.asarray(found.reshape(points, count, -1).swapaxes(0, 1))


def _pointwise(elements: Discretization) -> np.ndarray:
    """Swirl ties ∇u to u/r, so that then no cell's geometry factors out."""
    return np.asarray(elements.shapes.curved | elements.frame.swirl)


def _masses(elements: Discretization) -> Array:
    basis = elements.basis
    return np.asarray(np.einsum("aq,bq->qab", basis, basis).reshape(basis.shape[1], -1))
