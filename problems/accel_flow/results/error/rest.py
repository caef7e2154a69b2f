"""Whether a material that one mesh shows at rest is truly so."""

import math
from typing import NamedTuple

import numpy as np

from accel.toolkit import anywhere, total
from accel_flow.fem.geometry import contract
from accel_flow.meshes.mesh import extent
from accel_flow.meshes.surface import surface_of
from accel_flow.results.error.estimate import Estimate
from accel_flow.results.fields import Fields
from accel_flow.results.forces import facet_forces
from accel_flow.results.numbers import Key

_SURELY_BELOW = 0.98  # Of the yield stress


class Onset(NamedTuple):
    """The factor on the loads at which the material begins to move, with its error."""

    factor: float
    error: float
    uncertainty: float

    @property
    def rests(self) -> bool:
        """Whether the loads are surely too weak."""
        return self.factor - 2 * self.error > 1

    @property
    def flows(self) -> bool:
        """Whether they are surely strong enough."""
        return self.factor + self.error < 1


def estimate_of_rest(fields: Fields, onset: Onset | None) -> Estimate:
    """Return no error if rest is sure, and else an error of 1. Without an onset, stress decides."""
    rates = np.vecdot(np.sqrt(fields.square), fields.elements.weights)
    if onset.rests if onset else _is_below_yield(fields):
        return Estimate(0.0, 0.0, 0.0, 0.0, np.zeros_like(rates))
    # Creep is fastest where the material is nearest to yielding.
    return Estimate(1.0, 0.0, 0.0, 0.0, rates / total(fields.comm, rates.sum()))


def creep(fields: Fields, keys: list[Key]) -> dict[Key, float]:
    """Return what ε may add to these velocities and flow rates of a plug that its walls carry.

    At rest there is none, as those are reported as zero.
    """
    elements = fields.elements
    speed = math.sqrt(2 * elements.mean(fields.square)) * extent(elements.mesh) * fields.yields
    area = float(total(fields.comm, fields.stokes.facets.weights.sum()))
    sizes = {"probes": 1.0, "flow_rate": elements.volume if elements.frame.duct else area}
    return {key: speed * sizes.get(str(key[1] if key[0] == "duct" else key[0]), 0) for key in keys}


def _is_below_yield(fields: Fields) -> bool:
    """Tell whether the stress that balances the loads is below yield everywhere."""
    elements, facets = fields.elements, fields.stokes.facets
    most = _SURELY_BELOW * fields.materials.tau_s
    stress = np.sqrt(contract(fields.smooth_stress, fields.smooth_stress))
    # A cell's stress stays below yield by stopping short of the wall, but the reactions cannot.
    forces, at_wall = facet_forces(fields).force, most[facets.cells, 0]
    if (sliding := fields.stokes.sliding) and (laws := fields.materials.wall):
        own = np.minimum(at_wall[sliding.chosen], _SURELY_BELOW * laws.tau_s[:, 0])
        at_wall[sliding.chosen] = np.where(own > 0, own, at_wall[sliding.chosen])
    forces -= (facets.weights[..., None] * facets.normals).sum(axis=1) * fields.ambient
    normals, areas = (
        elements.frame.widened(surface_of(elements.mesh).normals),
        facets.weights.sum(axis=1),
    )
    shear = forces - normals * np.vecdot(forces, normals)[:, None]
    if elements.axisymmetric:  # Radial forces are not reported.
        shear[np.abs(normals[:, 0]) > 1e-6] = 0
    slipping = math.sqrt(2) * np.linalg.norm(shear, axis=1) > at_wall * areas
    return not anywhere(elements.comm, (stress >= most).any() or (slipping & (areas > 0)).any())
