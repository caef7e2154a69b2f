"""The map of one run: its initial guess, its ε and its step, and all that they remember."""

import dataclasses
import functools
from typing import Any

import numpy as np

from accel.toolkit import Array, anywhere
from accel_flow.fem.terms.term import Iterate
from accel_flow.model.conditions import Opening
from accel_flow.model.materials import Materials
from accel_flow.solvers.epsilon import Epsilon
from accel_flow.solvers.initial_guess import CoarseSolve, InitialGuess, WarmStart
from accel_flow.solvers.sequencing import Make, solve_coarser, solve_convex
from accel_flow.solvers.shortcuts import Shortcuts, is_large
from accel_flow.solvers.starts import FlowState
from accel_flow.solvers.steps import NewtonStep, PicardStep
from accel_flow.solvers.system import FlowSystem


class FlowMap:
    """Takes a velocity to the next. From rest, it may go to an `InitialGuess`."""

    def __init__(
        self, system: FlowSystem, shortcuts: Shortcuts, warm: WarmStart, make: Make
    ) -> None:
        self._system, self._stokes, self._warm = system, system.stokes, warm
        options, linear = system.options, system.linear
        self.shortcuts, self.epsilon = shortcuts, Epsilon(system.flow, system.stokes)
        # A derived ε is too small for single precision.
        single = is_large(system.stokes.unknowns) and self.epsilon.given
        linear.begin(shortcuts.stale_rtol(options.iteration), single)
        newton = options.iteration == "newton"
        self.step = NewtonStep(linear) if newton else PicardStep(linear)
        self.guess = InitialGuess(
            linear, self.epsilon, options.norm, warm, coarse=self._coarse_solve(make), always=newton
        )

    def __call__(self, u: Array) -> Array:
        stokes, epsilon = self._stokes, self.epsilon
        u = stokes.impose(u)
        at_rest = not anywhere(stokes.comm, not np.array_equal(u, stokes.rest))
        if at_rest or not epsilon.known:
            target = self.guess.target()
            if target is not None and (at_rest or self.guess.is_unstrained):
                self.step.take(target)
                return target.u.copy()
        at = stokes.at(u, epsilon.materials, self.step.multipliers)
        if epsilon.lower_for(at):
            at = dataclasses.replace(at, materials=epsilon.materials)
        return self.step(at)

    def materials(self) -> Materials:
        """Return the laws with the ε in use."""
        if not self.epsilon.known:
            self.guess.target()
        return self.epsilon.materials

    def at(self, u: Array) -> Iterate:
        """Return a velocity with the laws and the multipliers in use."""
        return self._stokes.at(u, self.materials(), self.step.multipliers)

    def state(self) -> dict[str, Any]:
        """Return what the map remembers between calls."""
        warm = None if self.guess.made else self._warm.state
        return {
            "pressure": self.step.p,
            "memories": self.step.memories,
            "multipliers": self.step.multipliers,
            "epsilon": self.epsilon.value,
            "lowerings": self.epsilon.lowerings,
            "coarse_solves": self.guess.coarse_solves,
            "notices": self.guess.notices,
            "shortcuts": self.shortcuts._asdict(),
            "warm": None if warm is None else warm._asdict(),
            "solver": self._system.linear.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned, in a new map with its shortcuts and its warm start."""
        rest = self._stokes.rest
        self.step.take(FlowState(rest, state["pressure"], state["memories"], state["multipliers"]))
        self.epsilon.choose(state["epsilon"])
        self.epsilon.lowerings = state["lowerings"]
        self.guess.coarse_solves = state["coarse_solves"]
        self.guess.notices = list(state["notices"])
        self._system.linear.restore(state["solver"])

    def _coarse_solve(self, make: Make) -> CoarseSolve | None:
        system, stokes = self._system, self._stokes
        solve = solve_coarser if self.shortcuts.coarse_start else None
        opened = any(isinstance(patch.condition, Opening) for patch in stokes.patches)
        if stokes.convex_flow is not None and opened and system.options.iteration == "newton":
            solve = solve_convex
        kind: Any = system.linear.method.kind
        alike = dataclasses.replace(system.options, linear_solver=kind)
        return solve and functools.partial(solve, make, system.flow, alike, stokes)
