"""A line behind the core's protocols, so that it can be solved, swept and reported as a flow is."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import accel
from accel.toolkit import Report, on_root, save_figure, world
from accel_flow.hydraulics.line import PARTS, LineHydraulics
from accel_flow.model.line import Line
from accel_flow.model.options import Options
from accel_flow.model.units import Unit
from accel_flow.report import line as report

_OTHER_DATUM = (
    "Of this run and the one before, one has gauge pressures and the other absolute ones. To "
    "compare them, give both in the same way."
)


class LineOperator:
    """Maps any flow rate to the line's own. The sections' laminar flows are separate solves."""

    def __init__(self, line: Line, options: Options) -> None:
        self.line, self._hydraulics = line, LineHydraulics(line, options)
        self._accuracy = options.accuracy
        self._flow_rate: float | None = None
        self._failure = ""
        self._notices: list[str] = []

    def __call__(self, flow_rate: float) -> float:
        if self._flow_rate is None:
            try:
                self._flow_rate = self._hydraulics.settled_flow_rate()
            except ArithmeticError as error:
                self._failure = str(error)
                raise
        return self._flow_rate

    def next_stage(self, result: accel.Result) -> accel.Result:
        """Give a failure by its cause alone, as the map is none of the user's."""
        has_failed = self._failure and self._flow_rate is None
        return dataclasses.replace(result, message=self._failure) if has_failed else result

    def initial_guess(self) -> float:
        """Return the flow rate, if it is given."""
        return float(self.line.flow_rate or 0.0)

    def accelerator(self) -> accel.Accelerator:
        """There is nothing to accelerate."""
        return accel.Picard()

    def start_from(self, earlier: "LineOperator", flow_rate: float) -> None:
        """Keep what another line has solved, as far as it holds."""
        self._hydraulics.take_over(earlier._hydraulics)
        self._notices = [_OTHER_DATUM] * (earlier.line.atmosphere != self.line.atmosphere)

    def quantities(self, flow_rate: float) -> dict[str, Any]:
        """Return the pump's figures and each section's, or none if a section was not solved."""
        return {} if self._flow_rate is None else dict(self._quantities)

    @cached_property
    def _quantities(self) -> dict[str, Any]:
        found = self._hydraulics.quantities()
        return found | {"notices": [*self._notices, *found["notices"]]}

    def results(self) -> list[str]:
        """Return the name of the drive that was not given."""
        return ["flow_rate" if self.line.flow_rate is None else "pump_pressure"]

    def units(self) -> dict[str, Unit]:
        """Return the unit in which to show each quantity."""
        units = {key: self.line.unit(kind) for key, kind in report.KINDS.items()}
        parts = {
            f"sections {k} {key}": units[key]
            for k in range(len(self.line.sections))
            for key in PARTS
        }
        return units | parts | {"range": units[self.results()[0]]}

    def quantity_label(self, name: str) -> str:
        """Return the name of a quantity or of a key in words."""
        return report.label_in(self.line, name)

    def report_content(self, result: accel.Result | None, quantities: Mapping[str, Any]) -> Report:
        """Return the summary and the page."""
        return report.line_report(self.line, quantities, result is not None, self._accuracy)

    def write(self, flow_rate: float, directory: Path) -> list[Path]:
        """Draw the pressure along the line."""
        from accel_flow.results.pictures.line import pressure_along  # Slow to import

        if not (found := self.quantities(flow_rate)):
            return []
        path, caption = (
            Path(directory) / "pressure.png",
            "The pressure along the line.",
        )
        on_root(world(), lambda: save_figure(pressure_along(self.line, found), path, caption))
        return [path]
