"""The pressures along a line, from the friction and the weight in each section."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.hydraulics import friction
from accel_flow.hydraulics.curve import root
from accel_flow.hydraulics.friction import LAMINAR, TURBULENT, Conduit, FrictionMethod
from accel_flow.hydraulics.notices import in_section, on_line, on_roughness
from accel_flow.hydraulics.nudges import Nudge, errors_of, nudges
from accel_flow.hydraulics.runs import PipeFriction, SolvedFriction, friction_of
from accel_flow.hydraulics.scatter import nudges_near_rest, scatter
from accel_flow.model.line import GRAVITY, Fitting, Line, Straight, place_of
from accel_flow.model.options import Options
from accel_flow.model.rheology import stresses

TOTALS = "pump_pressure", "flow_rate", "restart_pressure", "power"
PARTS = "pressure_loss", "pressure", "equivalent_density"

_MOST_ROUNDS = 40
_ROUGH, _FINE = 3e-2, 1e-2  # Accuracies
_LEAST_ERROR = 1e-6  # Of a pipe's tabulated curve
_ROUNDING = 1e-10  # Of the weight and the friction, where they cancel as in a flow by gravity
_TURBULENT_FITTING = 2100.0  # Below this Reynolds number, a fitting loses more than is tabulated.


class LineHydraulics:
    """Sections of one kind share their laminar flows."""

    def __init__(self, line: Line, options: Options) -> None:
        self.line, self._options = line, options
        self._runs = [own for own in line.sections if isinstance(own, Straight)]
        self._frictions: dict[str, PipeFriction | SolvedFriction] = {}
        for run in self._runs:
            if run.kind not in self._frictions:
                self._frictions[run.kind] = friction_of(run, options)

    def take_over(self, earlier: "LineHydraulics") -> None:
        """Keep the laminar flows of another line that hold for this one too."""
        has_same_fluid = repr(earlier.line.fluid) == repr(self.line.fluid)
        for kind in self._frictions.keys() & earlier._frictions.keys():
            self._frictions[kind].take_over(earlier._frictions[kind], has_same_fluid)

    def settled_flow_rate(self) -> float:
        """Solve the laminar flows that the answer rests on, and return its flow rate."""
        self._scout()
        self._settle(None)
        wide = nudges_near_rest(self.line, self._margin)
        for nudge, small in zip(wide, nudges(self.line), strict=True):
            if nudge != small:
                self._settle(nudge)
        rate = self._settle(None)
        for run in self._runs if rate else ():
            with _naming(run):
                self._frictions[run.kind].check(rate)
        return rate

    def quantities(self) -> dict[str, Any]:
        """Return the figures, after `settled_flow_rate`."""
        line, values = self.line, self._numbers(None)
        regimes = list(self._regimes(values[1]))
        result = int(line.flow_rate is None)
        kinds = [
            own if isinstance(part, Straight) else LAMINAR
            for part, own in zip(line.sections, regimes, strict=True)
        ]
        spanned = [self._numbers(None, *own)[result] for own in friction.variants(kinds)]
        figures: dict[str, Any] = _shaped(values) | {
            "range": [float(min(spanned)), float(max(spanned))]
        }
        figures["sections"] = [
            {"name": section.name, "regime": regime, **own}
            for section, regime, own in zip(
                line.sections, regimes, figures["sections"], strict=True
            )
        ]
        errors = errors_of(self._numbers) + _LEAST_ERROR * np.abs(values)
        errors[1 - result] = 0
        figures["errors"] = _shaped(errors)
        if nudges(line):
            wide = nudges_near_rest(line, self._margin)
            figures["uncertainty"] = _shaped(scatter(self._numbers, wide))
        return figures | {"notices": list(self._notices(figures))}

    def _scout(self) -> None:
        """Begin at the flow rate that rough solves find. A turning wall makes fine ones dear."""
        is_dear = any(
            run.flow and (self._options.accuracy or run.flow.accuracy or 0.0) < _FINE
            for run in self._runs
            if self._frictions[run.kind].turns and not self._frictions[run.kind].area
        )
        if is_dear and self.line.flow_rate is None:
            rough = LineHydraulics(self.line, replace(self._options, accuracy=_ROUGH))
            with suppress(ArithmeticError, ValueError):  # The fine ones have the last word.
                self._refine(rough._settle(None))

    def _settle(self, nudge: Nudge | None) -> float:
        line = self.line if nudge is None else nudge.applied_to(self.line)
        rate = line.flow_rate
        for _ in range(_MOST_ROUNDS):
            if not self._refine(rate) and rate is not None:
                return rate
            if line.flow_rate is None:
                rate = self._flow_rate(line, nudge, ())
        raise ArithmeticError("the laminar flows of the sections did not settle")

    def _refine(self, flow_rate: float | None) -> bool:
        has_solved = False
        for run in self._runs:
            with _naming(run):
                has_solved |= self._frictions[run.kind].refine(self.line, run, flow_rate)
                duct = self._frictions[run.kind].conduit(self.line, run, None)
                friction.check_roughness(duct.roughness, duct.diameter)
                self._frictions[run.kind].onset(self.line, None)
        return has_solved

    def _margin(self, nudge: Nudge | None) -> float:
        """Return how far the drive is past rest."""
        line = self.line if nudge is None else nudge.applied_to(self.line)
        if line.flow_rate is not None:
            return float(line.flow_rate)
        return float(line.spare_pressure - self._thresholds(line, nudge, is_still=False).sum())

    def _numbers(self, nudge: Nudge | None, *variant: FrictionMethod) -> Array:
        """Return the `TOTALS`, and then each section's `PARTS`. NaN is a density with no depth.

        A `variant` has a method for each section.
        """
        line = self.line if nudge is None else nudge.applied_to(self.line)
        rate = self._flow_rate(line, nudge, variant) if line.flow_rate is None else line.flow_rate
        rises = np.array([section.rise for section in line.sections])
        depths, weight = rises[::-1].cumsum()[::-1], line.density * GRAVITY
        static = line.outlet_pressure + weight * depths
        losses = self._losses(line, nudge, variant)(rate)
        if not rate and line.pump_pressure is not None:  # The yield stress bears what there is.
            losses *= (line.pump_pressure - static[0]) / (losses.sum() or 1)
        pressures = static + losses[::-1].cumsum()[::-1]
        rounding = _ROUNDING * (np.abs(static).max() + np.abs(losses).sum())
        pressures[np.abs(pressures - line.atmosphere) < rounding] = line.atmosphere
        pump = pressures[0] = pressures[0] if line.pump_pressure is None else line.pump_pressure
        restart = static[0] + self._thresholds(line, nudge, is_still=True).sum()
        is_deep = depths > 1e-9 * np.abs(rises).sum()
        densities = (pressures - line.atmosphere) / np.where(is_deep, GRAVITY * depths, np.nan)
        parts = np.column_stack([losses, pressures, densities])
        return np.array([pump, rate, restart, (pump - line.atmosphere) * rate, *parts.ravel()])

    def _flow_rate(
        self, line: Line, nudge: Nudge | None, variant: tuple[FrictionMethod, ...]
    ) -> float:
        assert line.pump_pressure is not None
        spare, least = line.spare_pressure, self._thresholds(line, nudge, is_still=False).sum()
        if abs(spare) <= least or not spare:
            return 0.0
        if spare < 0:
            if nudge is not None:
                return 0.0
            raise _backwards(line, line.pump_pressure - spare - float(least))
        losses = self._losses(line, nudge, variant)
        areas = [
            self._frictions[s.kind].area if isinstance(s, Straight) else s.area
            for s in line.sections
        ]
        return root(lambda rate: losses(rate).sum() - spare, min(areas))

    def _losses(self, line: Line, nudge: Nudge | None, variant: tuple[FrictionMethod, ...]) -> Any:
        """Return the function that gives each section's loss at a flow rate."""
        ducts = [self._conduit(line, section, nudge) for section in line.sections]
        methods = variant or [FrictionMethod()] * len(ducts)

        def loss(place: int, rate: float) -> float:
            section, duct = line.sections[place], ducts[place]
            if isinstance(section, Fitting):
                return section.pressure_loss(rate, line.density)
            assert duct is not None
            speed = rate / self._frictions[section.kind].area
            stress = friction.stress_at(duct, speed, *methods[place])
            return 4 * stress * section.length / duct.diameter

        def losses(rate: float) -> Array:
            if not rate:
                return self._thresholds(line, nudge, is_still=False)
            return np.array([loss(place, rate) for place in range(len(ducts))])

        return losses

    def _conduit(
        self, line: Line, section: Straight | Fitting, nudge: Nudge | None
    ) -> Conduit | None:
        if isinstance(section, Fitting):
            return None
        return self._frictions[section.kind].conduit(line, section, nudge)

    def _thresholds(self, line: Line, nudge: Nudge | None, is_still: bool) -> Array:
        """Return what each section can bear at rest, with any pipes still or turning."""
        found = np.zeros(len(line.sections))
        for place, section in enumerate(line.sections):
            if isinstance(section, Straight):
                own = self._frictions[section.kind]
                gradient = own.onset(line, nudge) if is_still else own.threshold(line, nudge)
                found[place] = section.length * gradient
        return found

    def _regimes(self, rate: float) -> Iterator[str]:
        line = self.line
        for section in line.sections:
            if isinstance(section, Straight):
                own = self._frictions[section.kind]
                yield friction.regime(own.conduit(line, section, None), rate / own.area)
            else:
                yield (
                    TURBULENT
                    if _fitting_reynolds(line, section, rate) > _TURBULENT_FITTING
                    else LAMINAR
                )

    def _notices(self, figures: dict[str, Any]) -> Iterator[str]:
        line, rate = self.line, figures["flow_rate"]
        yield from on_line(line, figures)
        for run, own in zip(line.sections, figures["sections"], strict=True):
            if isinstance(run, Straight) and rate:
                found = [*self._frictions[run.kind].notices(line, run, rate)]
                if own["regime"] != LAMINAR:
                    found += on_roughness(self._frictions[run.kind].conduit(line, run, None))
                yield from (in_section(run, notice) for notice in found)


def _shaped(numbers: Array) -> dict[str, Any]:
    own = [None if np.isnan(number) else float(number) for number in numbers]
    rows = (own[start : start + len(PARTS)] for start in range(len(TOTALS), len(own), len(PARTS)))
    sections = [dict(zip(PARTS, row, strict=True)) for row in rows]
    return dict(zip(TOTALS, own, strict=False)) | {"sections": sections}


def _backwards(line: Line, needed: float) -> ValueError:
    """Return the error for a pump pressure below this one, which is rounded up to be enough."""
    unit = line.unit("pressure")
    enough = Context(4, ROUND_CEILING).create_decimal(f"{needed / unit.size:.12g}")
    return ValueError(
        "the line would flow backwards; to hold it, pump_pressure must be at least "
        f"{float(enough):.4g} {unit.label}"
    )


@contextmanager
def _naming(run: Straight) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        raise type(error)(f"{place_of(run.name)}: {error}") from error


def _fitting_reynolds(line: Line, fitting: Fitting, flow_rate: float) -> float:
    speed = flow_rate / fitting.area
    rate = np.array([8 * speed / max(fitting.diameters)])
    return (
        float(8 * line.density * speed**2 / stresses(line.fluid.fluid, rate)[0]) if speed else 0.0
    )
