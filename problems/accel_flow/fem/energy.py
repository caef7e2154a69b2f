"""The energy that a flow minimises among divergence-free velocities, and the velocities' norms."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

import accel
from accel.toolkit import Array
from accel_flow.fem.discretization import Discretization, contract
from accel_flow.fem.sliding import Sliding
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import extent
from accel_flow.model.materials import Materials


def strains(
    stokes: Stokes, materials: Materials, u: Array
) -> Iterator[tuple[Discretization | Sliding, Materials, Array]]:
    """Yield where work is done, with the laws there and their strain: Du, and then any slip."""
    yield stokes.space, materials, stokes.space.strain(u)
    if stokes.sliding and materials.wall:
        yield stokes.sliding, materials.wall, stokes.sliding.slip(u)


def energy(stokes: Stokes, materials: Materials, u: Array) -> float:
    """Return J(u): for a Bingham fluid, ∫ μ|Du|² + τ_s|Du|_ε − f·u, up to a constant."""
    stored = sum(
        place.integrate(laws.potential(contract(strain, strain)))
        for place, laws, strain in strains(stokes, materials, u)
    )
    return stored - _work(stokes, stokes.loads.fixed.total, u)


def energy_slope(
    stokes: Stokes, materials: Materials, u: Array, p: Array, drives: Array, direction: Array
) -> Callable[[float], float]:
    """Return t ↦ d/dt J(u + t·direction)."""
    space, direction = stokes.space, stokes.free_part(direction)
    changes = [
        space.strain(direction),
        *([stokes.sliding.change(direction)] if stokes.sliding else []),
    ]
    parts = [
        (place, laws, contract(strain, strain), contract(strain, change), contract(change, change))
        for (place, laws, strain), change in zip(
            strains(stokes, materials, u), changes, strict=True
        )
    ]
    # The pressure and the drives do no work on an admissible direction. Including them cancels
    # the work that the other forces do on the direction's rounding error.
    work = space.integrate(space.pressures(p) * space.trace(changes[0]))
    work += _work(stokes, stokes.loads.at(drives).total, direction)

    def slope(t: float) -> float:
        rises = (
            place.integrate(laws(np.maximum(a + t * (2 * b + t * c), 0)) * (b + t * c))
            for place, laws, a, b, c in parts
        )
        return sum(rises) - work

    return slope


def plastic_work(stokes: Stokes, materials: Materials, u: Array) -> float:
    """Return the work that u does against the yield stresses, without regularization."""
    return sum(
        place.integrate(laws.tau_s * np.sqrt(contract(strain, strain)))
        for place, laws, strain in strains(stokes, materials, u)
    )


def typical_rate(stokes: Stokes, u: Array, square: Array) -> float:
    """Return the root mean square of Du, with any slip as shear across the hydraulic diameter."""
    mean = stokes.space.mean(square)
    if stokes.sliding:
        slip = stokes.sliding.slip(u)
        mean += (
            stokes.sliding.integrate(contract(slip, slip)) / stokes.space.volume / stokes.diameter
        )
    return math.sqrt(mean)


def overload(stokes: Stokes, materials: Materials, u: Array) -> float:
    """Return the work of the load on u over the work against the yield stress.

    If this exceeds 1 for any divergence-free u, rest does not minimise the energy, and so the
    unregularized material flows.
    """
    if stokes.driven or not materials.plastic:
        return math.inf
    work, resistance = (
        _work(stokes, stokes.loads.fixed.total, u),
        plastic_work(stokes, materials, u),
    )
    return work / resistance if resistance else 0.0


def inner_product(space: Discretization, norm: str) -> accel.Space:
    """Return (u, v) for the norm "l2", and (Du, Dv) for "h1"."""
    size, length = space.width * space.velocity.owned, extent(space.mesh)

    def gram(u: Array) -> Array:
        mass = space.load(space.values(u))
        if norm == "l2":
            return mass
        # The trace of mass keeps the product definite for a rigid motion.
        return space.force(space.strain(u)) + 1e-9 / length**2 * mass

    return accel.Space(LinearOperator((size, size), gram, dtype=float), comm=space.comm)


def _work(stokes: Stokes, load: Array, u: Array) -> float:
    return float(stokes.space.total(load @ u))
