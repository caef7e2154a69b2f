"""The linearization of a flow's equations, at the quadrature points."""

from dataclasses import dataclass
from typing import Any

from accel.toolkit import Array
from accel_flow.fem.discretization import contract


@dataclass(frozen=True)
class Tangent:
    """The map from strain rate to stress, η·I + sym(left ⊗ right), with the terms beside it.

    Attributes:
        wall: The same map for the slip on walls.
        carrier: With inertia, ρ times the velocity that carries momentum, as [cell, j, point].
        reaction: With inertia, the force that a velocity itself causes, as [cell, i, j, point].
    """

    viscosity: Array
    left: Array | None = None
    right: Array | None = None
    wall: "Tangent | None" = None
    carrier: Array | None = None
    reaction: Array | None = None

    def __call__(self, strain: Array) -> Array:
        stress = self.viscosity[:, None] * strain
        if self.left is not None and self.right is not None:
            stress += self.left * (contract(self.right, strain) / 2)[:, None]
            stress += self.right * (contract(self.left, strain) / 2)[:, None]
        return stress

    def state(self) -> dict[str, Any]:
        """Return the arrays."""
        return vars(self) | {"wall": self.wall and self.wall.state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Tangent":
        """Take back what `state` returned."""
        wall: Any = state.get("wall") and cls.from_state(state["wall"])
        return cls(**state | {"wall": wall})
