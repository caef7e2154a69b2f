"""The pressure that a turning wall's centrifugal force raises, beyond what the elements hold.

That force is mostly a gradient, and moves nothing. But what linear pressure elements leave of a
gradient does move the fluid, the more the less viscous it is (John, Linke, Merdon, Neilan and
Rebholz, 2017). So each cell adds the rest of the force's potential to the pressure. Any
pressure may be added without changing the exact flow, and a local one keeps the matrix's pattern.
The same for the whole convective force makes coarse meshes unstable.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.element_matrices import Matrices, chunks
from accel_flow.fem.potentials import forces_of, potentials_of
from accel_flow.model.conditions import Rotation
from accel_flow.model.frame import padded
from accel_flow.model.turning import axis_of

_FASTEST = 2.0  # Of the wall's rate. Fluid that seems to turn faster is crossing the axis.


class CentrifugalPressure:
    """Scalars are [cell, point], and ρ is each cell's."""

    def __init__(self, elements: Discretization, rotation: Rotation, density: Array) -> None:
        self._elements, self._density = elements, density[:, None]
        self._most = _FASTEST * abs(rotation.value)
        centre, axis = (0.0, np.eye(3)[0]) if elements.axisymmetric else axis_of(rotation)
        motion = np.cross(axis, padded(elements.shapes.points(elements.barycentric)) - centre)
        self._radius = np.maximum(np.linalg.norm(motion, axis=2), 1e-300)
        motion /= self._radius[..., None]
        self._around = motion[..., : elements.width].swapaxes(1, 2).copy()
        outward = np.cross(motion, axis)[..., : elements.dim]

        # What a unit of outward force at each point does, as [cell, that point, ...]
        pressures = potentials_of(outward, elements)
        self._integrals = np.vecdot(pressures, elements.weights[:, None])
        self._forces = forces_of(pressures, elements)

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
        return np.asarray(np.einsum("cq,cqip->cip", outward, self._forces))

    def mean(self, outward: Array) -> float:
        """Return the mean of that p."""
        return self._elements.mean(outward * self._integrals / self._elements.weights)

    def matrices(self, slope: Array) -> Matrices:
        """Yield the element matrices of w ↦ `inner(slope · around(w))`."""
        elements, width = self._elements, self._elements.width
        for cells in chunks(elements):
            tests = self._forces[cells] * elements.weights[cells, None, None] @ elements.basis.T
            trials = (slope[cells, None] * self._around[cells])[:, :, None] * elements.basis
            local = np.einsum("cqia,cjbq->cijab", tests, trials, optimize=True)
            yield cells, local.reshape(len(local), width**2, -1)

    def _rate(self, u: Array) -> Array:
        return np.asarray(np.clip(self.around(u) / self._radius, -self._most, self._most))
