"""The convective term ρ·(u·∇)u, with its centrifugal and Coriolis parts about an axis."""

import dataclasses

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.tangent import Tangent
from accel_flow.meshes.mesh import Indices


class Inertia:
    """`density` has that of each of this rank's cells."""

    def __init__(self, space: Discretization, density: Array) -> None:
        self._space, self.density = space, density

    def linearized(self, tangent: Tangent, u: Array, share: float) -> Tangent:
        """Add ρ·(u·∇)w to a tangent, which is Picard's term, and a share of Newton's ρ·(w·∇)u."""
        space, values = self._space, self._space.values(u)
        reaction = np.zeros((len(values), space.width, space.width, values.shape[2]))
        if share:
            reaction[:, :, : space.dim] = share * space.gradient(u)
        if space.frame.swirl and space.radius is not None:
            radial, around = (values[:, i] / space.radius for i in (1, 2))
            reaction[:, 1, 2] -= (1 + share) * around
            reaction[:, 2, 1] += around
            reaction[:, 2, 2] += share * radial
        density = self.density[:, None, None]
        carrier, reaction = density * values[:, : space.dim], density[..., None] * reaction
        return dataclasses.replace(tangent, carrier=carrier, reaction=reaction)

    def force(self, u: Array) -> Array:
        """Return (ρ·(u·∇)u, v) for each velocity basis function v."""
        return self.apply(self.linearized(Tangent(self.density), u, 0.0), u)

    def apply(self, tangent: Tangent, w: Array) -> Array:
        """Return the same for the terms that `linearized` gave a tangent."""
        space = self._space
        assert tangent.carrier is not None
        assert tangent.reaction is not None
        carried = np.einsum("cijq,cjq->ciq", space.gradient(w), tangent.carrier)
        return space.load(carried + np.einsum("cijq,cjq->ciq", tangent.reaction, space.values(w)))

    def matrices(self, tangent: Tangent, cells: Indices) -> Array:
        """Return some cells' element matrices; see `Assembler`."""
        space, basis = self._space, self._space.basis
        assert tangent.carrier is not None
        assert tangent.reaction is not None
        weights = space.weights[cells]
        masses = np.einsum("aq,bq->qab", basis, basis).reshape(basis.shape[1], -1)
        reaction = tangent.reaction[cells] * weights[:, None, None]
        local = reaction.reshape(len(cells), space.width**2, -1) @ masses
        carrier = tangent.carrier[cells] * weights[:, None]
        carried = basis @ np.einsum("cjq,cqjb->cqb", carrier, space.basis_gradients(cells))
        local[:, :: space.width + 1] += carried.reshape(len(cells), 1, -1)
        return np.asarray(local)
