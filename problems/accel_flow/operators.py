"""A flow as a fixed-point operator on its velocity. This only joins the parts."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import accel
from accel.toolkit import Array
from accel_flow.engines import choose_engine
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.energy import energy, energy_slope, inner_product
from accel_flow.fem.stokes import discretize
from accel_flow.meshes.mesh import straightened, summary
from accel_flow.meshes.sharing import dealt, on_first, part_of
from accel_flow.meshes.smoothing import true_shape
from accel_flow.model.conditions import Inflow, Opening
from accel_flow.model.flow import Flow, has_inertia
from accel_flow.model.materials import Materials
from accel_flow.model.options import Options
from accel_flow.model.regions import with_own_regions
from accel_flow.model.units import Unit, of_quantities
from accel_flow.results.estimate import Estimate, estimate
from accel_flow.results.fields import Fields, fields_of
from accel_flow.results.notices import notices
from accel_flow.results.quantities import Exact, Report, main_results
from accel_flow.solvers import shortcuts
from accel_flow.solvers.epsilon import Epsilon
from accel_flow.solvers.guard import EnergyGuard
from accel_flow.solvers.leap import Leap
from accel_flow.solvers.linear import Linear
from accel_flow.solvers.maps import Newton, Picard
from accel_flow.solvers.simpler import is_bundled_box, solve_coarser, solve_creeping
from accel_flow.solvers.sizing import plan
from accel_flow.solvers.starts import State, carried_over

_PATIENCE, _UNSETTLED = 40, 1e-3  # Newton's steps with inertia, and their size against the velocity
_NODAL = (
    "The checkpoint is from a release whose inlets lost some flux to the walls, and the run went "
    "on as it began. Solve afresh for the full flux."
)
_STRAIGHTENED = (
    "The checkpoint is from a release that made curved cells straight, and the run went on as it "
    "began. Solve afresh to have them curved."
)

Snapshot = tuple[State, Discretization]


class FlowOperator:
    """The map that takes a velocity to the next one of Picard's or Newton's iteration.

    The iterate is this rank's velocity coefficients, in an order that only the operator knows.
    From rest, it may `Leap`.
    """

    def __init__(
        self,
        flow: Flow,
        options: Options,
        start: Snapshot | None = None,
        exact: Exact | None = None,
        sure_start: bool = False,
    ) -> None:
        self.flow, self.options = flow, options
        engine = choose_engine(options)
        self._plan = plan(flow.mesh, options, engine, fragile=flow.limit or has_inertia(flow))
        self.stokes = discretize(flow, engine, options.element)
        self._report = Report(flow, self.stokes, exact)
        self.linear = Linear(self.stokes, self._plan, options.petsc_options)
        self._warm = None if start is None else carried_over(*start, self.stokes)
        self._sure_start, self._rest = sure_start, self.stokes.rest
        self._under_auto = False
        self._fields: Fields | None = None  # Of the velocity last asked about
        self._estimate: Estimate | None = None  # Of those fields
        self._reset(shortcuts.chosen(options, self.stokes))

    def __call__(self, u: Array) -> Array:
        stokes, self._fields = self.stokes, None
        u = stokes.impose(u)
        at_rest = not stokes.space.anywhere(not np.array_equal(u, stokes.rest))
        if at_rest or not self._epsilon.known:
            target = self._leap.target()
            if target is not None and (at_rest or self._leap.still):
                self._map.take(target)
                return target.u.copy()
        if self.options.iteration == "newton" and stokes.inertia:
            self._check_settling()
        strain = stokes.space.strain(u)
        self._epsilon.keep_small(u, strain)
        return self._map(u, strain, self._epsilon.materials)

    def begin(self, accelerator: accel.Accelerator) -> None:
        """Forget earlier runs."""
        self._under_auto = isinstance(accelerator, accel.Auto)  # Only for `restore`
        self._reset(shortcuts.chosen(self.options, self.stokes))

    def initial_guess(self) -> Array:
        """Return the fluid at rest, but for its boundary values."""
        return self.stokes.nodal_rest.copy()

    def space(self) -> accel.Space:
        """Return the inner product (u, v), or (Du, Dv) for the h1 norm."""
        return inner_product(self.stokes.space, self.options.norm)

    def accelerator(self) -> accel.Accelerator:
        """Return `accel.Auto` for Picard's iteration, and a guard on the energy for Newton's."""
        return EnergyGuard() if self.options.iteration == "newton" else accel.Auto()

    def quantities(self, u: Array) -> dict[str, Any]:
        """Return flow rates, forces, probes and the work done."""
        fields = self.fields(u)
        figures = self._report.quantities(fields)
        error = self.estimate(u) if self.options.estimate_error else None
        if error is not None:
            figures["estimated_error"] = error.total
        figures["notices"] = notices(self.flow, fields, error)
        figures["notices"] += self._leap.notices + self.linear.notices()
        if self.stokes.rest is not self._rest:
            figures["notices"].append(_NODAL)
        return {
            "engine": self.stokes.space.engine.name,
            "linear_solver": self.linear.method.kind,
            "shortcuts": self._shortcuts._asdict(),
            "unknowns": self.stokes.unknowns,
            **dataclasses.asdict(self.linear.counts),
            "coarse_linear_solves": self._leap.coarse_solves,
            **figures,
        }

    def units(self) -> dict[str, Unit]:
        """Return the unit in which to show each quantity, if the flow has units."""
        units = self.flow.units
        return {} if units is None else of_quantities(units, self.stokes.space.frame)

    def results(self) -> list[str]:
        """Return the names of the quantities that a sweep should show."""
        return main_results(self.flow, self.stokes)

    def start_from(self, earlier: Any, u: Array) -> None:
        """Start the next run from another flow's solution, if that moves and is of this kind."""
        state, space = earlier.snapshot(u)
        if space.frame == self.stokes.space.frame and earlier.fields(u).yields:
            self._warm, self._sure_start = carried_over(state, space, self.stokes), True

    def write(self, u: Array, directory: Path) -> list[Path]:
        """Write the picture, the VTU file and the profiles."""
        from accel_flow.results.files import write_results

        error = self.estimate(u) if self.options.estimate_error else None
        return write_results(self.flow, self.fields(u), error, Path(directory))

    def state(self) -> dict[str, Any]:
        """Return what the operator remembers between calls."""
        return {
            "pressure": self._map.p,
            "stresses": self._map.stresses,
            "drives": self._map.drives,
            "stride": self._map.stride,
            "epsilon": self._epsilon.value,
            "lowerings": self._epsilon.lowerings,
            "coarse_solves": self._leap.coarse_solves,
            "notices": self._leap.notices,
            "shortcuts": self._shortcuts._asdict(),
            "coarsens_any_mesh": True,  # Marks this release, for `restore`
            "warm": None if self._warm is None or self._leap.made else self._warm._asdict(),
            "curved": summary(self.flow.mesh).curved,
            "nodal": self.stokes.rest is not self._rest,
            "solver": self.linear.state(),
        }

    def enter_stage(self, state: dict[str, Any]) -> None:
        """Straighten the cells for a checkpoint of the first release, which had no curved ones."""
        mesh = self.flow.mesh
        if summary(mesh).curved and not state.get("curved"):
            straight = dataclasses.replace(
                straightened(mesh), notices=(*mesh.notices, _STRAIGHTENED)
            )
            FlowOperator.__init__(self, dataclasses.replace(self.flow, mesh=straight), self.options)

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        if state.get("warm") is not None:
            self._warm = State(**state["warm"])
        if "shortcuts" in state:
            self._reset(shortcuts.Shortcuts(**state["shortcuts"]))
        elif self._under_auto and shortcuts.is_large(self.stokes.unknowns):
            # The first release saved no shortcuts, and took both under `Auto`.
            self._reset(shortcuts.Shortcuts(coarse_start=True, reuse_factors=True))
        if "coarsens_any_mesh" not in state and not is_bundled_box(
            self.flow, self.stokes.space.comm
        ):
            # That release had no coarse start here, and a resume may repeat the first step.
            self._reset(self._shortcuts._replace(coarse_start=False))
        if "shortcuts" not in state or state.get("nodal"):
            self._keep_nodal_velocities()
        more = {name: state[name] for name in ("drives", "stride") if name in state}
        self._map.take(State(self._rest, state["pressure"], state["stresses"], **more))
        self._epsilon.choose(state["epsilon"])
        self._epsilon.lowerings = state["lowerings"]
        self._epsilon.by_first_release = "shortcuts" not in state
        self._leap.coarse_solves = state["coarse_solves"]
        self._leap.notices = list(state.get("notices", ()))
        self.linear.restore(state["solver"])

    def materials(self) -> Materials:
        """Return the laws with the ε in use."""
        if not self._epsilon.known:
            self._leap.target()
        return self._epsilon.materials

    def fields(self, u: Array) -> Fields:
        """Return the solution that has this velocity."""
        known = self._fields
        if known is None or self.stokes.space.anywhere(not np.array_equal(u, known.u)):
            materials, state = self.materials(), self._map.state(u.copy())
            self._fields = known = fields_of(self.linear, state, materials, self._epsilon.given)
            self._estimate = None
        return known

    def estimate(self, u: Array) -> Estimate:
        """Return the error of the solution that has this velocity."""
        space, flow, fields = self.stokes.space, self.flow, self.fields(u)
        if self._estimate is not None:
            return self._estimate
        shape: Any = on_first(
            space.comm, lambda: true_shape(with_own_regions(flow), flow.round_walls)
        )
        smooth = dealt(space.comm, space.engine.cells, lambda cells: part_of(shape, cells)[0])
        self._estimate = estimate(fields, smooth)
        return self._estimate

    def snapshot(self, u: Array) -> Snapshot:
        """Return what another flow needs to start from this one."""
        return self._map.state(u), self.stokes.space

    @property
    def still(self) -> bool:
        """Whether the last run found that nothing strains the fluid."""
        return self._leap.still

    def solves(self) -> int:
        """Return the linear solves on this mesh and all coarser ones."""
        return self.linear.counts.linear_solves + self._leap.coarse_solves

    def _check_settling(self) -> None:
        if self.linear.counts.linear_solves > _PATIENCE and self._map.stride > _UNSETTLED:
            raise ArithmeticError(
                "no steady flow with inertia was found. The real flow is likely turbulent or "
                "unsteady, or the mesh is too coarse for it. Give --accuracy, or give the inlet a "
                "velocity; for a straight pipe, use [duct]"
            )

    def _keep_nodal_velocities(self) -> None:
        """Go on with the boundary values of the first release, to which its history belongs."""
        if self.stokes.space.anywhere(not np.array_equal(self._rest, self.stokes.nodal_rest)):
            self.stokes.rest = self.stokes.nodal_rest

    def _reset(self, chosen: shortcuts.Shortcuts) -> None:
        options, newton = self.options, self.options.iteration == "newton"
        self._fields, self.stokes.rest = None, self._rest
        self._shortcuts, self._epsilon = chosen, Epsilon(self.flow, self.stokes)
        # A derived ε is too small for single precision.
        single = shortcuts.is_large(self.stokes.unknowns) and self._epsilon.given
        self.linear.begin(chosen.stale_rtol(options.iteration), single)
        self._map = Newton(self.linear) if newton else Picard(self.linear)
        kind: Any = self.linear.method.kind
        simpler = solve_coarser if chosen.coarse_start else None
        opened = any(isinstance(patch.condition, Opening) for patch in self.stokes.patches)
        if self.stokes.inertia and opened and newton:
            simpler = solve_creeping
        alike = dataclasses.replace(options, linear_solver=kind)
        coarse = simpler and functools.partial(
            simpler, make_operator, self.flow, alike, self.stokes
        )
        self._leap = Leap(
            self.linear, self._epsilon, options.norm,
            warm=self._warm, coarse=coarse, always=newton,
            sure=self._sure_start,
        )  # fmt: skip


class CreepingOperator(FlowOperator):
    """The map of a flow without inertia, which minimises an energy."""

    def merit(self, u: Array) -> float:
        """Return that energy, among divergence-free velocities."""
        return energy(self.stokes, self.materials(), u)

    def merit_slope(self, u: Array, direction: Array) -> Callable[[float], float]:
        """Return the energy's slope along a line."""
        step = self._map
        return energy_slope(self.stokes, self.materials(), u, step.p, step.drives, direction)


class PicardOperator(CreepingOperator):
    """Picard's map with given loads and no slip, whose derivative is the paper's."""

    def derivative(self, u: Array, direction: Array) -> Array:
        """Return G′(u; direction)."""
        stokes, strain = self.stokes, self.stokes.space.strain
        change = strain(stokes.free_part(direction))
        return self._map.derivative(strain(stokes.impose(u)), change, self.materials())


def make_operator(
    flow: Flow,
    options: Options,
    start: Snapshot | None = None,
    exact: Exact | None = None,
    sure_start: bool = False,
) -> FlowOperator:
    """Return the operator of the iteration that `options` names.

    `sure_start` says that `start` is this very flow, on another mesh.
    """
    conditions = flow.boundaries.values()
    plain = not any(getattr(c, "slip", None) or isinstance(c, Inflow) for c in conditions)
    plain = plain and not flow.limit and (flow.duct is None or flow.duct.flow_rate is None)
    kind: type[FlowOperator] = CreepingOperator
    if has_inertia(flow):
        kind = FlowOperator
    elif plain and options.iteration == "picard":
        kind = PicardOperator
    return kind(flow, options, start, exact, sure_start)
