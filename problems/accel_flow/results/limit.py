"""The results of limit analysis, where a velocity has a pattern but no size."""

import dataclasses
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from accel.toolkit import Array, largest, total
from accel_flow.fem.energy import plastic_work
from accel_flow.fem.geometry import contract
from accel_flow.fem.recovery import fitted
from accel_flow.model.flow import Flow
from accel_flow.model.materials import Materials
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.error.defects import quadrature_defect
from accel_flow.results.error.estimate import Estimate, Estimator, dissipation
from accel_flow.results.error.linearization import Perturbation
from accel_flow.results.error.locking import hidden_corners
from accel_flow.results.fields import Fields, moves_rigidly
from accel_flow.results.numbers import Key
from accel_flow.results.postprocessor import Postprocessor
from accel_flow.results.quantities import Quantities
from accel_flow.results.wall_stress import extremes, wall_stresses

if TYPE_CHECKING:
    from accel_flow.results.pictures.section import Section

_MESH_FACTOR, _EXCESS_FACTOR = 2.0, 3.0  # Chosen on ducts of known Cheeger constant
_RUNAWAY = 1.001  # The whole dissipation over the plastic one


class LimitFields(Fields):
    """The mode in which a material begins to move."""

    has_zones_to_resolve = False

    @cached_property
    def velocity(self) -> Array:
        """The velocity over its largest speed."""
        speeds = np.linalg.norm(self.u.reshape(-1, self.elements.width), axis=1)
        return self.u / largest(self.comm, speeds)

    @property
    def actual_velocity(self) -> Array:
        """At onset the material is still at rest."""
        return np.zeros_like(self.u)

    def _usual_rate(self, rates: Array) -> float:
        """Lines of slip would make the rate at which the work is done unbounded."""
        return self.elements.mean(rates)

    def _is_rigid(self, laws: Materials, stress: Array, strain: Array, marks: Array) -> Array:
        """The stress never passes yield, so the strain rate alone decides."""
        return np.asarray(marks[:, 0] < 1, float)


class LimitEstimator(Estimator):
    """The gap between the two bounds on the factor. The motion is its own adjoint."""

    @cached_property
    def estimate(self) -> Estimate:
        """The stress is cut back to the yield stress, which it may not pass."""
        fields, elements = self.fields, self.fields.elements
        if moves_rigidly(fields) or not (power := self._power()):
            return Estimate(0.0, 0.0, 0.0, 0.0, np.zeros(len(fields.square)))
        laws, square, rate = fields.materials, fields.square, np.sqrt(fields.square)
        stress = fields.smooth_stress @ elements.barycentric.T
        size = np.maximum(np.sqrt(contract(stress, stress)), 1e-300)
        work = contract(stress, fields.strain) * np.minimum(laws.tau_s / size, 1)
        creep = np.abs(laws.tau_s * rate - laws(square) * square)
        cells = _MESH_FACTOR * np.vecdot(laws.tau_s * rate - work - creep, elements.weights).clip(0)
        cells += np.abs((quadrature_defect(fields) * fitted(elements, fields.strain)).sum((1, 2)))
        cells += _EXCESS_FACTOR * _unyielding(fields) + hidden_corners(fields)
        cells *= self.away_from_jumps / power
        # A faster motion has the same stress, so a sliver counts only by the loads' work on it.
        # The pressure's is unbounded at slip lines, and is taken as that of a pipe.
        still = 0 * fields.u
        adjoint = Perturbation(
            still, still, 0 * fields.gauge, np.zeros(0), fields.strain, 0 * fields.stress, 0.0
        )
        motion = elements.values(fields.u)
        motion /= np.maximum(np.linalg.norm(motion, axis=1, keepdims=True), 1e-300)
        push = (
            4
            * min(part.tau_s or np.inf for part in laws.parts)
            / ROOT2
            / fields.stokes.diameter
            * motion
        )
        shape, doubt = self.shape.weighted(adjoint, push + fields.load.density)
        mesh = float(total(fields.comm, cells.sum()))
        return Estimate(
            mesh, shape / power, doubt / power, elements.integrate(creep) / power, cells
        )

    def errors(self) -> dict[Key, float]:
        """Each load is as wrong as the factor, for its kind. Nothing moves yet."""
        loads = [key for key in self.values if "flow_rate" not in key[:2] and key[0] != "probes"]
        errors = {key: self.estimate.total * self.scale(key) for key in loads}
        for name, wall in wall_stresses(self.fields).items():
            for which, (_, doubt) in extremes(wall, self.fields).items():
                errors["wall_shear_stress", name, which] += doubt
        return errors

    def _power(self) -> float:
        """Return the power of the loads that are scaled, which may also lift a weight."""
        fields, loads = self.fields, self.fields.stokes.loads
        lifting = total(fields.comm, loads.fixed.total @ fields.u) if loads.has_load_factor else 0
        return abs(dissipation(fields) - float(lifting))


class LimitPostprocessor(Postprocessor):
    """The results of a perfectly plastic flow."""

    fields_type = LimitFields

    def estimator_type(self, fields: Fields) -> type[Estimator]:
        """Return the estimator of the factor, whatever the motion."""
        return LimitEstimator

    def obstacle(self, fields: Fields) -> str | None:
        """With the weight held, the motion may run away until the trace of viscosity stops it."""
        plastic = plastic_work(fields.stokes, fields.materials, fields.u)
        if fields.stokes.constitutive.holds_weight and dissipation(fields) > _RUNAWAY * plastic:
            return "the weight alone moves the material, whatever the factor on the other loads"
        return None

    def quantities(self, quantities: Quantities, fields: Fields) -> dict[str, Any]:
        """The factor on the loads is the work against the yield stress for unit work of the loads.

        That errs high, but by far less than the multiplier, which also carries the
        regularization's own stress.
        """
        figures, loads, duct = quantities(fields), fields.stokes.loads, quantities.flow.duct
        if not loads.has_load_factor:
            return figures
        work = plastic_work(fields.stokes, fields.materials, fields.u)
        work -= float(total(fields.comm, loads.fixed.total @ fields.u))
        factor = work / float(loads.work(fields.u)[0])
        if duct is not None and duct.flow_rate is None:
            figures["duct"]["pressure_gradient"] *= factor
        return figures | {"onset_factor": factor}

    def main_results(self) -> list[str]:
        return (
            ["onset_factor"]
            if self._system.stokes.loads.has_load_factor
            else super().main_results()
        )

    def own_notices(self, fields: Fields) -> tuple[Iterable[str], Iterable[str]]:
        return (), _on_onset(self._flow, fields)

    def labelled(self, section: "Section") -> "Section":
        """The first motion has a pattern, but no size."""
        layers = dict(section.layers)
        layers["flow"] = layers["flow"]._replace(
            values=section.speed, label="speed over the largest",
            caption="The pattern of the first motion.",
        )  # fmt: skip
        if (rates := layers.get("shear-rate")) is not None:
            relative = rates.values / np.nanmax(rates.values)
            layers["shear-rate"] = rates._replace(
                values=relative, label="shear rate over the largest"
            )
        title = ", ".join(filter(None, [section.title, "at onset"]))
        return dataclasses.replace(section, title=title, layers=layers)


def _unyielding(fields: Fields) -> Array:
    """Return the work that a slip line might save beside each wall, where stress is above yield.

    A coarse mesh lets a plug slide whole, with no strain to show that it should break.
    """
    sliding, count = fields.stokes.sliding, len(fields.square)
    if sliding is None:
        return np.zeros(count)
    most, stress = fields.materials.tau_s[sliding.cells], fields.smooth_stress[sliding.cells]
    excess = (np.sqrt(contract(stress, stress)) / np.where(most > 0, most, np.inf) - 1).clip(0)
    slip = np.linalg.norm(sliding.slip(fields.u), axis=1)
    work = excess.mean(axis=1) ** 2 * most[:, 0] * np.vecdot(slip, sliding.weights)
    return np.bincount(sliding.cells, work, count).astype(float)


def _on_onset(flow: Flow, fields: Fields) -> Iterator[str]:
    if not fields.stokes.loads.has_load_factor:
        yield (
            "A velocity or a flow rate is given, so there is no factor to find. The "
            "pressures, forces and torques are those at which that motion begins."
        )
    elif fields.multipliers[0] < 0:
        yield (
            "The weight alone moves the material this way. The factor is negative, as the other "
            "loads must be reversed to hold it."
        )
    for name, part in zip(flow.regions, fields.materials.parts[1:], strict=True):
        if not part.tau_s:
            yield (
                f'Region "{name}" has no yield stress, so at onset it resists nothing. '
                "For a solid, give it a yield stress a hundred times the fluid's."
            )
