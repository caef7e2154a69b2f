"""The energy that a flow minimises among divergence-free velocities, and the velocities' norms."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

import accel
from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import extent
from accel_flow.model.viscosity import Viscosity


def energy(stokes: Stokes, viscosity: Viscosity, u: Array) -> float:
    """Return J(u): for a Bingham fluid, ∫ μ|Du|² + τ_s|Du|_ε − f·u, up to a constant."""
    strain = stokes.space.strain(u)
    stored = stokes.space.integrate(viscosity.potential(contract(strain, strain)))
    return stored - _work(stokes, u)


def energy_slope(
    stokes: Stokes, viscosity: Viscosity, u: Array, p: Array, direction: Array
) -> Callable[[float], float]:
    """Return t ↦ d/dt J(u + t·direction)."""
    space, direction = stokes.space, stokes.free_part(direction)
    strain, change = space.strain(u), space.strain(direction)
    a, b, c = contract(strain, strain), contract(strain, change), contract(change, change)
    # The pressure does no work on a divergence-free direction. Including it cancels the
    # work that the other forces do on the direction's rounding error.
    work = space.integrate(space.pressures(p) * space.trace(change)) + _work(stokes, direction)

    def slope(t: float) -> float:
        square = np.maximum(a + t * (2 * b + t * c), 0)
        return space.integrate(viscosity(square) * (b + t * c)) - work

    return slope


def overload(stokes: Stokes, viscosity: Viscosity, u: Array, square: Array) -> float:
    """Return the work of the load on u over the work against the yield stress.

    If this exceeds 1 for any divergence-free u, rest does not minimise the energy, and so the
    unregularized material flows. `square` is Du:Du.
    """
    if stokes.driven or not viscosity.tau_s:
        return math.inf
    resistance = viscosity.tau_s * stokes.space.integrate(np.sqrt(square))
    return _work(stokes, u) / resistance if resistance else 0.0


def inner_product(space: Discretization, norm: str) -> accel.Space:
    """Return (u, v) for the norm "l2", and (Du, Dv) for "h1"."""
    size, length = space.dim * space.velocity.owned, extent(space.mesh)

    def gram(u: Array) -> Array:
        mass = space.load(space.values(u))
        if norm == "l2":
            return mass
        # The trace of mass keeps the product definite for a rigid motion.
        return space.force(space.strain(u)) + 1e-9 / length**2 * mass

    return accel.Space(LinearOperator((size, size), gram, dtype=float), comm=space.comm)


def _work(stokes: Stokes, u: Array) -> float:
    return float(stokes.space.total(stokes.load @ u))
