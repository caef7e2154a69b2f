"""Grid sequencing and continuation: starts that are the solution of a coarser or simpler flow."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import accel
from accel.toolkit import Array, largest, launched_ranks, total
from accel_flow.fem.energy import load_ratio
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes import grids
from accel_flow.meshes.coarsening import coarsened
from accel_flow.meshes.mesh import Mesh, summary
from accel_flow.meshes.mmg import start_early
from accel_flow.meshes.sharing import broadcast, held_by_root
from accel_flow.model.flow import Flow, regions_of
from accel_flow.model.options import Options
from accel_flow.model.regions import with_own_regions
from accel_flow.model.rheology import Newtonian
from accel_flow.solvers import shortcuts
from accel_flow.solvers.initial_guess import SimplerSolution
from accel_flow.solvers.starts import carried_over

_COARSE_RTOL, _CONVEX_RTOL = {"picard": 1e-3, "newton": 1e-2}, 1e-5
_LEAST_COARSE_CELLS, _LEAST_CELLS_PER_RANK = 400, 50
# Mmg runs on one rank. With more than these, or in 3D, it takes as long as the start saves.
_MOST_RANKS = 8
_FIRST_STEPS, _SURELY_AT_REST, _LEAST_LOAD_RATIO = 3, 0.95, 1.02
_MOST_UNLIKE = 2.0

Make = Callable[[Flow, Options], Any]  # Makes a flow's operator.


def expect_coarser(flow: Flow, options: Options) -> None:
    """Start Mmg's process during the set-up, if `solve_coarser` is likely to want it."""
    rank, ranks = launched_ranks()
    wanted = options.iteration == "newton" if options.coarse_start is None else options.coarse_start
    if (
        rank == 0
        and wanted
        and _worth_remeshing(flow, options, ranks)
        and not _is_bundled_box(flow)
    ):
        start_early()


def _is_bundled_box(flow: Flow, comm: Any = None) -> bool:
    """Tell whether a flow is on one of our grids with a given ε, as the paper's problems are."""
    return flow.epsilon is not None and broadcast(comm, lambda: grids.is_box(flow.mesh))


def solve_coarser(
    make: Make, flow: Flow, options: Options, stokes: Stokes
) -> SimplerSolution | None:
    """Solve the flow loosely on a coarser mesh, if that is worth it; see `CoarseSolve`."""
    comm, dim = stokes.comm, flow.mesh.dim
    ranks = comm.size if comm else 1
    both = True if shortcuts.is_large(stokes.unknowns / 2**dim) else None

    def operator_on(coarser: Callable[[], Mesh]) -> Any:
        return make(
            dataclasses.replace(flow, mesh=held_by_root(comm, coarser), probes=(), profiles={}),
            dataclasses.replace(options, coarse_start=both, reuse_factors=both),
        )

    if not _is_bundled_box(flow, comm):
        if not _worth_remeshing(flow, options, ranks):
            return None
        try:
            return _if_it_flows(operator_on(lambda: coarsened(with_own_regions(flow))), stokes)
        except (ArithmeticError, MemoryError, ValueError):
            return None  # Nobody asked for that mesh, so its faults cost only the start.
    halves = broadcast(comm, lambda: grids.halved(flow.mesh))
    if halves is None or math.prod(halves[0]) * math.factorial(dim) < _least_cells(ranks):
        return None
    coarse = operator_on(lambda: grids.unit_box(*halves))
    if not _driven_alike(coarse.stokes, stokes):
        return None
    result = _solve_loosely(coarse)
    if (
        result.status is accel.Status.FAILED
        or coarse.is_unstrained
        or not (stokes.has_energy or result.converged)
    ):
        return None
    return _start(coarse, result, stokes)


def _least_cells(ranks: int) -> int:
    return max(_LEAST_COARSE_CELLS, _LEAST_CELLS_PER_RANK * ranks)


def _worth_remeshing(flow: Flow, options: Options, ranks: int) -> bool:
    is_small = summary(flow.mesh).cells < _least_cells(ranks) * 2**flow.mesh.dim
    if is_small or not flow.constitutive.suits_coarse_start:
        return False
    if options.coarse_start:
        return True
    linear = all(type(region.fluid) is Newtonian for region in regions_of(flow))
    return not linear and flow.mesh.dim == 2 and ranks <= _MOST_RANKS


def _if_it_flows(coarse: Any, stokes: Stokes) -> SimplerSolution | None:
    """A coarse mesh puts the threshold of flow too high, and near it is far too slow a start."""

    def load_over_yield(u: Array) -> float:
        return load_ratio(coarse.stokes, coarse.materials(), u)

    def give_up_at_rest(step: accel.Step, u: Array) -> None:
        if step.evaluation > _FIRST_STEPS and load_over_yield(u) < _SURELY_AT_REST:
            raise StopIteration

    if not _driven_alike(coarse.stokes, stokes):
        return None
    result = _solve_loosely(coarse, give_up_at_rest)
    if (
        not result.converged
        or coarse.is_unstrained
        or load_over_yield(result.x) < _LEAST_LOAD_RATIO
    ):
        return None
    return _start(coarse, result, stokes)


def _driven_alike(coarse: Stokes, fine: Stokes) -> bool:
    """A coarse mesh may miss a narrow load or moving patch, or make far too much of it."""

    def sizes(stokes: Stokes) -> Array:
        elements = stokes.elements
        load = total(elements.comm, np.abs(stokes.source).sum())
        return np.array([load, largest(elements.comm, np.abs(stokes.rest))])

    one, other = sizes(coarse), sizes(fine)
    return bool((np.maximum(one, other) <= _MOST_UNLIKE * np.minimum(one, other)).all())


def _solve_loosely(coarse: Any, callback: Any = None) -> accel.Result:
    rtol = _COARSE_RTOL[coarse.options.iteration]
    return accel.solve(
        coarse, rtol=rtol, max_evaluations=60, callback=callback, raise_on_failure=False
    )


def solve_convex(
    make: Make, flow: Flow, options: Options, stokes: Stokes
) -> SimplerSolution | None:
    """Solve the flow without the terms that have no energy; see `CoarseSolve`.

    An opening that leaves the entering profile free lets inertia amplify the errors of a rough
    start. In a straight pipe, this start has none.
    """
    assert stokes.convex_flow is not None
    convex = make(dataclasses.replace(stokes.convex_flow, probes=(), profiles={}), options)
    result = accel.solve(convex, rtol=_CONVEX_RTOL, max_evaluations=60, raise_on_failure=False)
    if not result.converged or not convex.fields(result.x).yields:
        return None
    return _start(convex, result, stokes)


def _start(operator: Any, result: accel.Result, stokes: Stokes) -> SimplerSolution:
    state, elements = operator.snapshot(result.x)
    epsilon = operator.materials().epsilon
    return SimplerSolution(carried_over(state, elements, stokes), operator.solves(), epsilon)
