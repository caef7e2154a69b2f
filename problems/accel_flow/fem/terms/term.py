"""What a term of the momentum equation is: a residual, a tangent, and perhaps an energy.

The equation is Σ terms − (p, div v) = 0 for each velocity basis function v. To add a term, subclass
`Term`, and name it in the `more_terms` of a subclass of `Flow`. The flow is copied to other meshes,
so give the term's data as numbers or as functions of position.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.domain import Domain
from accel_flow.fem.element_matrices import Matrices
from accel_flow.fem.geometry import contract
from accel_flow.model.flow import Flow
from accel_flow.model.materials import Materials

VISCOUS = "viscous"

Coefficients = dict[str, Any]  # A term's tangent, as plain data that a checkpoint can hold
Memory = dict[str, Any]  # What a term keeps from one of Newton's steps to the next, likewise
Update = Callable[[Array, Array], Memory]  # Gives the next memory, from the step w and from Dw.


@dataclass(frozen=True)
class Iterate:
    """A velocity with its strain rate Du, the laws in use, and the multipliers of `Loads`."""

    u: Array
    strain: Array
    materials: Materials
    multipliers: Array

    @cached_property
    def square(self) -> Array:
        """Du:Du."""
        return contract(self.strain, self.strain)

    @cached_property
    def viscosity(self) -> Array:
        """η, which the residual and the tangent share."""
        return self.materials(self.square)


class Response(NamedTuple):
    """A term's part of the momentum equation. What it leaves out is zero.

    Attributes:
        stress: At the quadrature points, to be tested against Dv.
        inner: The force that the fluid's own volume takes up, likewise, to be tested against v.
        outer: Minus the force that loads and walls apply, on each basis function. A reaction
            leaves this out.
    """

    stress: Array | float = 0.0
    inner: Array | float = 0.0
    outer: Array | float = 0.0


@dataclass(frozen=True)
class Tangent:
    """The linearized equations: the coefficients of each term that takes part, by its name."""

    parts: dict[str, Coefficients]

    @property
    def viscosity(self) -> Array:
        """η, on which the preconditioners and the checks of a linear solve rest."""
        viscosity: Array = self.parts[VISCOUS]["viscosity"]
        return viscosity


class Term:
    """One term. Only `response` is always needed; the defaults are those of a constant.

    Attributes:
        name: Its key in tangents and memories.
        has_energy: Whether it is the gradient of a convex energy, which the line searches use.
            It must then have `energy` and `energy_slope`.
    """

    name: ClassVar[str]
    has_energy: ClassVar[bool] = False

    def __init__(self, flow: Flow, domain: Domain) -> None:
        # The domain holds its terms. Holding it in turn would leave both to the garbage collector.
        self.elements, self.facets = domain.elements, domain.facets

    @classmethod
    def applies_to(cls, flow: Flow) -> bool:
        """Tell whether a flow has this term."""
        return True

    def response(self, at: Iterate) -> Response:
        """Return the term's value."""
        raise NotImplementedError

    def mean_pressure(self, at: Iterate) -> float:
        """Return the mean of any pressure that the term adds to that of the elements."""
        return 0.0

    def pressure_force(self, at: Iterate) -> Array | float:
        """Return the part of its `inner` response that stands for that pressure."""
        return 0.0

    def frozen(self, at: Iterate) -> Coefficients:
        """Return Picard's tangent."""
        return {}

    def linearized(self, at: Iterate, memory: Memory) -> tuple[Coefficients, Update]:
        """Return Newton's tangent, and what to remember. The memory is empty at first."""
        return self.frozen(at), lambda w, strain: {}

    def derivative(self, at: Iterate) -> Coefficients:
        """Return the true tangent, by default Newton's once its steps have come to nothing."""
        memory = self.linearized(at, {})[1](np.zeros_like(at.u), np.zeros_like(at.strain))
        return self.linearized(at, memory)[0]

    def linear_response(self, coefficients: Coefficients, w: Array, strain: Array) -> Response:
        """Return a tangent applied to w, whose strain is given."""
        return Response()

    def matrices(self, coefficients: Coefficients) -> Matrices:
        """Yield the element matrices of `linear_response`."""
        yield from ()

    def transposed(self, at: Iterate, coefficients: Coefficients) -> Coefficients:
        """Return the coefficients of the adjoint, which differ only if the term has no energy."""
        return coefficients

    def energy(self, at: Iterate) -> float:
        """Return the energy, summed over the ranks."""
        raise NotImplementedError

    def energy_slope(self, at: Iterate, w: Array, strain: Array) -> Callable[[float], float]:
        """Return t ↦ d/dt energy(u + t·w). `strain` is Dw."""
        raise NotImplementedError

    def check_progress(self, memory: Memory, steps: int) -> None:
        """Raise an ArithmeticError if this term keeps Newton's iteration from settling."""

    def left_out_of(self, flow: Flow) -> Flow:
        """Return the flow without this term, if that has no energy, for a start or a mesh."""
        return flow
