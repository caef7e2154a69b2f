"""Walls on which the fluid slides.

Their law has the form of a Herschel–Bulkley fluid's, with the slip for the shear rate. So slip/√2
takes the place of Du, and the fluids' regularization and Newton's method serve unchanged.
"""

import numpy as np

from accel.toolkit import Array, anywhere, together, total
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.facets import Facets
from accel_flow.fem.modulus import Modulus
from accel_flow.model.boundary import Patch
from accel_flow.model.viscosity import ROOT2


class Sliding:
    """This rank's facets of such walls. Fields have shape (facets, width, points).

    Attributes:
        chosen: The facets, as indices into this rank's surface.
        of_patches: Each one's index into `patches`.
        moving: Whether some wall moves, on any rank.
    """

    def __init__(self, elements: Discretization, facets: Facets, patches: list[Patch]) -> None:
        self._elements, self._facets, self.patches = elements, facets, patches
        self.chosen = np.concatenate([patch.facets for patch in patches])
        self.of_patches = np.arange(len(patches)).repeat([len(patch.facets) for patch in patches])
        self.cells, self.weights = facets.cells[self.chosen], facets.weights[self.chosen]
        normals = facets.normals[self.chosen]
        self._along = (np.eye(elements.width) - normals[..., None] * normals[:, :, None]) / ROOT2
        points = [facets.points[patch.facets].reshape(-1, elements.dim) for patch in patches]
        values = together(elements.comm, lambda: list(map(Patch.values, patches, points)))
        self._wall = np.vstack(values).reshape(normals.shape)
        self.moving = anywhere(elements.comm, self._wall.any())

    def slip(self, u: Array) -> Array:
        """Return the fluid's velocity along the wall and relative to it, over √2."""
        return self._projected(self._facets.velocity(u)[self.chosen] - self._wall)

    def change(self, w: Array) -> Array:
        """Return how the `slip` changes when w is added to the velocity."""
        return self._projected(self._facets.velocity(w)[self.chosen])

    def force(self, stress: Array) -> Array:
        """Return ∫ stress·change(v) for each velocity basis function v."""
        traction = np.zeros_like(self._facets.normals)
        traction[self.chosen] = self._projected(stress.swapaxes(1, 2)).swapaxes(1, 2)
        return self._facets.load(traction)

    def integrate(self, values: Array) -> float:
        """Integrate a scalar given at the quadrature points."""
        return float(total(self._elements.comm, np.vdot(self.weights, values)))

    def matrices(self, modulus: Modulus) -> Array:
        """Return the element matrices of the facets' cells; see `element_matrices`."""
        width, count = self._elements.width, len(self._elements.basis)
        basis = self._facets.sites.basis.reshape(*self._facets.weights.shape, count)[self.chosen]
        changes = self._along.transpose(3, 0, 2, 1)
        stresses = np.array([modulus(change) for change in changes])
        pointwise = np.einsum("ifsq,jfsq,fq->fijq", changes, stresses, self.weights)
        local = np.einsum("fijq,fqa,fqb->fijab", pointwise, basis, basis, optimize=True)
        return np.asarray(local.reshape(len(basis), width**2, count**2))

    def _projected(self, vectors: Array) -> Array:
        return np.asarray(np.vecdot(self._along, vectors[:, :, None]).swapaxes(1, 2))
