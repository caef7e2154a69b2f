"""The results of limit analysis, where a velocity has a pattern but no size."""

import dataclasses
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from accel.toolkit import Array, largest
from accel_flow.fem.energy import plastic_work
from accel_flow.fem.geometry import contract
from accel_flow.model.flow import Flow
from accel_flow.model.materials import Materials
from accel_flow.results.estimate import Estimator
from accel_flow.results.fields import Fields
from accel_flow.results.postprocessor import Postprocessor

if TYPE_CHECKING:
    from accel_flow.results.picture import Section

_MESH_FACTOR = 2.0  # Chosen on the cases of the `accuracy` benchmark
_AT_REST = 0.01  # Of the largest speed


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
    """The gap between the two bounds on the factor."""

    def gaps(self, fields: Fields) -> tuple[Array, Array]:
        """The stress is cut back to the yield stress, which it may not pass."""
        laws, square, rate = fields.materials, fields.square, np.sqrt(fields.square)
        stress = fields.smooth_stress @ fields.elements.barycentric.T
        size = np.maximum(np.sqrt(contract(stress, stress)), 1e-300)
        work = contract(stress, fields.strain) * np.minimum(laws.tau_s / size, 1)
        return laws.tau_s * rate - work, np.abs(laws.tau_s * rate - laws(square) * square)

    def scale(self, fields: Fields, dissipation: float) -> float:
        return dissipation

    def mesh_errors(
        self, fields: Fields, cells: Array, weights: Array, dissipation: float, scale: float
    ) -> Array:
        return _MESH_FACTOR * cells / scale

    def creep_work(self, fields: Fields, creep: Array) -> float:
        return fields.elements.integrate(creep)


class LimitPostprocessor(Postprocessor):
    """The results of a perfectly plastic flow."""

    fields_type, estimator = LimitFields, LimitEstimator()

    def quantities(self, fields: Fields) -> dict[str, Any]:
        """The factor on the loads is the work against the yield stress for unit work of the loads.

        That errs high, but by far less than the multiplier, which also carries the
        regularization's own stress.
        """
        figures, stokes = super().quantities(fields), fields.stokes
        if not stokes.loads.has_load_factor:
            return figures
        work = float(stokes.loads.work(fields.u)[0])
        factor = plastic_work(stokes, fields.materials, fields.u) / work
        if self._flow.duct is not None and self._flow.duct.flow_rate is None:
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
        """Nearly all is rigid at onset, and what moves is the answer."""
        return dataclasses.replace(
            section, title=f"{section.title} at onset", measure="speed over the largest",
            rigid=section.rigid * (section.speed < _AT_REST), zone="at rest",
        )  # fmt: skip


def _on_onset(flow: Flow, fields: Fields) -> Iterator[str]:
    if not fields.stokes.loads.has_load_factor:
        yield (
            "A velocity or a flow rate is given, so there is no factor to find. The "
            "pressures, forces and torques are those at which that motion begins."
        )
    for name, part in zip(flow.regions, fields.materials.parts[1:], strict=True):
        if not part.tau_s:
            yield (
                f'Region "{name}" has no yield stress, so at onset it resists nothing. '
                "For a solid, give it a yield stress a hundred times the fluid's."
            )
