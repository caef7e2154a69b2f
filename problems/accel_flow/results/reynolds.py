"""The Reynolds number ρ·U·D/η, with the hydraulic diameter and the viscosity at a rate of 8U/D."""

import numpy as np

from accel.toolkit import Array, total
from accel_flow.model.conditions import Opening, Wall
from accel_flow.model.flow import Flow, weight_along
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.fields import Fields


def reynolds(fields: Fields, densities: Array) -> float:
    """Return the number for these densities of the fluids. Several count by their volumes."""
    elements, diameter, speed = fields.elements, fields.stokes.diameter, _speed(fields)
    if not speed:
        return 0.0
    rate, everywhere = 8 * speed / diameter / ROOT2, np.ones_like(elements.weights)
    viscosity = elements.mean(
        everywhere * fields.materials.column(lambda f: f.unregularized(rate) / 2)
    )
    density = elements.mean(everywhere * densities[elements.regions, None])
    return float(density * speed * diameter / viscosity)


def duct_state(flow: Flow, fields: Fields) -> tuple[float, float]:
    """Return a duct's mean speed and mean wall stress, with their signs."""
    assert flow.duct is not None
    elements, given = fields.elements, flow.duct.pressure_gradient
    gradient = float(fields.multipliers[-1]) if given is None else given
    speed = elements.mean(elements.values(fields.velocity)[:, -1])
    return speed, (gradient + weight_along(flow)) * fields.stokes.diameter / 4


def _speed(fields: Fields) -> float:
    """Return the largest mean speed: in the whole, through an opening, or of a wall."""
    elements, facets = fields.elements, fields.stokes.facets
    speeds = [elements.mean(np.linalg.norm(elements.values(fields.velocity), axis=1))]
    fluid = facets.velocity(fields.velocity)
    for patch in fields.stokes.patches:
        weights, own = facets.weights[patch.facets], fluid[patch.facets]
        if isinstance(patch.condition, Wall):
            own = patch.values(facets.points[patch.facets].reshape(-1, elements.dim)).reshape(
                own.shape
            )
        if isinstance(patch.condition, Opening | Wall) and (
            area := total(elements.comm, weights.sum())
        ):
            speeds.append(
                total(elements.comm, np.vdot(weights, np.linalg.norm(own, axis=2))) / area
            )
    return float(max(speeds))
