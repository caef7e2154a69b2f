"""First approximations to a flow: a Newtonian one, or a solution from another mesh or fluid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.sampling import Sites, transfer
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.tangent import Tangent
from accel_flow.meshes.mesh import extent
from accel_flow.model.materials import Materials
from accel_flow.model.viscosity import Viscosity
from accel_flow.solvers.epsilon import has_friction
from accel_flow.solvers.linear import Linear

_BALANCED = 1e-11  # Shear stress below this share of the pressure is rounding error.
_MOST_SOLVES = 4  # An iterative solver may need more than one.
_LEAST_EXCESS, _BRISK = 0.05, 0.2  # Of the yield stress
_PEAK = 1.3  # From the dissipation-weighted stress of a channel to its wall stress


_SLIP_LENGTH = 0.02  # Of the hydraulic diameter, on sliding walls in a Newtonian start

WALL = "wall "  # Begins the names of the stresses on sliding walls.


class State(NamedTuple):
    """A velocity and a pressure, with what else a map remembers, where that is known."""

    u: Array
    p: Array
    stresses: dict[str, Array]
    drives: Array = np.zeros(0)
    stride: float = 1.0


def newtonian(linear: Linear, materials_for: Callable[[float], Materials]) -> tuple[State, float]:
    """Return the flow of a Newtonian fluid of like viscosity, and its typical strain rate.

    The rate is 0 if nothing drives the fluid, or if pressure alone balances the load.
    `materials_for` gives the laws for a flow of some rate.
    """
    stokes, space, loads = linear.stokes, linear.stokes.space, linear.stokes.loads
    mean, unit = space.mean, _unit_tangent(stokes)
    driven, square = _linear_flow(linear, unit, moved=True)
    speed = math.sqrt(mean(contract(space.values(driven.u), space.values(driven.u))))
    rate = max(math.sqrt(mean(square)), 1e-3 * speed / extent(space.mesh))
    # At onset the loads are scaled to move the fluid, however little of them pressure leaves.
    if loads.factored and not mean(square) > _BALANCED**2 * mean(space.pressures(driven.p) ** 2):
        raise ValueError("pressure alone balances the loads, so no factor on them moves the fluid")

    pushed, square = _linear_flow(linear, unit, moved=False)
    size, balanced = mean(square), _BALANCED**2 * mean(space.pressures(pushed.p) ** 2)
    if not math.isfinite(size + balanced + rate):
        raise ValueError("the loads or velocities are too large to compute with; use other units")
    materials, stress = materials_for(rate or 1), 0.0
    if size > balanced and not stokes.limit:
        # Weighted by dissipation, so that neither a large calm reservoir nor a corner decides.
        stress = _PEAK * math.sqrt(size * mean((square / size) ** 2))
        shares = [mean(np.where(materials.which[:, None] == i, square, 0)) / size
                  for i in range(len(materials.parts))]  # fmt: skip
        rates = [_rate_under(stress, part) for part in materials.parts]
        rate = max(rate, float(np.dot(shares, rates)))
    if not rate:
        return State(driven.u, pushed.p, {}, pushed.drives), 0.0
    eta = 1 / mean(np.ones_like(square) / materials.column(lambda part: part.unregularized(rate)))
    if stress and materials.wall:
        slips = [_rate_under(stress, part) for part in materials.wall.parts if has_friction(part)]
        if (sliding := max(slips, default=0.0) / stokes.diameter) > rate:
            rate, eta = sliding, stress / sliding
    p, drives = eta * driven.p + pushed.p, eta * driven.drives + pushed.drives
    return State(driven.u + pushed.u / eta, p, {}, drives), rate


def hastened(stokes: Stokes, state: State, rate: float, laws: Materials) -> tuple[State, float]:
    """Speed up a start whose given flow rates would leave it barely above yield.

    Newton's iteration finds a thin sheared layer far sooner from a flow that is too fast, as it
    is at a given pressure. The map then brings the flow rates down, step by step.
    """
    only_rates = stokes.loads.targets.any() and not stokes.space.anywhere(stokes.rest.any())
    if not only_rates or stokes.loaded or stokes.sliding or stokes.limit:
        return state, rate
    brisk = min(part.rate_for(_BRISK * part.tau_s) if part.tau_s else 0.0 for part in laws.parts)
    return state._replace(u=state.u * max(brisk / rate, 1)), max(brisk, rate)


def _rate_under(stress: float, law: Viscosity) -> float:
    return law.rate_for(max(stress - law.tau_s, _LEAST_EXCESS * stress))


def _unit_tangent(stokes: Stokes) -> Tangent:
    friction = 1 / (_SLIP_LENGTH * stokes.diameter)
    wall = Tangent(np.full_like(stokes.sliding.weights, friction)) if stokes.sliding else None
    return Tangent(np.ones_like(stokes.space.weights), wall=wall)


def _linear_flow(linear: Linear, unit: Tangent, moved: bool) -> tuple[State, Array]:
    """Return the flow of the given velocities and flow rates, or else of the loads, and Du:Du."""
    stokes, space, loads = linear.stokes, linear.stokes.space, linear.stokes.loads
    u, p = stokes.rest * moved, np.zeros(space.pressure.owned)
    drives, targets = np.zeros_like(loads.targets), loads.targets * moved
    strain = space.strain(u)
    square = contract(strain, strain)
    for _ in range(_MOST_SOLVES if (stokes.driven if moved else stokes.loaded) else 0):
        load = loads.at(drives).total - loads.fixed.total if moved else loads.at(drives).total
        if stokes.sliding and unit.wall:
            slip = stokes.sliding.slip(u) if moved else stokes.sliding.change(u)
            load = load - stokes.sliding.force(unit.wall(slip))
        residual = stokes.residual(strain, strain, p, load)
        w, dp, more = linear.correct(unit, residual, targets - loads.work(u), 1e-5)
        u, p, drives, strain, old = u + w, p + dp, drives + more, space.strain(u + w), strain
        square = contract(strain, strain)
        if linear.exact or space.mean(contract(strain - old, strain - old)) < 1e-4 * space.mean(
            square
        ):
            break
    return State(u, p, {}, drives), square


def carried_over(state: State, source: Discretization, stokes: Stokes) -> State:
    """Return a state of the discretization `source` on that of `stokes`."""
    space = stokes.space
    if source.frame != space.frame:
        raise ValueError(
            "the start must have the same dimension, symmetry and components as the flow"
        )
    inside = {name: stress for name, stress in state.stresses.items() if not name.startswith(WALL)}
    same = np.array_equal(source.corners, space.corners) and np.array_equal(
        source.velocity.of_cells, space.velocity.of_cells
    )
    if not space.anywhere(not same):
        return state._replace(u=stokes.impose(state.u), stresses=inside)
    volumes = source.weights.sum(axis=1)[:, None]
    means = [np.vecdot(stress, source.weights[:, None]) / volumes for stress in inside.values()]

    def fields(sites: Sites) -> Array:
        own = (mean[sites.cells] for mean in means)
        return np.column_stack([sites.velocity(state.u), sites.pressure(state.p), *own])

    points = np.vstack([space.node_points, space.corners.mean(axis=1)])
    at_nodes, in_cells = np.split(transfer(source, points, fields), [len(space.node_points)])
    u = space.interpolate(at_nodes[: space.velocity.owned, : space.width])
    p = at_nodes[space.vertices[: space.pressure.owned], space.width]
    columns = in_cells[:, space.width + 1 :].reshape(
        len(in_cells), len(inside), len(space.mandel), 1
    )
    stresses = {
        name: columns[:, number].repeat(space.weights.shape[1], axis=2)
        for number, name in enumerate(inside)
    }
    return state._replace(u=stokes.impose(u), p=stokes.levelled(p), stresses=stresses)
