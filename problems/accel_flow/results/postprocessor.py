"""From a solved velocity to fields, an error, figures, notices and files."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from accel.toolkit import Array, anywhere, on_root
from accel_flow.meshes.doubt import NO_DOUBT, Doubt, doubt_of
from accel_flow.meshes.sharing import part_of, scattered
from accel_flow.meshes.smoothing import true_shape
from accel_flow.model.flow import Flow
from accel_flow.model.regions import with_own_regions
from accel_flow.model.uncertain import uncertain_in
from accel_flow.results.error.estimate import Estimate, Estimator
from accel_flow.results.error.notices import on_unsure_numbers
from accel_flow.results.error.rest import Onset, creep, estimate_of_rest
from accel_flow.results.error.rigid import RigidMotionEstimator
from accel_flow.results.error.shape import ShapeErrors
from accel_flow.results.error.uncertainty import uncertainties
from accel_flow.results.error.unseen import above_ambient
from accel_flow.results.fields import Fields, moves_rigidly, rests
from accel_flow.results.notices import notices, on_epsilon, on_rates
from accel_flow.results.numbers import Key, flattened, shaped_like
from accel_flow.results.quantities import Exact, Quantities, main_results
from accel_flow.solvers.flow_map import FlowMap
from accel_flow.solvers.system import FlowSystem

if TYPE_CHECKING:
    from accel_flow.results.pictures.section import Section


class Postprocessor:
    """The results of a viscoplastic flow. It keeps those of the velocity last asked about.

    Attributes:
        onset: That of the same flow, if it has been found.
        unsettled: The relative error that the run's last residual suggests.
    """

    fields_type = Fields

    def __init__(
        self, system: FlowSystem, exact: Exact | None, doubt: Doubt | None, drive_only: bool
    ) -> None:
        """`doubt` is that of the mesh from which this one was adapted, on the first rank."""
        self._system, self._flow, self._comm = system, system.flow, system.stokes.comm
        self._quantities, self._doubt = Quantities(system.flow, system.stokes, exact), doubt
        self.onset: Onset | None = None
        self._drive_only = drive_only
        self.forget()

    def forget(self) -> None:
        """Drop what is kept, as the map has moved on."""
        self._fields: Fields | None = None
        self._estimator: Estimator | None = None
        self.unsettled = 0.0

    def fields(self, flow_map: FlowMap, u: Array) -> Fields:
        """Return the solution that has this velocity."""
        if self._fields is None or anywhere(self._comm, not np.array_equal(u, self._fields.u)):
            at, linear = flow_map.at(u.copy()), self._system.linear
            self._fields = self.fields_type.of(linear, at, flow_map.step.p, flow_map.epsilon.given)
            self._estimator = None
        return self._fields

    def estimate(self, fields: Fields) -> Estimate:
        """Return the error of what `fields` last returned."""
        if rests(fields):
            found = estimate_of_rest(fields, self.onset)
            return found if found.mesh else self._estimator_of(fields).without_strain()
        found = self._estimator_of(fields).estimate
        return dataclasses.replace(found, iteration=max(found.iteration, self.unsettled))

    def figures(self, fields: Fields) -> dict[str, Any]:
        """Return the quantities, any errors and uncertainties, and the notices."""
        figures, estimate = self.quantities(self._quantities, fields), self._wanted_estimate(fields)
        onset = self.onset if rests(fields) else None
        if onset is not None:
            figures["onset_factor"] = onset.factor
        found = notices(self._flow, fields, estimate, onset, *self.own_notices(fields))
        if estimate is not None:
            estimator = self._estimator_of(fields)
            errors = estimator.errors()
            if not rests(fields):
                iterated = above_ambient(fields, estimator.values)
                for key in errors:
                    errors[key] += self.unsettled * abs(iterated[key]) * bool(errors[key])
                accuracy = self._system.options.accuracy or self._flow.accuracy
                found += on_unsure_numbers(estimator, errors, self.main_results(), accuracy)
            else:
                motion = [key for key in errors if key[0] in ("flow_rate", "duct", "probes")]
                unknown = dict.fromkeys(motion, math.inf)
                errors |= unknown if estimate.mesh else creep(fields, motion)
                errors["onset_factor",] = onset.error if onset else 0.0
            figures |= {"estimated_error": estimate.total, "errors": shaped_like(figures, errors)}
        if uncertain_in(self._flow):
            try:
                scatter = uncertainties(self._system.linear, self._flow, fields, self._numbers)
                scatter |= {("onset_factor",): onset.uncertainty} if onset else {}
                figures["uncertainty"] = shaped_like(figures, scatter)
            except (ArithmeticError, ValueError) as error:
                found.append(f"The uncertainty could not be found: {error}.")
        return figures | {"notices": found}

    def write(self, fields: Fields, directory: Path) -> list[Path]:
        """Write the VTU file, the tables and the pictures. Every rank calls this."""
        from accel_flow.results import tables, vtu  # Slow to import
        from accel_flow.results.pictures import drawing, section, walls

        along = tables.along_walls(fields)
        paths = [
            vtu.write_vtu(fields, self._wanted_estimate(fields), directory),
            *tables.write_profiles(self._flow, fields, directory),
            *tables.write_walls(fields, along, directory),
        ]
        shown = self.labelled(section.cut(fields, self._flow.units))
        for name, layer in shown.layers.items():
            paths.append(directory / f"{name}.png")
            on_root(self._comm, functools.partial(drawing.write_layer, shown, layer, paths[-1]))
        if along:
            paths.append(directory / "wall-shear-stress.png")
            on_root(
                self._comm, lambda: walls.write_wall_stress(self._flow, along, shown, paths[-1])
            )
        return paths

    def quantities(self, quantities: Quantities, fields: Fields) -> dict[str, Any]:
        """Return the flow rates, forces and other numbers."""
        return quantities(fields)

    def estimator_type(self, fields: Fields) -> type[Estimator]:
        """Return what estimates this solution's errors."""
        return RigidMotionEstimator if moves_rigidly(fields) else Estimator

    def obstacle(self, fields: Fields) -> str | None:
        """Return why a solution answers nothing, if it does not."""
        return None

    def main_results(self) -> list[str]:
        """Return the names of the numbers that answer the flow's question."""
        return main_results(self._flow, self._system.stokes)

    def own_notices(self, fields: Fields) -> tuple[Iterable[str], Iterable[str]]:
        """Return the notices of the constitutive model: on its regularization, and the rest."""
        return on_epsilon(fields), on_rates(self._flow, fields)

    def labelled(self, section: "Section") -> "Section":
        """Return a picture's content as the constitutive model would have it read."""
        return section

    def _wanted_estimate(self, fields: Fields) -> Estimate | None:
        return self.estimate(fields) if self._system.options.estimate_error else None

    def _numbers(self, flow: Flow, fields: Fields) -> dict[Key, float]:
        own = self._quantities if flow is self._flow else Quantities(flow, fields.stokes, None)
        return flattened(self.quantities(own, fields))

    def _estimator_of(self, fields: Fields) -> Estimator:
        if self._estimator is None:
            shape, values = self._shape_errors(fields), self._numbers(self._flow, fields)
            self._estimator = self.estimator_type(fields)(
                self._system.linear,
                fields,
                shape,
                self._quantities.probes,
                values,
                self._drive_only,
            )
        return self._estimator

    def _shape_errors(self, fields: Fields) -> ShapeErrors:
        flow = self._flow

        def whole() -> tuple[Any, Array]:
            shape = true_shape(with_own_regions(flow), flow.round_walls)
            doubt = self._doubt or (
                doubt_of(shape, flow.mesh.bends is None) if flow.round_walls else NO_DOUBT
            )
            return shape, doubt.of_cells(shape, flow.axisymmetric)

        found: Any = on_root(self._comm, whole)
        meant, doubted = scattered(
            self._comm,
            fields.elements.engine.cells,
            lambda cells: (part_of(found[0], cells)[0], found[1][cells]),
        )
        return ShapeErrors(fields, meant, doubted)
