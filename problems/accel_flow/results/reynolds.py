"""The Reynolds number ρ·U·D/η, with the hydraulic diameter and the viscosity at a rate of 8U/D."""

import numpy as np

from accel.toolkit import Array, total
from accel_flow.meshes.sharing import broadcast
from accel_flow.meshes.surface import parts_of
from accel_flow.model.conditions import Opening, Wall
from accel_flow.model.flow import Flow, weight_along
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.fields import Fields

_ALIKE = 1.05  # Of the widest bore's hydraulic diameter to the narrowest one's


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


def unequal_bores(flow: Flow, fields: Fields) -> float | None:
    """Return the largest 8ρV²/τ in a duct's separate bores, or None unless they differ in size."""
    elements, facets = fields.elements, fields.stokes.facets
    walls = np.zeros(len(elements.weights))
    for patch in fields.stokes.patches:
        if isinstance(patch.condition, Wall):
            np.add.at(walls, facets.cells[patch.facets], facets.weights[patch.facets].sum(axis=1))
    flux = np.vecdot(
        elements.weights, elements.values(fields.velocity)[:, -1].reshape(elements.weights.shape)
    )
    cells = elements.on_whole_mesh(np.column_stack([elements.weights.sum(axis=1), walls, flux]))
    gradient = 4 * abs(duct_state(flow, fields)[1]) / fields.stokes.diameter

    def largest() -> float | None:
        areas, perimeters, rates = (np.bincount(parts_of(flow.mesh), own) for own in cells.T)
        if len(areas) == 1 or (sizes := areas / perimeters).max() <= _ALIKE * sizes.min():
            return None
        return float(8 * (flow.density or 0) * np.max((rates / areas) ** 2 / sizes) / gradient)

    return broadcast(fields.comm, largest) if gradient else None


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
