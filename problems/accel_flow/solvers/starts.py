"""First approximations to a flow: a Newtonian one, or a solution from another mesh or fluid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, anywhere
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.geometry import contract
from accel_flow.fem.sampling import Sites, transfer
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms.term import VISCOUS, Memory, Response, Tangent
from accel_flow.fem.terms.viscous import WallFriction
from accel_flow.meshes.mesh import extent
from accel_flow.model.constitutive import NO_FRICTION
from accel_flow.model.materials import Materials
from accel_flow.model.viscosity import Viscosity
from accel_flow.solvers.bordered import solve_bordered
from accel_flow.solvers.linear import SaddlePointSolver

_BALANCED = 1e-11  # Shear stress below this share of the pressure is rounding error.
_MOST_SOLVES = 4  # An iterative solver may need more than one.
_LEAST_EXCESS, _FAST = 0.05, 0.2  # Of the yield stress
_PEAK = 1.3  # From the dissipation-weighted stress of a channel to its wall stress
_SLIP_LENGTH = 0.02  # Of the hydraulic diameter, on sliding walls in a Newtonian start


class FlowState(NamedTuple):
    """A velocity and a pressure, with what else a map remembers, where that is known."""

    u: Array
    p: Array
    memories: dict[str, Memory]
    multipliers: Array = np.zeros(0)


def newtonian(
    linear: SaddlePointSolver, materials_for: Callable[[float], Materials]
) -> tuple[FlowState, float]:
    """Return the flow of a Newtonian fluid of like viscosity, and its typical strain rate.

    The rate is 0 if nothing drives the fluid, or if pressure alone balances the load.
    `materials_for` gives the laws for a flow of some rate.
    """
    stokes, elements, loads = linear.stokes, linear.stokes.elements, linear.stokes.loads
    mean, unit = elements.mean, _unit_tangent(stokes)
    driven, square = _linear_flow(linear, unit, moved=True)
    speed = math.sqrt(mean(contract(elements.values(driven.u), elements.values(driven.u))))
    rate = max(math.sqrt(mean(square)), 1e-3 * speed / extent(elements.mesh))
    loads.check_start(not mean(square) > _BALANCED**2 * mean(elements.pressures(driven.p) ** 2))

    pushed, square = _linear_flow(linear, unit, moved=False)
    size, balanced = mean(square), _BALANCED**2 * mean(elements.pressures(pushed.p) ** 2)
    if not math.isfinite(size + balanced + rate):
        raise ValueError("the loads or velocities are too large to compute with; use other units")
    materials, stress = materials_for(rate or 1), 0.0
    if size > balanced:
        # Weighted by dissipation, so that neither a large calm reservoir nor a corner decides.
        stress = _PEAK * math.sqrt(size * mean((square / size) ** 2))
        shares = [mean(np.where(materials.which[:, None] == i, square, 0)) / size
                  for i in range(len(materials.parts))]  # fmt: skip
        rates = [_rate_under(stokes, stress, part) for part in materials.parts]
        rate = max(rate, float(np.dot(shares, rates)))
    if not rate:
        return FlowState(driven.u, pushed.p, {}, pushed.multipliers), 0.0
    eta = 1 / mean(np.ones_like(square) / materials.column(lambda part: part.unregularized(rate)))
    if stress and materials.wall:
        rough = [part for part in materials.wall.parts if _has_friction(part)]
        slips = [_rate_under(stokes, stress, part) for part in rough]
        if (sliding := max(slips, default=0.0) / stokes.diameter) > rate:
            rate, eta = sliding, stress / sliding
    p, multipliers = eta * driven.p + pushed.p, eta * driven.multipliers + pushed.multipliers
    return FlowState(driven.u + pushed.u / eta, p, {}, multipliers), rate


def continuation_start(
    stokes: Stokes, state: FlowState, rate: float, laws: Materials
) -> tuple[FlowState, float]:
    """Begin a continuation in the flow rate: speed up a start whose rates are barely above yield.

    Newton's iteration finds a thin sheared layer far sooner from a flow that is too fast, as it
    is at a given pressure. The map then brings the flow rates down, step by step.
    """
    only_rates = stokes.loads.targets.any() and not anywhere(stokes.comm, stokes.rest.any())
    if not only_rates or stokes.loaded or stokes.sliding:
        return state, rate
    rate_for = stokes.constitutive.rate_for
    fast = min(rate_for(part, _FAST * part.tau_s) if part.tau_s else 0.0 for part in laws.parts)
    return state._replace(u=state.u * max(fast / rate, 1)), max(fast, rate)


def _rate_under(stokes: Stokes, stress: float, law: Viscosity) -> float:
    return stokes.constitutive.rate_for(law, max(stress - law.tau_s, _LEAST_EXCESS * stress))


def _has_friction(wall: Viscosity) -> bool:
    """Tell whether a wall's stress rises with the slip."""
    return bool(getattr(wall.law, "consistency", 0.0) > NO_FRICTION)


def _unit_tangent(stokes: Stokes) -> Tangent:
    parts = {VISCOUS: {"viscosity": np.ones_like(stokes.elements.weights)}}
    if stokes.sliding:
        friction = np.full_like(stokes.sliding.weights, 1 / (_SLIP_LENGTH * stokes.diameter))
        parts[WallFriction.name] = {"viscosity": friction}
    return Tangent(parts)


def _linear_flow(linear: SaddlePointSolver, unit: Tangent, moved: bool) -> tuple[FlowState, Array]:
    """Return the flow of the given velocities and flow rates, or else of the loads, and Du:Du."""
    stokes, elements, loads = linear.stokes, linear.stokes.elements, linear.stokes.loads
    u, p = stokes.rest * moved, np.zeros(elements.pressure.owned)
    multipliers, targets = np.zeros_like(loads.targets), loads.targets * moved
    strain = elements.strain(u)
    square = contract(strain, strain)
    for _ in range(_MOST_SOLVES if (stokes.driven if moved else stokes.loaded) else 0):
        load = loads.at(multipliers).total - loads.fixed.total + (0 if moved else stokes.source)
        if stokes.sliding:
            slip = stokes.sliding.slip(u) if moved else stokes.sliding.change(u)
            load = load - stokes.sliding.force(
                unit.parts[WallFriction.name]["viscosity"][:, None] * slip
            )
        residual = stokes.residual(strain, Response(strain, outer=-load), p)
        w, dp, more = solve_bordered(linear, unit, residual, targets - loads.work(u), 1e-5)
        u, p, multipliers, strain, old = (
            u + w,
            p + dp,
            multipliers + more,
            elements.strain(u + w),
            strain,
        )
        square = contract(strain, strain)
        if linear.exact or elements.mean(
            contract(strain - old, strain - old)
        ) < 1e-4 * elements.mean(square):
            break
    return FlowState(u, p, {}, multipliers), square


def carried_over(state: FlowState, source: Discretization, stokes: Stokes) -> FlowState:
    """Return a state of the discretization `source` on that of `stokes`."""
    elements = stokes.elements
    if source.frame != elements.frame:
        raise ValueError(
            "the start must have the same dimension, symmetry and components as the flow"
        )
    # Of the terms' memories, the stresses in the cells and plain numbers have a meaning there.
    inside = state.memories.get(VISCOUS, {})
    numbers = {
        term: {key: value for key, value in memory.items() if not np.ndim(value)}
        for term, memory in state.memories.items()
    }
    same = np.array_equal(source.corners, elements.corners) and np.array_equal(
        source.velocity.of_cells, elements.velocity.of_cells
    )
    if not anywhere(elements.comm, not same):
        return state._replace(u=stokes.impose(state.u), memories=numbers | {VISCOUS: inside})
    volumes = source.weights.sum(axis=1)[:, None]
    means = [np.vecdot(stress, source.weights[:, None]) / volumes for stress in inside.values()]

    def fields(sites: Sites) -> Array:
        own = (mean[sites.cells] for mean in means)
        return np.column_stack([sites.velocity(state.u), sites.pressure(state.p), *own])

    points = np.vstack([elements.nodes.points, elements.corners.mean(axis=1)])
    at_nodes, in_cells = np.split(transfer(source, points, fields), [len(elements.nodes.points)])
    u = elements.interpolate(at_nodes[: elements.velocity.owned, : elements.width])
    p = at_nodes[elements.nodes.vertices[: elements.pressure.owned], elements.width]
    columns = in_cells[:, elements.width + 1 :].reshape(
        len(in_cells), len(inside), len(elements.mandel), 1
    )
    stresses = {
        name: columns[:, number].repeat(elements.weights.shape[1], axis=2)
        for number, name in enumerate(inside)
    }
    memories = numbers | {VISCOUS: stresses}
    return state._replace(u=stokes.impose(u), p=stokes.levelled(p), memories=memories)
