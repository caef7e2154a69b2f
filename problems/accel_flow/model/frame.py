"""What the coordinates and the velocity's components of a flow stand for."""

import itertools
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array


class Frame(NamedTuple):
    """A mesh's dimension, and what a plane mesh means.

    Attributes:
        axisymmetric: Whether it turns about its x axis, with y the radius.
        third: Whether the velocity has a component across it: round the axis, or along a duct.
        only: Whether that is its only one, as in a duct that nothing stirs.
    """

    dim: int
    axisymmetric: bool = False
    third: bool = False
    only: bool = False

    @property
    def width(self) -> int:
        """The velocity's components."""
        return 1 if self.only else 3 if self.third else self.dim

    @property
    def duct(self) -> bool:
        """Whether the mesh is the cross-section of a duct along z."""
        return self.third and not self.axisymmetric

    @property
    def swirl(self) -> bool:
        """Whether the fluid may move round the axis."""
        return self.third and self.axisymmetric

    def widened(self, vectors: Array) -> Array:
        """Return the velocity's components of vectors, with a zero for any that they lack."""
        return padded(vectors)[..., 2:] if self.only else padded(vectors, self.width)

    def whole(self, vectors: Array) -> Array:
        """Return velocities or forces as they are reported, with any zeros in the plane."""
        return padded(vectors)[..., ::-1] if self.only else vectors

    def rigid_motions(self, points: Array, centre: Array, size: float) -> Array:
        """Return the velocities without strain at `points`, of shape (n, width, motions)."""
        motions = [np.tile(axis, (len(points), 1)) for axis in np.eye(self.width)]
        if self.axisymmetric:
            spins = [motions[2] * points[:, 1:] / size] if self.swirl else []
            return np.stack([motions[0], *spins], axis=2)
        if self.only:
            return motions[0][..., None]
        arms = (points - centre) / size
        for i, j in itertools.combinations(range(self.dim), 2):
            motions.append(np.zeros_like(motions[0]))
            motions[-1][:, i], motions[-1][:, j] = -arms[:, j], arms[:, i]
        return np.stack(motions, axis=2)


def padded(vectors: Array, width: int = 3) -> Array:
    """Return vectors with zeros appended, up to this many components."""
    missing = width - vectors.shape[-1]
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, missing)]) if missing else vectors
