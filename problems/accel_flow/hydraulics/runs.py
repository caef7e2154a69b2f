"""The friction of one kind of straight section: a pipe's by quadrature, any other's solved."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from accel_flow.adaptation.operator import operator_for
from accel_flow.fem.energy import strains
from accel_flow.fem.geometry import contract
from accel_flow.hydraulics.curve import pipe_curve, pipe_power
from accel_flow.hydraulics.friction import SURELY_LAMINAR, Conduit, shearing_speed
from accel_flow.hydraulics.notices import UNEQUAL_BORES
from accel_flow.hydraulics.solved_curve import Nudge, SolvedCurve, nudges, solved
from accel_flow.model.conditions import Slip, Velocity
from accel_flow.model.flow import Duct, Flow
from accel_flow.model.line import Line, Straight
from accel_flow.model.options import Options
from accel_flow.model.rheology import yield_stress
from accel_flow.results.notices import on_unmeasured

_FIRST_SPEED = 1.0  # In m/s, where a section is first solved if the flow rate is not yet known


class PipeFriction:
    """Of a round pipe. `line` is as a `nudge` has left it, here and below."""

    turns = False

    def __init__(self, diameter: float, slip: Slip | None) -> None:
        self.area, self._diameter, self._slip = math.pi * diameter**2 / 4, diameter, slip
        self._sticking: Any = functools.cache(lambda law: pipe_curve(law, diameter))

    def conduit(self, line: Line, run: Straight, nudge: Nudge | None) -> Conduit:
        """Return the duct with its fluid."""
        law, slip = line.fluid.fluid, self._nudged_slip(nudge)
        return Conduit(self._sticking(law), self._diameter, run.roughness, line.density, law, slip)

    def onset(self, line: Line, nudge: Nudge | None) -> float:
        """Return the gradient at which the fluid begins to move, while nothing turns."""
        at_wall = slip.yield_stress if (slip := self._nudged_slip(nudge)) else math.inf
        return 4 * min(yield_stress(line.fluid.fluid), at_wall) / self._diameter

    def refine(self, line: Line, run: Straight, flow_rate: float | None) -> bool:
        """Solve whatever this flow rate still needs, a step at a time. Tell whether it did."""
        return False

    def check(self, flow_rate: float) -> None:
        """Raise an ArithmeticError if the friction at this flow rate is not known."""

    def notices(self, line: Line, run: Straight, flow_rate: float) -> Iterator[str]:
        """Yield what the laminar flow at this flow rate would say as a duct."""
        if speed := shearing_speed(self.conduit(line, run, None), flow_rate / self.area):
            yield from _on_pipe(line, speed, self._diameter)

    def take_over(self, earlier: Any, has_same_fluid: bool) -> None:
        """Keep what still holds of the same section in another line."""

    def _nudged_slip(self, nudge: Nudge | None) -> Slip | None:
        return nudge.applied_to(self._slip) if nudge and self._slip else self._slip


class SolvedFriction:
    """Of any other cross-section, with the same methods."""

    def __init__(self, flow: Flow, options: Options) -> None:
        self._curve, self._options = SolvedCurve(flow, options), options
        self.turns = self._curve.turns
        self._onset: tuple[float, float, list[float]] | None = None

    @property
    def area(self) -> float:
        """Of the section, once it has been refined."""
        return self._curve.area

    def conduit(self, line: Line, run: Straight, nudge: Nudge | None) -> Conduit:
        """Return the duct with its fluid."""
        return self._curve.conduit(run.roughness, nudge, self.onset(line, nudge))

    def onset(self, line: Line, nudge: Nudge | None) -> float:
        """Return the gradient at which the fluid begins to move, while nothing turns."""
        if self._onset is None:
            self._onset = _onset(self._curve.flow, self._options)
        gradient, error, slopes = self._onset
        if nudge is None or nudge.number is None:
            return gradient + error * (nudge == Nudge(None))
        pairs = zip(nudges(self._curve.flow), slopes, strict=True)
        return gradient + sum(
            slope * nudge.step for own, slope in pairs if own.number is nudge.number
        )

    def refine(self, line: Line, run: Straight, flow_rate: float | None) -> bool:
        """Solve whatever this flow rate still needs, a step at a time. Tell whether it did."""
        curve, onset = self._curve, self.onset(line, None)
        if not curve.area:
            first = flow_rate or _FIRST_SPEED * curve.rough_area()
            curve.solve(max(first, curve.slowest_first(onset)))
            return True
        return bool(flow_rate and curve.refine(flow_rate / curve.area, run.roughness, onset))

    def check(self, flow_rate: float) -> None:
        """Raise an ArithmeticError if the friction at this flow rate is not known."""
        if self._curve.reynolds_in_bores(flow_rate / self.area) > SURELY_LAMINAR:
            raise ArithmeticError(UNEQUAL_BORES)

    def notices(self, line: Line, run: Straight, flow_rate: float) -> Iterator[str]:
        """Yield what the laminar flow at this flow rate would say as a duct."""
        own = self._curve.notices(speed := flow_rate / self.area)
        yield from _on_pipe(line, speed, self._curve.diameter) if own is None else own

    def take_over(self, earlier: Any, has_same_fluid: bool) -> None:
        """Keep what still holds of the same section in another line."""
        if self._curve.take_over(earlier._curve, has_same_fluid):
            self._onset = earlier._onset


def friction_of(run: Straight, options: Options) -> PipeFriction | SolvedFriction:
    """Return what knows a section's friction."""
    if run.flow is None:
        return PipeFriction(run.bore or 0.0, run.slip)
    return SolvedFriction(run.flow, options)


def _on_pipe(line: Line, speed: float, diameter: float) -> Iterator[str]:
    if line.fluid.measured is not None:
        rates, power = pipe_power(line.fluid.fluid, 8 * speed / diameter)
        yield from on_unmeasured(line.fluid.measured, rates, power, np.sum)


def _onset(flow: Flow, options: Options) -> tuple[float, float, list[float]]:
    """Return that gradient, its error, and its slope by each uncertain number of the flow."""
    if not (stress := yield_stress(flow.fluid)):
        return 0.0, 0.0, [0.0] * len(nudges(flow))
    slip = next(own.slip for own in flow.boundaries.values() if isinstance(own, Velocity))
    if slip is not None and not slip.yield_stress:  # The plug slides under any load.
        return 0.0, 0.0, [0.0] * len(nudges(flow))
    still = dataclasses.replace(
        flow, boundaries={"default": Velocity((0.0, 0.0), slip=slip)},
        duct=Duct(pressure_gradient=stress), accuracy=None,
    )  # fmt: skip
    operator = operator_for(still, dataclasses.replace(options, onset=True, estimate_error=True))
    result = solved(operator)
    if not operator.has_solved:
        raise ArithmeticError(f"its onset was not found: {result.message}")
    fields, error = operator.fields(result.x), operator.estimate(result.x).total
    gradient = operator.quantities(result.x)["duct"]["pressure_gradient"]
    # The gradient is of the first degree in the two yield stresses, so each has its share of it.
    at_wall = slip.yield_stress if slip is not None and slip.yield_stress < stress else None
    share = 0.0 if at_wall is None else _wall_share(fields)
    shares = (getattr(flow.fluid, "yield_stress", None), 1 - share), (at_wall, share)
    slopes = [
        sum(gradient * part / number for number, part in shares if number is own.number and number)
        for own in nudges(flow)
    ]
    return gradient, error * gradient, slopes


def _wall_share(fields: Any) -> float:
    """Return the share of the work at onset that is done against the walls' friction."""
    works = [
        place.integrate(laws.tau_s * np.sqrt(contract(strain, strain)))
        for place, laws, strain in strains(fields.stokes, fields.materials, fields.u)
    ]
    return float(sum(works[1:]) / sum(works))
