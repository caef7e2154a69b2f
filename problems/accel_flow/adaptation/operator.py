"""The operator that moves on to a better mesh after each solve."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import accel
from accel.toolkit import Array, Report, on_root, world
from accel_flow.adaptation.onset import onset_of
from accel_flow.adaptation.refinement import (
    RefinementStalled,
    Stage,
    accuracy_for,
    first_stage,
    next_stage,
    zones_have_settled,
)
from accel_flow.adaptation.settling import with_settled_stress
from accel_flow.engines import choose_engine
from accel_flow.meshes.doubt import doubt_of
from accel_flow.meshes.mesh import Mesh, summary
from accel_flow.meshes.mmg import RemeshError, start_early
from accel_flow.meshes.remeshing import shaped
from accel_flow.meshes.sharing import broadcast, held_by_root
from accel_flow.meshes.smoothing import true_shape
from accel_flow.migrations import for_changed_shape
from accel_flow.model.flow import Flow
from accel_flow.model.limit import limit_of
from accel_flow.model.options import Options
from accel_flow.model.regions import with_own_regions
from accel_flow.operators import FlowOperator, MoreFigures, Origin, Snapshot, make_operator
from accel_flow.results.quantities import Exact

_ONSET_ACCURACY = {2: 1.5e-3, 3: 1e-2}
_MOST_RESCUES = 6
_RECORDED = ("unknowns", "linear_solves", "estimated_error", "rigid_fraction")
_ROUNDED = (
    "The mesh's flat facets were taken to sample a smooth boundary, with corners where it "
    "turns abruptly. If the polygon is meant, set round_walls = false."
)


class _Solved(NamedTuple):
    operator: FlowOperator
    result: accel.Result
    error: float

    @property
    def reached(self) -> str:
        return (
            f"the results have an estimated error of {self.error:.2g}, "
            f"with {self.operator.stokes.unknowns:,} unknowns"
        )


class AdaptiveOperator:
    """Stands for the operator of the mesh in hand; see `accel.HasStages`."""

    def __init__(
        self, flow: Flow, options: Options, start: Snapshot | None, origin: Origin
    ) -> None:
        accuracy = options.accuracy or flow.accuracy or _ONSET_ACCURACY[flow.mesh.dim]
        if options.element != "taylor-hood":
            raise ValueError("accuracy needs the taylor-hood element, whose cells can be curved")
        self._flow, self._accuracy = flow, accuracy
        self._options = dataclasses.replace(options, estimate_error=True)
        choose_engine(options)  # It starts MPI.
        on_root(world(), start_early)
        self._shape = held_by_root(
            world(), lambda: true_shape(with_own_regions(flow), flow.round_walls)
        )
        doubt = on_root(world(), lambda: doubt_of(self._shape, flow.mesh.bends is None))
        self._origin = origin._replace(doubt=doubt if flow.round_walls else None)
        self._stage = first_stage(flow)
        self._meshes: dict[str, list[Any]] = {name: [] for name in _RECORDED}
        self._best: _Solved | None = None
        self._rescues = _MOST_RESCUES
        self._superseded: str | None = None  # Why a checkpoint's mesh is of another domain
        self._notices: list[str] = []
        self._inherited = False  # Whether the first mesh was adapted to another flow
        self._current = self._operator_for(self._stage, start)

    def __call__(self, u: Array) -> Array:
        return self._current(u)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._current, name)

    @property
    def has_solved(self) -> bool:
        """Whether some mesh has been solved to the end."""
        return self._best is not None

    def begin(self, accelerator: accel.Accelerator) -> None:
        """Forget earlier runs on the mesh in hand."""
        if self._best is not None and self._best.operator is self._current:
            self._best = None
        self._current.begin(accelerator)

    def start_from(self, earlier: Any, u: Array) -> None:
        """Start from another flow's solution, and from its last mesh if the domain is the same."""
        if isinstance(earlier, AdaptiveOperator) and broadcast(
            world(), lambda: _same(self._shape, earlier._shape)
        ):
            self._stage = earlier._stage._replace(epsilon=self._flow.epsilon, warm=False)
            self._current, self._inherited = self._operator_for(self._stage, None), True
        self._current.start_from(earlier, u)

    def stage_name(self) -> str:
        """Return the mesh's number and size, and the error of the one before."""
        errors = self._meshes["estimated_error"]
        name = f"mesh {len(errors) + 1} ({self._current.stokes.unknowns:,} unknowns"
        if errors:
            name += f", after an error of {errors[-1]:.1e}"
        return f"{name})"

    def next_stage(self, result: accel.Result) -> accel.Result | None:
        """Stop if the estimate is met, and else move on to the next mesh."""
        operator = self._current
        if self._superseded:
            self._notices, self._superseded = [self._superseded], None
            self._stage, self._meshes = first_stage(self._flow), {name: [] for name in _RECORDED}
            self._current = self._operator_for(self._stage, None)
            return None
        if result.status is accel.Status.FAILED and self._refine_for_convex_flow():
            return None
        if not result.converged:
            return self._give_up(result, f"the next solve failed ({result.message})")
        if not (result := with_settled_stress(operator, result, self._accuracy)).converged:
            return result
        fields, error = operator.fields(result.x), operator.estimate(result.x)
        if error.total < 1:
            self._accuracy = accuracy_for(self._accuracy, operator.flow, fields)
        record = operator.stokes.unknowns, operator.solves(), error.total, fields.rigid_fraction
        for column, value in zip(self._meshes.values(), record, strict=True):
            column.append(value)
        errors, fractions = self._meshes["estimated_error"], self._meshes["rigid_fraction"]
        # In 3D, meshes only for the rigid zones would cost more than all the others.
        settled = self._shape.dim == 3 or not fields.has_zones_to_resolve or self._inherited
        settled = settled or self._origin.drive_only
        settled = settled or zones_have_settled(errors, fractions, self._accuracy)
        if self._best is None or error.total <= max(self._best.error, self._accuracy):
            self._best = _Solved(operator, result, error.total)
        if error.total <= self._accuracy and settled:
            return result
        try:
            stage, self._current = self._refined(result.x)
        except (RefinementStalled, MemoryError, RemeshError) as obstacle:
            return self._give_up(result, str(obstacle))
        self._stage = stage
        return None

    def best_stage(self, result: accel.Result) -> accel.Result:
        """Go back to the best mesh that was solved to the end, as the run was interrupted."""
        if self._best is None:
            return result
        self._current = self._best.operator
        message = f"interrupted while adapting the mesh; {self._best.reached}"
        return dataclasses.replace(self._best.result, status=result.status, message=message)

    def upgrade_state(self, state: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """Return a saved state in today's form, and whether the map is the same as it was."""
        upgraded, is_same = self._current.upgrade_state(state)
        changes = for_changed_shape(state, self._flow.mesh, world()) if "stage" in state else {}
        return upgraded | changes, is_same and not changes

    def enter_stage(self, state: dict[str, Any]) -> None:
        """Take up the mesh of a checkpoint."""
        if "stage" not in state:
            raise ValueError("the checkpoint is from a run with no accuracy to reach")
        self._stage = Stage.from_state(state["stage"], self._flow.mesh)
        self._meshes, self._superseded = state["meshes"], state.get("superseded")
        if self._meshes["unknowns"] or self._stage.flat is not None:
            self._current = self._operator_for(self._stage, None)

    def state(self) -> dict[str, Any]:
        """Return what the operator remembers, with its mesh."""
        own = {"stage": self._stage.state(), "meshes": self._meshes, "superseded": self._superseded}
        return self._current.state() | own

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned, on the mesh that `enter_stage` has taken up."""
        self._current.restore(state)

    def quantities(self, u: Array) -> dict[str, Any]:
        """Return the figures on the mesh in hand, and a record of every mesh."""
        figures = self._current.quantities(u)
        figures["notices"] += self._notices
        if summary(self._shape).curved and not summary(self._flow.mesh).curved:
            figures["notices"].append(_ROUNDED)
        if self._flow.epsilon is not None and figures["epsilon"] < self._flow.epsilon:
            figures["notices"].append("ε was lowered from the given one, to reach the accuracy.")
        return figures | {"meshes": self._meshes, "notices": figures.pop("notices")}

    def report_content(self, result: accel.Result | None, quantities: Mapping[str, Any]) -> Report:
        """A run that fell short still has the results of its best mesh."""
        is_solved = self._best is not None and self._best.operator is self._current
        return self._current.report_content(result, quantities, is_solved)

    def _refine_for_convex_flow(self) -> bool:
        """Move on to a mesh that suits the `convex_flow` better, as this one has failed."""
        stage, convex = self._stage, self._current.stokes.convex_flow
        if convex is None or not self._rescues:
            return False
        self._rescues -= 1
        try:
            operator = make_operator(convex, self._options)
            u = accel.solve(operator, max_evaluations=100).x
            wanted = operator.estimate(u).total / 100
            stage = next(next_stage(stage, operator, u, wanted, [], convex))
            stage = stage._replace(warm=False, epsilon=self._stage.epsilon)
            self._current, self._stage = self._operator_for(stage, None), stage
        except (RefinementStalled, MemoryError, RemeshError, accel.ConvergenceError):
            return False
        return True

    def _refined(self, u: Array) -> tuple[Stage, FlowOperator]:
        operator = self._current
        errors = self._meshes["estimated_error"]
        for stage in next_stage(self._stage, operator, u, self._accuracy, errors, self._flow):
            try:
                return stage, self._operator_for(
                    stage, operator.snapshot(u) if stage.warm else None
                )
            except RemeshError:
                continue
        raise RemeshError("the new cells fold over at the curved boundary")

    def _operator_for(self, stage: Stage, start: Snapshot | None) -> FlowOperator:
        mesh, flat = self._shape, stage.flat
        if flat is not None:
            mesh = (
                flat
                if self._superseded
                else held_by_root(world(), lambda: shaped(flat, self._shape))
            )
        mesh = dataclasses.replace(mesh, notices=self._flow.mesh.notices)
        flow = dataclasses.replace(self._flow, mesh=mesh, epsilon=stage.epsilon, round_walls=False)
        options = self._options
        if flat is not None:  # The coarser meshes have been tried.
            options = dataclasses.replace(options, coarse_start=False)
        return make_operator(flow, options, start, self._origin, sure_start=stage.warm)

    def _give_up(self, result: accel.Result, reason: str) -> accel.Result:
        """Go back to the best mesh so far, and say how far it got."""
        if self._best is None:
            return result
        self._current, best, error = self._best
        if error <= self._accuracy:
            return best
        reached = self._best.reached
        message = f"the accuracy {self._accuracy:g} was not reached, as {reason}; {reached}"
        return dataclasses.replace(best, status=accel.Status.STAGNATED, message=message)


def _same(one: Mesh, other: Mesh) -> bool:
    def arrays(mesh: Mesh) -> dict[Any, Any]:
        named = {"groups": mesh.groups, "regions": mesh.regions}
        parts = {(kind, name): part for kind, own in named.items() for name, part in own.items()}
        return parts | {"points": mesh.points, "cells": mesh.cells}

    first, second = arrays(one), arrays(other)
    return list(first) == list(second) and all(np.array_equal(first[k], second[k]) for k in first)


def operator_for(
    flow: Flow,
    options: Options,
    start: Snapshot | None = None,
    exact: Exact | None = None,
    more: MoreFigures | None = None,
    drive_only: bool = False,
) -> Any:
    """Return the flow's operator, which adapts its mesh for an accuracy or for onset."""
    origin = Origin(exact, onset=functools.cache(lambda: onset_of(flow, options, operator_for)))
    origin = origin._replace(given=flow, more=more, drive_only=drive_only)
    if options.onset:
        flow, origin = limit_of(flow, options.hold_weight), Origin(exact, given=flow)
    elif options.accuracy is None and flow.accuracy is None:
        return make_operator(flow, options, start, origin)
    return AdaptiveOperator(flow, options, start, origin)
