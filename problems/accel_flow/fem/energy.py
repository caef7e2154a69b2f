"""The energy that a flow minimises among divergence-free velocities, and the velocities' norms."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

import accel
from accel.toolkit import Array, total
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.geometry import contract
from accel_flow.fem.sliding import Sliding
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms.term import Iterate
from accel_flow.meshes.mesh import extent
from accel_flow.model.materials import Materials


def strains(
    stokes: Stokes, materials: Materials, u: Array
) -> Iterator[tuple[Discretization | Sliding, Materials, Array]]:
    """Yield where work is done, with the laws there and their strain: Du, and then any slip."""
    yield stokes.elements, materials, stokes.elements.strain(u)
    if stokes.sliding and materials.wall:
        yield stokes.sliding, materials.wall, stokes.sliding.slip(u)


def energy(stokes: Stokes, at: Iterate) -> float:
    """Return J(u): for a Bingham fluid, ∫ μ|Du|² + τ_s|Du|_ε − f·u, up to a constant."""
    return sum(term.energy(at) for term in stokes.terms)


def energy_slope(
    stokes: Stokes, at: Iterate, p: Array, direction: Array
) -> Callable[[float], float]:
    """Return t ↦ d/dt J(u + t·direction)."""
    elements, w = stokes.elements, stokes.free_part(direction)
    strain = elements.strain(w)
    slopes = [term.energy_slope(at, w, strain) for term in stokes.terms]
    # The pressure does no work on an admissible direction. Including it cancels the work that the
    # other forces do on the direction's rounding error.
    work = elements.integrate(elements.pressures(p) * elements.trace(strain))
    return lambda t: sum(slope(t) for slope in slopes) - work


def plastic_work(stokes: Stokes, materials: Materials, u: Array) -> float:
    """Return the work that u does against the yield stresses, without regularization."""
    return sum(
        place.integrate(laws.tau_s * np.sqrt(contract(strain, strain)))
        for place, laws, strain in strains(stokes, materials, u)
    )


def typical_rate(stokes: Stokes, u: Array, square: Array) -> float:
    """Return the root mean square of Du, with any slip as shear across the hydraulic diameter."""
    mean = stokes.elements.mean(square)
    if stokes.sliding:
        slip = stokes.sliding.slip(u)
        mean += (
            stokes.sliding.integrate(contract(slip, slip))
            / stokes.elements.volume
            / stokes.diameter
        )
    return math.sqrt(mean)


def load_ratio(stokes: Stokes, materials: Materials, u: Array) -> float:
    """Return the work of the load on u over the work against the yield stress.

    If this exceeds 1 for any divergence-free u, rest does not minimise the energy, and so the
    unregularized material flows.
    """
    if stokes.driven or not materials.plastic:
        return math.inf
    work, resistance = (
        float(total(stokes.comm, stokes.source @ u)),
        plastic_work(stokes, materials, u),
    )
    return work / resistance if resistance else 0.0


def inner_product(elements: Discretization, norm: str) -> accel.Space:
    """Return (u, v) for the norm "l2", and (Du, Dv) for "h1"."""
    size, length = elements.width * elements.velocity.owned, extent(elements.mesh)

    def gram(u: Array) -> Array:
        mass = elements.load(elements.values(u))
        if norm == "l2":
            return mass
        # The trace of mass keeps the product definite for a rigid motion.
        return elements.force(elements.strain(u)) + 1e-9 / length**2 * mass

    return accel.Space(LinearOperator((size, size), gram, dtype=float), comm=elements.comm)
