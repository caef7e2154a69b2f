"""The errors of pressures and forces that no adjoint solution sees."""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from accel.toolkit import Array, total
from accel_flow.results.error.shape import ShapeErrors
from accel_flow.results.fields import Fields, moves_rigidly, rests
from accel_flow.results.forces import unseen_pressures
from accel_flow.results.numbers import Key

_NONE = 1e-6  # Of the whole boundary, an area that is none, as on an axis
_WHOLLY_UNSURE = 0.1  # Of the pressure, for a part that a term adds; see the drawn flow 40.


def unseen_errors(
    fields: Fields, shape: ShapeErrors, pressures: Collection[Key]
) -> Iterator[tuple[Key, float]]:
    """Yield what to add to the errors of the forces, and of these mean `pressures`."""
    stokes, unseen, lost = fields.stokes, unseen_pressures(fields), shape.lost_loads()
    added, whole = _of_added_pressure(fields), total(stokes.comm, stokes.facets.weights.sum())
    weights = lost_weights(fields, shape) if rests(fields) or moves_rigidly(fields) else {}
    for name, chosen in stokes.boundary.groups.items():
        sums = [unseen[chosen].sum(), stokes.facets.weights[chosen].sum(), *lost[chosen].sum(0)]
        force, area, *loads = np.abs(total(stokes.comm, np.array(sums)))
        if ("mean_pressure", name) in pressures and area > _NONE * whole:
            yield ("mean_pressure", name), force / area + added
        for axis, load in enumerate(loads):
            if not (stokes.elements.axisymmetric and axis):  # Those forces cancel round the axis.
                yield ("force", name, axis), load + (weights[name][:, axis].sum() if weights else 0)


def above_ambient(fields: Fields, values: Mapping[Key, float]) -> dict[Key, float]:
    """Return the values without the ambient pressure's part, which no iteration gets wrong."""
    facets, found = fields.stokes.facets, dict(values)
    areas = fields.elements.frame.whole((facets.normals * facets.weights[..., None]).sum(axis=1))
    if fields.elements.axisymmetric:
        areas[:, 1:] = 0
    for name, chosen in fields.stokes.boundary.groups.items():
        facing = total(fields.comm, areas[chosen].sum(axis=0))
        shares: dict[Key, float] = {("force", name, axis): own for axis, own in enumerate(facing)}
        for key, share in (shares | {("mean_pressure", name): 1.0}).items():
            if key in found:
                found[key] -= float(share * fields.ambient)
    return found


def lost_weights(fields: Fields, shape: ShapeErrors) -> dict[str, Array]:
    """Return `ShapeErrors.lost_weights` for each boundary, as [flat facets or doubt, axis]."""
    lost, groups = shape.lost_weights(), fields.stokes.boundary.groups
    if fields.elements.axisymmetric:
        lost[..., 1:] = 0
    return {
        name: np.abs(total(fields.comm, lost[:, own].sum(axis=1))) for name, own in groups.items()
    }


def _of_added_pressure(fields: Fields) -> float:
    """Return the error of what terms add to the pressure, which is of a higher order than that."""
    added = abs(sum(term.mean_pressure(fields.iterate) for term in fields.stokes.terms))
    usual = math.sqrt(fields.elements.mean(fields.elements.pressures(fields.gauge) ** 2))
    return added and added * min(added / (_WHOLLY_UNSURE * usual), 1)
