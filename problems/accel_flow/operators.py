"""A flow as a fixed-point operator on its velocity. This only joins the parts."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import accel
from accel.toolkit import Array, Report
from accel_flow import migrations
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.energy import energy, energy_slope, inner_product
from accel_flow.fem.terms.loads import Loads
from accel_flow.fem.terms.viscous import ViscousStress
from accel_flow.meshes.doubt import Doubt
from accel_flow.model.flow import Flow, is_plain_duct
from accel_flow.model.limit import PerfectlyPlastic
from accel_flow.model.materials import Materials
from accel_flow.model.options import Options
from accel_flow.model.units import Unit, of_quantities
from accel_flow.report import words
from accel_flow.report.answers import Solved
from accel_flow.report.content import flow_report
from accel_flow.results.error.estimate import Estimate
from accel_flow.results.error.rest import Onset
from accel_flow.results.fields import Fields, rests
from accel_flow.results.limit import LimitPostprocessor
from accel_flow.results.postprocessor import Postprocessor
from accel_flow.results.quantities import Exact
from accel_flow.solvers import shortcuts
from accel_flow.solvers.flow_map import FlowMap
from accel_flow.solvers.guard import EnergyGuard
from accel_flow.solvers.initial_guess import WarmStart
from accel_flow.solvers.sequencing import expect_coarser
from accel_flow.solvers.starts import FlowState, carried_over
from accel_flow.solvers.system import FlowSystem

Snapshot = tuple[FlowState, Discretization]
MoreFigures = Callable[["FlowOperator", Array, dict[str, Any]], None]

_LAST_STEPS = 3.0  # The way that is left, over the last residual
_POSTPROCESSORS: dict[type, type] = {PerfectlyPlastic: LimitPostprocessor}


class Origin(NamedTuple):
    """What is known of a flow beyond one mesh of it.

    Attributes:
        exact: Its solution.
        doubt: That of the user's mesh, if this one is another.
        onset: Finds the factor on its loads at which it begins to move, if that can be done.
        given: The flow as the user gave it.
        more: Adds what the layers above know to a solution's quantities.
        drive_only: Whether nothing is wanted but a duct's gradient at its flow rate.
    """

    exact: Exact | None = None
    doubt: Doubt | None = None
    onset: Callable[[], Onset | None] | None = None
    given: Flow | None = None
    more: MoreFigures | None = None
    drive_only: bool = False


class FlowOperator:
    """The map that takes a velocity to the next one of Picard's or Newton's iteration.

    The iterate is this rank's velocity coefficients, in an order that only the operator knows.
    The `FlowSystem` serves every run, and each run has a `FlowMap` of its own.
    """

    def __init__(self, system: FlowSystem, warm: WarmStart, origin: Origin) -> None:
        self.flow, self.options = system.flow, system.options
        self.stokes, self.linear = system.stokes, system.linear
        self._system, self._warm, self._origin = system, warm, origin
        kind: Any = _POSTPROCESSORS.get(type(self.flow.constitutive), Postprocessor)
        self._results: Postprocessor = kind(system, origin.exact, origin.doubt, origin.drive_only)
        self._new_map(shortcuts.chosen(self.options, self.stokes))

    def __call__(self, u: Array) -> Array:
        self._results.forget()
        return self._map(u)

    def begin(self, accelerator: accel.Accelerator) -> None:
        """Forget earlier runs."""
        self._new_map(shortcuts.chosen(self.options, self.stokes))

    def initial_guess(self) -> Array:
        """Return the fluid at rest, but for its boundary values."""
        return self.stokes.nodal_rest.copy()

    def space(self) -> accel.Space:
        """Return the inner product (u, v), or (Du, Dv) for the h1 norm."""
        return inner_product(self.stokes.elements, self.options.norm)

    def accelerator(self) -> accel.Accelerator:
        """Return `accel.Auto` for Picard's iteration, and a guard on the energy for Newton's."""
        return EnergyGuard() if self.options.iteration == "newton" else accel.Auto()

    def next_stage(self, result: accel.Result) -> accel.Result:
        """If the material is at rest on this mesh, find its onset. There is no other stage."""
        if result.converged and self.flow.constitutive.holds_weight:
            obstacle = self._results.obstacle(self.fields(result.x))
            if obstacle is not None:
                return dataclasses.replace(result, status=accel.Status.DIVERGED, message=obstacle)
        if result.converged and (size := self.space().norm(result.x)):
            self._results.unsettled = _LAST_STEPS * result.residual / size
        may_rest = (
            self._origin.onset
            and self.options.estimate_error
            and not self.stokes.loads.targets.any()
        )
        if may_rest and result.converged and rests(self.fields(result.x)):
            assert self._origin.onset is not None
            self._results.onset = self._origin.onset()
        return result

    def quantities(self, u: Array) -> dict[str, Any]:
        """Return flow rates, forces, probes and the work done."""
        figures = self._results.figures(self.fields(u))
        figures["notices"] += self._map.guess.notices + self.linear.notices()
        counts = dataclasses.asdict(self.linear.counts)
        if self._origin.more is not None:
            self._origin.more(self, u, figures)
            figures["notices"] = figures.pop("notices")
        return {
            "engine": self.stokes.elements.engine.name,
            "linear_solver": self.linear.method.kind,
            "shortcuts": self._map.shortcuts._asdict(),
            "unknowns": self.stokes.unknowns,
            **counts,
            "coarse_linear_solves": self._map.guess.coarse_solves,
            **figures,
        }

    def units(self) -> dict[str, Unit]:
        """Return the unit in which to show each quantity, if the flow has units."""
        if self.flow.units is None:
            return {}
        units, duct = of_quantities(self.flow.units, self.stokes.elements.frame), self.flow.duct
        result = "flow_rate" if duct and duct.flow_rate is None else "pressure_gradient"
        return units | {"hydraulics range": units[f"duct {result}"]}

    def results(self) -> list[str]:
        """Return the names of the quantities that a sweep should show."""
        names = self._results.main_results()
        if self._origin.more is None or not is_plain_duct(self.flow):
            return names
        return [re.sub("^duct ", "hydraulics ", name) for name in names]

    def quantity_label(self, name: str) -> str:
        """Return the name of a quantity or of a key in words."""
        return words.label(name)

    def report_content(
        self, result: accel.Result | None, quantities: Mapping[str, Any], is_solved: bool = False
    ) -> Report:
        """Return the summary and the page. A mesh may be solved, though the whole run is not."""
        solved = None
        if result is not None and quantities and (is_solved or result.converged):
            boundary = self.stokes.boundary
            solved = Solved(
                quantities, self._results.main_results(), bool(boundary.jumps), boundary.ambient
            )
        flow = self._origin.given or self.flow
        return flow_report(flow, self.options, solved, result is not None)

    def start_from(self, earlier: Any, u: Array) -> None:
        """Start the next run from another flow's solution, if that moves and is of this kind."""
        state, elements = earlier.snapshot(u)
        if elements.frame == self.stokes.elements.frame and earlier.fields(u).yields:
            # Under a load alone, a small change can make the flow slower by any factor.
            start = carried_over(state, elements, self.stokes)
            self._warm = WarmStart(start, sure=self.stokes.driven, asked_for=False)

    def write(self, u: Array, directory: Path) -> list[Path]:
        """Write the pictures, the VTU file and the tables."""
        return self._results.write(self.fields(u), Path(directory))

    def state(self) -> dict[str, Any]:
        """Return what the operator remembers between calls."""
        return {"version": migrations.STATE_VERSION} | self._map.state()

    def upgrade_state(self, state: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """Return a saved state in today's form, and whether the map is the same as it was."""
        given = self._origin.given or self.flow
        return migrations.upgraded(state, self._system, self.state(), given.mesh)

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        if state["warm"] is not None:
            self._warm = self._warm._replace(state=FlowState(**state["warm"]))
        self._new_map(shortcuts.Shortcuts(**state["shortcuts"]))
        self._map.restore(state)

    def materials(self) -> Materials:
        """Return the laws with the ε in use."""
        return self._map.materials()

    def fields(self, u: Array) -> Fields:
        """Return the solution that has this velocity."""
        return self._results.fields(self._map, u)

    def estimate(self, u: Array) -> Estimate:
        """Return the error of the solution that has this velocity."""
        return self._results.estimate(self.fields(u))

    def snapshot(self, u: Array) -> Snapshot:
        """Return what another flow needs to start from this one."""
        return self._map.step.state(u), self.stokes.elements

    @property
    def is_unstrained(self) -> bool:
        """Whether the last run found that nothing strains the fluid."""
        return self._map.guess.is_unstrained

    def solves(self) -> int:
        """Return the linear solves on this mesh and all coarser ones."""
        return self.linear.counts.linear_solves + self._map.guess.coarse_solves

    def _new_map(self, chosen: shortcuts.Shortcuts) -> None:
        self._results.forget()
        self._map = FlowMap(self._system, chosen, self._warm, make_operator)


class EnergyOperator(FlowOperator):
    """The map of a flow that minimises an energy."""

    def merit(self, u: Array) -> float:
        """Return that energy, among divergence-free velocities."""
        return energy(self.stokes, self._map.at(u))

    def merit_slope(self, u: Array, direction: Array) -> Callable[[float], float]:
        """Return the energy's slope along a line."""
        return energy_slope(self.stokes, self._map.at(u), self._map.step.p, direction)


class PicardOperator(EnergyOperator):
    """Picard's map of the viscous stress and given loads alone, whose derivative is the paper's."""

    def derivative(self, u: Array, direction: Array) -> Array:
        """Return G′(u; direction)."""
        change = self.stokes.elements.strain(self.stokes.free_part(direction))
        return self._map.step.derivative(self._map.at(self.stokes.impose(u)), change)


def make_operator(
    flow: Flow,
    options: Options,
    start: Snapshot | None = None,
    origin: Origin | None = None,
    sure_start: bool = False,
) -> FlowOperator:
    """Return the operator of the iteration that `options` names.

    `sure_start` says that `start` is this very flow, on another mesh.
    """
    expect_coarser(flow, options)
    system = FlowSystem(flow, options)
    stokes = system.stokes
    warm = WarmStart(None if start is None else carried_over(*start, stokes), sure_start)
    plain = all(isinstance(term, ViscousStress | Loads) for term in stokes.terms)
    kind = EnergyOperator if stokes.has_energy else FlowOperator
    if plain and not stokes.loads.unit_loads and options.iteration == "picard":
        kind = PicardOperator
    return kind(system, warm, origin or Origin())
