"""The tangent modulus: the linear map from a change of the strain rate to that of the stress."""

from typing import NamedTuple

from accel.toolkit import Array
from accel_flow.fem.geometry import contract


class Modulus(NamedTuple):
    """η·I + sym(left ⊗ right), at the quadrature points."""

    viscosity: Array
    left: Array | None = None
    right: Array | None = None

    def __call__(self, strain: Array) -> Array:
        stress = self.viscosity[:, None] * strain
        if self.left is not None and self.right is not None:
            stress += self.left * (contract(self.right, strain) / 2)[:, None]
            stress += self.right * (contract(self.left, strain) / 2)[:, None]
        return stress
