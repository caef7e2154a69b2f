"""What linear pressure elements cannot hold of a force's potential, in each cell."""

import itertools
from collections.abc import Sequence

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.quadrature import rule


def potentials_of(directions: Array, elements: Discretization) -> Array:
    """Return that part for a unit force at each point, as [cell, that point, point].

    The force's directions are [cell, point, j].
    """
    along = np.vecdot(elements.shapes.tangents(elements.barycentric), directions[:, :, None])
    return np.asarray(np.einsum("pkq,cqk->cqp", _unresolved(elements), along, optimize=True))


def potential_work(elements: Discretization, divergence: Array) -> Array:
    """Return that part's integral against a divergence, for a unit force [cell, j, point]."""
    along = np.tensordot(divergence * elements.weights, _unresolved(elements), 1)
    tangents = elements.shapes.tangents(elements.barycentric)
    return np.asarray(np.einsum("ckq,cqkj->cjq", along, tangents))


def _unresolved(elements: Discretization) -> Array:
    """Return the map from ∂φ/∂ξₖ to φ less its linear interpolant, as [point, k, point of ∂φ].

    That is the mean of the force's work on the way from each vertex. It is exact for a cubic φ.
    """
    (places, weights), count = rule(elements.dim), elements.dim + 1
    pairs, roots = _quadratics(count), np.sqrt(weights)
    fit = np.linalg.pinv(_products(places, pairs) * roots[:, None]) * roots
    work = np.zeros((len(places), elements.dim, len(places)))
    for (along, weight), vertex in itertools.product(zip(*rule(1), strict=True), np.eye(count)):
        force = _products(along[0] * places + along[1] * vertex, pairs) @ fit
        way = (places @ vertex)[:, None] * (places - vertex)[:, 1:]
        work += weight * way[:, :, None] * force[:, None]
    return work


def forces_of(pressures: Array, elements: Discretization) -> Array:
    """Return the forces f for which (f, v) = −(p, div v), as [cell, pressure, component, point].

    The pressures are [cell, pressure, point], and may jump between cells.
    """
    weighted = -pressures * elements.weights[:, None]
    inverses = elements.inverses(np.arange(len(weighted)))
    slopes = np.einsum("cpjk,kpq->cjpq", inverses, _differentiation(elements), optimize=True)
    forces = np.zeros((*weighted.shape[:2], elements.width, weighted.shape[2]))
    forces[:, :, : elements.dim] = (weighted[:, None] @ slopes).swapaxes(1, 2)
    if elements.radius is not None:
        forces[:, :, 1] += weighted / elements.radius[:, None]
    return np.asarray(forces / elements.weights[:, None, None])


def _differentiation(elements: Discretization) -> Array:
    """Return ∂/∂ξₖ as [k, point, point], exact for quadratics and for the cell's own bubble."""
    places, count = elements.barycentric, elements.dim + 1
    factors = [*_quadratics(count), tuple(range(count))]
    steps = 1e-20j * (np.eye(count)[1:] - np.eye(count)[0])
    slopes = [_products(places + step, factors).imag * 1e20 for step in steps]
    return np.asarray(slopes @ np.linalg.pinv(_products(places, factors)))


def _quadratics(count: int) -> list[tuple[int, ...]]:
    return list(itertools.combinations_with_replacement(range(count), 2))


def _products(places: Array, factors: Sequence[Sequence[int]]) -> Array:
    return np.column_stack([places[:, own].prod(axis=1) for own in factors])
