"""Starts that are the solution of a simpler flow."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import accel
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes import grids
from accel_flow.meshes.sharing import from_first, held_by_first
from accel_flow.model.flow import Flow, without_inertia
from accel_flow.model.options import Options
from accel_flow.solvers import shortcuts
from accel_flow.solvers.starts import State, carried_over

_COARSE_RTOL, _CREEPING_RTOL = {"picard": 1e-3, "newton": 1e-2}, 1e-5
_LEAST_COARSE_CELLS, _LEAST_CELLS_PER_RANK = 400, 50

Make = Callable[[Flow, Options], Any]  # Makes a flow's operator.


def solve_coarser(
    make: Make, flow: Flow, options: Options, stokes: Stokes
) -> tuple[State, int] | None:
    """Solve the flow loosely on a coarser grid, if there is one; see `CoarseSolve`."""
    comm = stokes.space.comm
    halves = from_first(comm, lambda: grids.halved(flow.mesh))
    least = max(_LEAST_COARSE_CELLS, _LEAST_CELLS_PER_RANK * (comm.size if comm else 1))
    if halves is None or math.prod(halves[0]) * math.factorial(flow.mesh.dim) < least:
        return None
    mesh = held_by_first(comm, lambda: grids.unit_box(*halves))
    both = True if shortcuts.is_large(stokes.unknowns / 2**mesh.dim) else None
    coarse = make(
        dataclasses.replace(flow, mesh=mesh, probes=(), profiles={}),
        dataclasses.replace(options, coarse_start=both, reuse_factors=both),
    )
    rtol = _COARSE_RTOL[options.iteration]
    result = accel.solve(coarse, rtol=rtol, max_evaluations=60, raise_on_failure=False)
    if result.status is accel.Status.FAILED or (stokes.inertia and not result.converged):
        return None
    return _start(coarse, result, stokes)


def solve_creeping(
    make: Make, flow: Flow, options: Options, stokes: Stokes
) -> tuple[State, int] | None:
    """Solve the flow without inertia; see `CoarseSolve`.

    An opening that leaves the entering profile free lets inertia amplify the errors of a rough
    start. In a straight pipe, this start has none.
    """
    creeping = make(
        dataclasses.replace(without_inertia(flow), probes=(), profiles={}),
        options,
    )
    result = accel.solve(creeping, rtol=_CREEPING_RTOL, max_evaluations=60, raise_on_failure=False)
    if not result.converged or not creeping.fields(result.x).yields:
        return None
    return _start(creeping, result, stokes)


def _start(operator: Any, result: accel.Result, stokes: Stokes) -> tuple[State, int]:
    state, space = operator.snapshot(result.x)
    return carried_over(state, space, stokes), operator.solves()
