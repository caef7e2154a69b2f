"""The quadratic part of the pressure that a turning wall's centrifugal force raises in each cell.

That force is mostly a gradient, and moves nothing. But what linear pressure elements leave of a
gradient does move the fluid, the more the less viscous it is (John, Linke, Merdon, Neilan and
Rebholz, 2017). So each cell adds the quadratic part of the force's potential to the pressure. Any
pressure may be added without changing the exact flow, and a local one keeps the matrix's pattern.
The same for the whole convective force makes coarse meshes unstable.
"""

import itertools
import math

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.element_matrices import Matrices, chunks
from accel_flow.fem.recovery import edge_bubbles
from accel_flow.model.conditions import Rotation
from accel_flow.model.frame import padded
from accel_flow.model.turning import axis_of

_FASTEST = 2.0  # Of the wall's rate. Fluid that seems to turn faster is crossing the axis.


class CentrifugalPressure:
    """A sum of the edges' quadratic bubbles. Scalars are [cell, point], and ρ is each cell's."""

    def __init__(self, elements: Discretization, rotation: Rotation, density: Array) -> None:
        self._elements, self._density = elements, density[:, None]
        self._most = _FASTEST * abs(rotation.value)
        centre, axis = (0.0, np.eye(3)[0]) if elements.axisymmetric else axis_of(rotation)
        motion = np.cross(axis, padded(elements.shapes.points(elements.barycentric)) - centre)
        self._radius = np.maximum(np.linalg.norm(motion, axis=2), 1e-300)
        motion /= self._radius[..., None]
        self._around = motion[..., : elements.width].swapaxes(1, 2).copy()
        outward = np.cross(motion, axis)[..., : elements.dim]

        self._bubbles, heights = edge_bubbles(elements)
        self._heights = np.einsum("cejq,cqj->ceq", heights, outward)
        self._forces = _forces_of(self._bubbles, elements)

    def outward_force(self, u: Array) -> Array:
        """Return ρ·Ω²·r, where Ω is the rate at which the fluid turns."""
        return np.asarray(self._density * self._rate(u) ** 2 * self._radius)

    def slope(self, u: Array) -> Array:
        """Return its derivative by the velocity round the axis."""
        rate = self._rate(u)
        return np.asarray(2 * self._density * rate * (np.abs(rate) < self._most))

    def around(self, u: Array) -> Array:
        """Return the velocity round the axis."""
        return np.asarray((self._elements.values(u) * self._around).sum(axis=1))

    def inner(self, outward: Array) -> Array:
        """Return the force f for which (f, v) = −(p, div v), where p balances an outward force."""
        forces = self._forces.reshape(*self._heights.shape[:2], math.prod(self._forces.shape[2:]))
        return np.asarray(self._sizes(outward)[:, None] @ forces).reshape(self._around.shape)

    def mean(self, outward: Array) -> float:
        """Return the mean of that p."""
        return self._elements.mean(self._sizes(outward) @ self._bubbles)

    def matrices(self, slope: Array) -> Matrices:
        """Yield the element matrices of w ↦ `inner(slope · around(w))`."""
        elements = self._elements
        for cells in chunks(elements):
            tested = self._forces[cells] * elements.weights[cells, None, None] @ elements.basis.T
            outward = (slope[cells, None] * self._around[cells])[:, None]
            sizes = self._heights[cells, :, None] * outward @ elements.basis.T
            local = np.einsum("ceia,cejb->cijab", tested, sizes, optimize=True)
            yield cells, local.reshape(len(local), elements.width**2, -1)

    def _rate(self, u: Array) -> Array:
        return np.asarray(np.clip(self.around(u) / self._radius, -self._most, self._most))

    def _sizes(self, outward: Array) -> Array:
        return np.asarray(np.vecdot(self._heights, outward[:, None]))


def _forces_of(pressures: Array, elements: Discretization) -> Array:
    """Return forces at the quadrature points that work as each pressure does on div v.

    They are [cell, pressure, component, point].
    """
    weighted = -pressures * elements.weights[:, None]
    inverses = elements.inverses(np.arange(len(weighted)))
    forces = np.zeros((*weighted.shape[:2], elements.width, weighted.shape[2]))
    slopes = _differentiation(elements.barycentric)
    forces[:, :, : elements.dim] = np.einsum(
        "cep,cpjk,kpq->cejq", weighted, inverses, slopes, optimize=True
    )
    if elements.radius is not None:
        forces[:, :, 1] += weighted / elements.radius[:, None]
    return np.asarray(forces / elements.weights[:, None, None])


def _differentiation(places: Array) -> Array:
    """Return ∂/∂ξₖ as [k, point, point], exact for quadratics and for the cell's own bubble."""
    count = places.shape[1]
    products = [*itertools.combinations_with_replacement(range(count), 2), tuple(range(count))]

    def values(points: Array) -> Array:
        return np.column_stack([points[:, factors].prod(axis=1) for factors in products])

    directions = np.eye(count)[1:] - np.eye(count)[0]
    slopes = [values(places + 1e-20j * direction).imag * 1e20 for direction in directions]
    return np.asarray(slopes @ np.linalg.pinv(values(places)))
