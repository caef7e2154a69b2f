"""First approximations to a flow: a Newtonian one, or a solution from another mesh or fluid."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.assembly import Tangent
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.sampling import Sites, transfer
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import extent
from accel_flow.model.viscosity import Viscosity
from accel_flow.solvers.linear import Linear

_BALANCED = 1e-11  # Shear stress below this share of the pressure is rounding error.
_MOST_SOLVES = 4  # An iterative solver may need more than one.
_LEAST_EXCESS = 0.05
_PEAK = 1.3  # From the dissipation-weighted stress of a channel to its wall stress


class State(NamedTuple):
    """A velocity and a pressure, with Newton's stresses where they are known."""

    u: Array
    p: Array
    stresses: dict[str, Array]


def newtonian(linear: Linear, viscosity: Viscosity) -> tuple[State, float]:
    """Return the flow of a Newtonian fluid of like viscosity, and its typical strain rate.

    The rate is 0 if nothing drives the fluid, or if pressure alone balances the load.
    """
    stokes, space = linear.stokes, linear.stokes.space
    unit, zero = Tangent(np.ones_like(space.weights)), np.zeros_like(stokes.rest)

    mean = space.mean

    def linear_flow(u: Array, load: Array) -> tuple[Array, Array, Array]:
        p = np.zeros(space.pressure.owned)
        strain = space.strain(u)
        square = contract(strain, strain)
        if not space.anywhere(u.any() or load.any()):
            return u, p, square
        for _ in range(_MOST_SOLVES):
            w, dp = linear.solve(unit, stokes.residual(strain, strain, p, load), 1e-5)
            u, p, strain, old = u + w, p + dp, space.strain(u + w), strain
            square = contract(strain, strain)
            if linear.exact or mean(contract(strain - old, strain - old)) < 1e-4 * mean(square):
                break
        return u, p, square

    u, p, square = linear_flow(stokes.rest, zero)
    speed = math.sqrt(mean(contract(space.values(u), space.values(u))))
    driven = max(math.sqrt(mean(square)), 1e-3 * speed / extent(space.mesh))

    pushed, pushing, square = linear_flow(zero, stokes.load)
    forced = stress = 0.0
    size, balanced = mean(square), _BALANCED**2 * mean(space.pressures(pushing) ** 2)
    if not math.isfinite(size + balanced + driven):
        raise ValueError("the loads or velocities are too large to compute with; use other units")
    if size > balanced:
        # Weighted by dissipation, so that neither a large calm reservoir nor a corner decides.
        stress = _PEAK * math.sqrt(size * mean((square / size) ** 2))
        forced = viscosity.rate_for(max(stress - viscosity.tau_s, _LEAST_EXCESS * stress))
    rate = max(driven, forced)
    if not rate:
        return State(u, pushing, {}), 0.0
    eta = viscosity.unregularized(rate)
    return State(u + pushed / eta, eta * p + pushing, {}), rate


def carried_over(state: State, source: Discretization, stokes: Stokes) -> State:
    """Return a state of the discretization `source` on that of `stokes`."""
    space = stokes.space
    if source.dim != space.dim or source.axisymmetric != space.axisymmetric:
        raise ValueError("the start must have the same dimension and symmetry as the flow")
    same = np.array_equal(source.corners, space.corners) and np.array_equal(
        source.velocity.of_cells, space.velocity.of_cells
    )
    if not space.anywhere(not same):
        return State(stokes.impose(state.u), state.p, dict(state.stresses))
    nodes = space.node_points[: space.velocity.owned]
    u = space.interpolate(transfer(source, nodes, lambda sites: sites.velocity(state.u)))
    vertices = space.node_points[space.vertices[: space.pressure.owned]]
    p = transfer(source, vertices, lambda sites: sites.pressure(state.p))
    stresses = {}
    for name, stress in state.stresses.items():
        means = np.vecdot(stress, source.weights[:, None]) / source.weights.sum(axis=1)[:, None]
        values = transfer(source, space.corners.mean(axis=1), partial(_of_cell, means))
        stresses[name] = values[:, :, None].repeat(space.weights.shape[1], axis=2)
    return State(stokes.impose(u), stokes.levelled(p), stresses)


def _of_cell(values: Array, sites: Sites) -> Array:
    return values[sites.cells]
