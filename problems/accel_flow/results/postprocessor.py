"""From a solved velocity to fields, an error, figures, notices and files."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from accel.toolkit import Array, anywhere, on_root
from accel_flow.meshes.sharing import part_of, scattered
from accel_flow.meshes.smoothing import true_shape
from accel_flow.model.regions import with_own_regions
from accel_flow.results.estimate import Estimate, Estimator
from accel_flow.results.fields import Fields
from accel_flow.results.notices import notices, on_epsilon, on_rates
from accel_flow.results.quantities import Exact, Quantities, main_results
from accel_flow.solvers.flow_map import FlowMap
from accel_flow.solvers.system import FlowSystem

if TYPE_CHECKING:
    from accel_flow.results.picture import Section


class Postprocessor:
    """The results of a viscoplastic flow. It keeps those of the velocity last asked about."""

    fields_type, estimator = Fields, Estimator()

    def __init__(self, system: FlowSystem, exact: Exact | None) -> None:
        self._system, self._flow, self._comm = system, system.flow, system.stokes.comm
        self._quantities = Quantities(system.flow, system.stokes, exact)
        self.forget()

    def forget(self) -> None:
        """Drop what is kept, as the map has moved on."""
        self._fields: Fields | None = None
        self._estimate: Estimate | None = None

    def fields(self, flow_map: FlowMap, u: Array) -> Fields:
        """Return the solution that has this velocity."""
        if self._fields is None or anywhere(self._comm, not np.array_equal(u, self._fields.u)):
            at, linear = flow_map.at(u.copy()), self._system.linear
            self._fields = self.fields_type.of(linear, at, flow_map.step.p, flow_map.epsilon.given)
            self._estimate = None
        return self._fields

    def estimate(self, fields: Fields) -> Estimate:
        """Return the error of what `fields` last returned."""
        if self._estimate is None:
            flow, cells = self._flow, fields.elements.engine.cells
            shape: Any = on_root(
                self._comm, lambda: true_shape(with_own_regions(flow), flow.round_walls)
            )
            smooth = scattered(self._comm, cells, lambda chosen: part_of(shape, chosen)[0])
            self._estimate = self.estimator(fields, smooth)
        return self._estimate

    def figures(self, fields: Fields) -> dict[str, Any]:
        """Return the quantities, any estimated error, and the notices."""
        figures, error = self.quantities(fields), self._wanted_estimate(fields)
        if error is not None:
            figures["estimated_error"] = error.total
        return figures | {"notices": notices(self._flow, fields, error, *self.own_notices(fields))}

    def write(self, fields: Fields, directory: Path) -> list[Path]:
        """Write the VTU file, the profiles and the picture. Every rank calls this."""
        from accel_flow.results import picture, tables, vtu  # Slow to import

        units, path = self._flow.units, directory / "flow.png"
        return [
            vtu.write_vtu(fields, self._wanted_estimate(fields), directory),
            *tables.write_profiles(self._flow, fields, directory),
            picture.write_picture(self.labelled(picture.cut(fields)), path, units, self._comm),
        ]

    def quantities(self, fields: Fields) -> dict[str, Any]:
        """Return the flow rates, forces and other numbers."""
        return self._quantities(fields)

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
