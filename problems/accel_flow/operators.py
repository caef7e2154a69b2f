"""A flow as a fixed-point operator on its velocity."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

import accel
from accel.spaces import Array
from accel_flow.assembly import Tangent
from accel_flow.boundary import assign
from accel_flow.constraints import Constraints
from accel_flow.discretization import Discretization, contract
from accel_flow.engines import choose_engine, make_engine
from accel_flow.flow import Flow, Options
from accel_flow.guard import EnergyGuard
from accel_flow.iterations import Newton, Picard
from accel_flow.linear import Linear
from accel_flow.quantities import Exact, Fields, Report
from accel_flow.sizing import plan
from accel_flow.starts import State, carried_over, newtonian
from accel_flow.stokes import Stokes
from accel_flow.viscosity import Viscosity

# A derived ε starts at this share of the estimated strain rate. If the flow turns out slower, ε is
# lowered tenfold, a few times at most, to keep it under the second share of the true rate.
_EPSILON_SHARE, _MOST_EPSILON_SHARE, _MAX_LOWERINGS = 1e-6, 3e-5, 4
_COARSE_RTOL, _LEAST_COARSE_CELLS = {"picard": 1e-3, "newton": 1e-2}, 400
_START_SIZES = (1e-3, 3.0)  # Of a warm start over a Newtonian estimate, which errs high near yield
_LARGE = 20_000  # With fewer unknowns, a factorization costs little more than its reuse.
_INNER_RTOL = 1e-2
_STALE_RTOL = {"picard": 0.15, "newton": 0.03}  # Of a solve with an earlier step's factors


class FlowOperator:
    """The map that takes a velocity to the next one of Picard's or Newton's iteration.

    It has every capability of `accel.protocols` but a projection. The iterate is this rank's
    velocity coefficients, in an order that only the operator knows.

    At rest, the map leaps to a first approximation: `start` if one is given, else a solution on a
    coarser mesh or a Newtonian flow. So the first residual, and with it the tolerance, has the
    size of the flow however good the start is. A `start` of quite another size would spoil that,
    and is not used. The paper's map (Picard's, with no load and a given ε) has no leap.
    """

    def __init__(
        self,
        flow: Flow,
        options: Options,
        start: tuple[State, Discretization] | None = None,
        exact: Exact | None = None,
    ) -> None:
        self._flow, self._options, mesh = flow, options, flow.mesh
        engine = choose_engine(options)
        self._kind = plan(len(mesh.cells), mesh._pieces(), mesh.dim, options, engine)
        patches = assign(mesh, flow.boundaries, flow.axisymmetric)
        constraints = Constraints(
            mesh, patches, options.element == "taylor-hood", flow.axisymmetric
        )
        space = Discretization(mesh, make_engine(engine, mesh, options.element), flow.axisymmetric)
        self._space = space
        self._stokes = Stokes(flow, space, patches, constraints)
        self._report = Report(flow, self._stokes, exact)
        self._linear = Linear(self._stokes, self._kind, options.petsc_options)
        self._given_start = None if start is None else carried_over(*start, self._stokes)
        self.begin(accel.Picard())

    def begin(self, accelerator: accel.Accelerator) -> None:
        """Forget earlier runs.

        Under `accel.Auto`, whose steps the energy checks, Picard's map takes Newton's shortcuts on
        large meshes: it leaps to a coarser solution, and lets a factorization serve several steps.
        """
        flow, newton = self._flow, self._options.iteration == "newton"
        large = self._stokes.unknowns >= _LARGE
        hurried = large and (newton or isinstance(accelerator, accel.Auto))
        # A derived ε is too small for single precision.
        single = large and flow.epsilon is not None
        self._linear.begin(hurried * _STALE_RTOL[self._options.iteration], single)
        self._leaps, self._notices = newton or hurried, list[str]()
        self._start: State | None = None
        self._iteration = Newton() if newton else Picard()
        self._viscosity = Viscosity(flow.fluid, flow.epsilon or math.nan, flow.regularization)
        self._p = np.zeros(self._space.pressure.owned)  # A guess, which keeps corrections small.
        self._lowerings, self._coarse_solves, self._still = 0, 0, False

    def __call__(self, u: Array) -> Array:
        stokes, space = self._stokes, self._space
        u = stokes.impose(u)
        at_rest = not space.total(int(not np.array_equal(u, stokes.rest)))
        if at_rest or math.isnan(self._viscosity.epsilon):
            leap = self._leap()
            if leap is not None and (at_rest or self._still):
                self._p, self._iteration.stresses = leap.p, dict(leap.stresses)
                return leap.u.copy()
        strain = space.strain(u)
        square = contract(strain, strain)
        self._keep_epsilon_small(u, square)
        eta = self._viscosity(square)
        tangent = self._iteration.tangent(self._viscosity, strain, square, eta)
        residual = stokes.residual(strain, eta[:, None] * strain, self._p, stokes.load)
        w, dp = self._linear.solve(tangent, residual, _INNER_RTOL, loose=True)
        self._iteration.update(lambda: space.strain(w))
        self._p = self._p + dp
        return u + w

    def initial_guess(self) -> Array:
        """Return the fluid at rest, but for its boundary values."""
        return self._stokes.rest.copy()

    def space(self) -> accel.Space:
        """Return the inner product (u, v), or (Du, Dv) for the h1 norm."""
        space, size = self._space, len(self._stokes.rest)

        def gram(u: Array) -> Array:
            mass = space.load(space.values(u))
            if self._options.norm == "l2":
                return mass
            # The trace of mass keeps the product definite for a rigid motion.
            return space.force(space.strain(u)) + 1e-9 / space.mesh._extent**2 * mass

        return accel.Space(LinearOperator((size, size), gram, dtype=float), comm=space.comm)

    def accelerator(self) -> accel.Accelerator:
        """Return `accel.Auto` for Picard's iteration, and a guard on the energy for Newton's."""
        return EnergyGuard() if self._options.iteration == "newton" else accel.Auto()

    def merit(self, u: Array) -> float:
        """Return the energy that the flow minimises among divergence-free velocities."""
        strain = self._space.strain(u)
        stored = self._space.integrate(self._ready().potential(contract(strain, strain)))
        return stored - float(self._space.total(self._stokes.load @ u))

    def merit_slope(self, u: Array, direction: Array) -> Callable[[float], float]:
        """Return the energy's slope along a line."""
        space, viscosity = self._space, self._ready()
        direction = self._stokes.free_part(direction)
        strain, change = space.strain(u), space.strain(direction)
        a, b, c = contract(strain, strain), contract(strain, change), contract(change, change)
        # The pressure does no work on a divergence-free direction. Including it cancels the
        # work that the other forces do on the direction's rounding error.
        work = space.integrate(space.pressures(self._p) * space.trace(change))
        work += float(space.total(self._stokes.load @ direction))

        def slope(t: float) -> float:
            square = np.maximum(a + t * (2 * b + t * c), 0)
            return space.integrate(viscosity(square) * (b + t * c)) - work

        return slope

    def quantities(self, u: Array) -> dict[str, Any]:
        """Return flow rates, forces, probes and the work done."""
        space, counts = self._space, self._linear.counts
        figures = self._report.quantities(self._fields(u))
        figures["notices"] += self._notices + self._linear.notices()
        return {
            "engine": space.engine.name,
            "linear_solver": self._kind,
            "unknowns": self._stokes.unknowns,
            **dataclasses.asdict(counts),
            "coarse_linear_solves": self._coarse_solves,
            **figures,
        }

    def write(self, u: Array, directory: Path) -> list[Path]:
        """Write the picture, the VTU file and the profiles."""
        from accel_flow.output import write_results

        return write_results(self._flow, self._fields(u), Path(directory))

    def state(self) -> dict[str, Any]:
        """Return what the operator remembers between calls."""
        return {
            "pressure": self._p,
            "stresses": self._iteration.stresses,
            "epsilon": self._viscosity.epsilon,
            "lowerings": self._lowerings,
            "coarse_solves": self._coarse_solves,
            "solver": self._linear.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        self._p, self._iteration.stresses = state["pressure"], state["stresses"]
        self._lowerings, self._coarse_solves = state["lowerings"], state["coarse_solves"]
        if self._flow.epsilon is None:
            self._viscosity = dataclasses.replace(self._viscosity, epsilon=state["epsilon"])
        self._linear.restore(state["solver"])

    def _fields(self, u: Array) -> Fields:
        return self._report.fields(u, self._p, self._ready())

    def _snapshot(self, u: Array) -> tuple[State, Discretization]:
        return State(u, self._p, self._iteration.stresses), self._space

    def _ready(self) -> Viscosity:
        if math.isnan(self._viscosity.epsilon):
            self._leap()
        return self._viscosity

    def _leap(self) -> State | None:
        """Return the first approximation, if the map has one, and derive ε if that is still due."""
        if self._start is not None:
            return self._start
        derive, given = math.isnan(self._viscosity.epsilon), self._given_start
        if self._leaps and not derive and given is None:
            self._start = self._from_coarser()
        loaded = self._space.total(int(self._stokes.load.any()))
        wanted = derive or given or loaded or self._options.iteration == "newton"
        if self._start is None and wanted:
            self._start, rate = newtonian(self._linear, self._viscosity)
            self._still = not rate
            if derive:
                epsilon = _EPSILON_SHARE * (rate or 1)
                self._viscosity = dataclasses.replace(self._viscosity, epsilon=epsilon)
            if given is not None and rate:
                self._prefer(given, self._start)
        return self._start

    def _prefer(self, given: State, estimate: State) -> None:
        norm, rest = self.space().norm, self._stokes.rest
        size = norm(estimate.u - rest)
        if _START_SIZES[0] * size < norm(given.u - rest) <= _START_SIZES[1] * size:
            self._start = given
        else:
            self._notices.append("The start is too unlike this flow in size, so it was not used.")

    def _from_coarser(self) -> State | None:
        mesh, comm = self._flow.mesh._coarser(), self._space.comm
        if mesh is None or len(mesh.cells) < max(
            _LEAST_COARSE_CELLS, 50 * (comm.size if comm else 1)
        ):
            return None
        flow = dataclasses.replace(self._flow, mesh=mesh, probes=(), profiles={})
        options = dataclasses.replace(self._options, linear_solver=self._kind)  # type: ignore[arg-type]
        coarse = make_operator(flow, options)
        rtol = _COARSE_RTOL[options.iteration]
        result = accel.solve(coarse, rtol=rtol, max_evaluations=60, raise_on_failure=False)
        if result.status is accel.Status.FAILED:
            return None
        self._coarse_solves = coarse._linear.counts.linear_solves + coarse._coarse_solves
        return carried_over(*coarse._snapshot(result.x), self._stokes)

    def _keep_epsilon_small(self, u: Array, square: Array) -> None:
        if self._flow.epsilon is not None or self._lowerings == _MAX_LOWERINGS:
            return
        space, viscosity = self._space, self._viscosity
        rate = math.sqrt(space.integrate(square) / space.volume)
        slow = viscosity.epsilon > _MOST_EPSILON_SHARE * rate
        if slow and self._report.overload(u, square, viscosity) > 0.9:
            self._viscosity = dataclasses.replace(viscosity, epsilon=viscosity.epsilon / 10)
            self._lowerings += 1


class PicardOperator(FlowOperator):
    """Picard's map, which has no memory and so has a derivative."""

    def derivative(self, u: Array, direction: Array) -> Array:
        """Return G′(u; h), which solves (η·DG′, Dv) = −(η′(u; h)·DG(u), Dv)."""
        stokes, space, viscosity = self._stokes, self._space, self._ready()
        strain, change = space.strain(stokes.impose(u)), space.strain(stokes.free_part(direction))
        square, none = contract(strain, strain), np.zeros(space.pressure.owned)
        tangent = Tangent(viscosity(square))
        residual = stokes.residual(strain, tangent(strain), none, stokes.load)
        image = strain + space.strain(self._linear.solve(tangent, residual, 1e-10)[0])
        slope = sum(t.value * t.exponent / t.rate**2 for t in viscosity.terms(square).values())
        stress = (slope * contract(strain, change))[:, None] * image
        return self._linear.solve(tangent, stokes.residual(0 * strain, stress, none, 0.0), 1e-10)[0]


def make_operator(
    flow: Flow,
    options: Options,
    start: tuple[State, Discretization] | None = None,
    exact: Exact | None = None,
) -> FlowOperator:
    """Return the operator of the iteration that `options` names."""
    kind = PicardOperator if options.iteration == "picard" else FlowOperator
    return kind(flow, options, start, exact)
