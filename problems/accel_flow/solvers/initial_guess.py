"""The initial guess: the first step from rest goes to the best approximation at hand."""

from collections.abc import Callable
from typing import NamedTuple

from accel.toolkit import anywhere
from accel_flow.fem.energy import inner_product, typical_rate
from accel_flow.fem.geometry import contract
from accel_flow.solvers.epsilon import Epsilon
from accel_flow.solvers.linear import SaddlePointSolver
from accel_flow.solvers.starts import FlowState, continuation_start, newtonian

_START_SIZES = (1e-3, 3.0)  # Of a warm start over a Newtonian estimate, which errs high near yield


class WarmStart(NamedTuple):
    """Another solution on this mesh, if any.

    Attributes:
        sure: Whether it is of this very flow, or near, so that its size need not be checked.
        asked_for: Whether the user gave it, and so is told if it is not used.
    """

    state: FlowState | None = None
    sure: bool = False
    asked_for: bool = True


class SimplerSolution(NamedTuple):
    """A simpler flow's solution as a state of this one, the linear solves spent, and its last ε."""

    state: FlowState
    solves: int
    epsilon: float


# Solves the flow on a coarser mesh, or without the terms that have no energy.
CoarseSolve = Callable[[], SimplerSolution | None]


class InitialGuess:
    """Chooses among a warm start, a solution on a coarser mesh and a Newtonian flow.

    The map steps there from rest, so the first residual, and with it the tolerance, has the size
    of the flow however good the start is. A warm start of quite another size would spoil that, and
    is not used. The paper's map (Picard's, with no load and a given ε) has no such step.

    Attributes:
        is_unstrained: Whether nothing strains the fluid, so that the guess is the solution.
    """

    def __init__(
        self,
        linear: SaddlePointSolver,
        epsilon: Epsilon,
        norm: str,
        warm: WarmStart,
        *,
        coarse: CoarseSolve | None,
        always: bool,
    ) -> None:
        self._linear, self._epsilon, self._norm = linear, epsilon, norm
        self._warm, self._coarse, self._always = warm.state, coarse, always
        self._sure, self._asked_for = warm.sure, warm.asked_for
        self._target: FlowState | None = None
        self.is_unstrained, self.coarse_solves, self.notices = False, 0, list[str]()

    @property
    def made(self) -> bool:
        """Whether the target has been asked for."""
        return self._target is not None

    def target(self) -> FlowState | None:
        """Return the guess, if there is one. This also derives ε, if that is still due."""
        if self._sure and self._warm is not None and self._moves(self._warm):
            self._target = self._trusted(self._warm)
        if self._target is None:
            self._target = self._from_coarser() or self._from_newtonian()
        return self._target

    def _from_coarser(self) -> FlowState | None:
        if self._coarse is None or self._warm is not None:
            return None
        found = self._coarse()
        if found is None or not self._moves(found.state):
            return None
        self.coarse_solves = found.solves
        # That ε came from a Newtonian estimate, as it would from rest, so the answer is alike.
        if not self._epsilon.known and self._linear.stokes.has_energy:
            self._epsilon.choose(found.epsilon)
        return self._trusted(found.state)

    def _moves(self, state: FlowState) -> bool:
        """A step from rest to rest would pass for convergence."""
        stokes = self._linear.stokes
        return anywhere(stokes.comm, stokes.free_part(state.u).any())

    def _trusted(self, state: FlowState) -> FlowState:
        if not self._epsilon.known:
            strain = self._linear.stokes.elements.strain(state.u)
            rate = typical_rate(self._linear.stokes, state.u, contract(strain, strain))
            self._epsilon.derive(rate)
        return state

    def _from_newtonian(self) -> FlowState | None:
        stokes, epsilon = self._linear.stokes, self._epsilon
        loaded = stokes.loaded or bool(stokes.loads.unit_loads or stokes.sliding)
        if epsilon.known and not (self._always or loaded or self._warm):
            return None
        estimate, rate = newtonian(self._linear, epsilon.materials_for)
        if self._always and self._warm is None and rate:
            estimate, rate = continuation_start(stokes, estimate, rate, epsilon.materials_for(rate))
        self.is_unstrained = not rate
        if not epsilon.known:
            epsilon.derive(rate)
        if self._warm is None or self.is_unstrained:
            return estimate
        norm = inner_product(stokes.elements, self._norm).norm
        size, warm_size = (norm(state.u - stokes.rest) for state in (estimate, self._warm))
        if _START_SIZES[0] * size < warm_size <= _START_SIZES[1] * size:
            return self._warm
        if self._asked_for:
            self.notices.append("The start is too unlike this flow in size, so it was not used.")
        return estimate
