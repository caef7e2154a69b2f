"""The bundled flows. Each is a dataclass whose fields are its flags on the command line."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from accel.toolkit import Array, check_choice, check_integer, check_number, world
from accel_flow.engines import choose_engine
from accel_flow.meshes.grids import SIDES, unit_box
from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.sharing import held_by_root
from accel_flow.model.conditions import Velocity
from accel_flow.model.flow import Flow
from accel_flow.model.options import Options
from accel_flow.model.rheology import Bingham, Newtonian
from accel_flow.model.viscosity import ROOT2
from accel_flow.solvers.sizing import require_room

if TYPE_CHECKING:
    from accel_flow.operators import FlowOperator

Point = tuple[float, ...]


def _flag(default: Any, text: str) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True, kw_only=True)
class _Problem(Options):
    iteration: Literal["picard", "newton"] = _flag(
        "picard", "The paper's Picard map, or primal–dual Newton."
    )
    estimate_error: bool = field(
        default=False, compare=False, metadata={"help": "Report errors and estimated_error."}
    )
    probe: list[Point] = field(
        default_factory=list,
        compare=False,
        metadata={"help": "Report the velocity at X,Y[,Z]. Repeatable."},
    )

    def flow(self) -> Flow:
        """Return the description of the flow."""
        return self._flow(None)

    def _flow(self, comm: Any) -> Flow:
        """With a communicator, only its first rank holds the mesh."""
        raise NotImplementedError

    def operator(self) -> "FlowOperator":
        """Return the fixed-point operator, for `accel.solve`."""
        from accel_flow.hydraulics.duct import operator_in_any_regime

        choose_engine(self)  # It starts MPI.
        # A subclass may describe a flow of its own.
        flow = self._flow(world()) if type(self).flow is _Problem.flow else self.flow()
        operator: FlowOperator = operator_in_any_regime(flow, self, exact=self._exact())
        return operator

    def _exact(self) -> Any:
        return None

    def _box(
        self, comm: Any, counts: tuple[int, ...], grading: str = "uniform", split: str = "none"
    ) -> Mesh:
        dim = len(counts)
        pieces = dim + 1 if split == "alfeld" else 1
        cells = math.prod(counts) * math.factorial(dim) * pieces
        require_room(cells, dim, self, comm)  # Before the mesh takes any.
        return held_by_root(comm, lambda: unit_box(counts, grading, split))


@dataclass(frozen=True, kw_only=True)
class ManufacturedStokes(_Problem):
    """Newtonian flow in the unit box, with a body force that gives a known smooth solution."""

    cells: int = _flag(16, "Cells along a side.")
    dim: int = _flag(2, "2 or 3.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("cells", self.cells, 2)
        check_choice("dim", self.dim, (2, 3))

    def _flow(self, comm: Any) -> Flow:

        def force(x: Array) -> Array:  # −Δu + ∇p
            return np.pi**2 * self.dim * self._velocity(x) - 20 * np.pi * _waves(x)

        return Flow(
            self._box(comm, (self.cells,) * self.dim),
            Newtonian(viscosity=1.0),
            {"default": Velocity(self._velocity)},
            body_force=force,
            epsilon=1.0,
            probes=self.probe,
        )

    def _amplitudes(self) -> Array:
        return np.array([self.dim - 1.0] + [-1.0] * (self.dim - 1))[:, None]

    def _velocity(self, x: Array) -> Array:
        return self._amplitudes() * _waves(x)

    def _exact(self) -> Any:
        from accel_flow.results.quantities import Exact

        def gradient(x: Array) -> Array:
            # A quarter period's shift along xⱼ differentiates a wave.
            shifts = np.eye(self.dim)[:, :, None] / 2
            return np.pi * np.stack([self._velocity(x + shift) for shift in shifts], axis=1)

        return Exact(gradient, lambda x: 20 * np.cos(np.pi * x).prod(axis=0))


def _waves(x: Array) -> Array:
    """Return, for each i, sin πxᵢ times cos πxⱼ for every other j."""
    sines, cosines = np.sin(np.pi * x), np.cos(np.pi * x)
    return np.array([sines[i] * np.delete(cosines, i, 0).prod(axis=0) for i in range(len(x))])


@dataclass(frozen=True, kw_only=True)
class BinghamChannel(_Problem):
    """The paper's flow between parallel plates, with its profile prescribed on all four sides."""

    cells: int = _flag(32, "Cells along a side; h = 1/cells.")
    tau_s: float = _flag(0.3, "The paper's τ_s, below 0.5.")
    epsilon: float = _flag(1e-4, "The regularization ε.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("cells", self.cells, 2)
        check_number("tau_s", self.tau_s, least=0, below=0.5)
        check_number("epsilon", self.epsilon, above=0)

    def _flow(self, comm: Any) -> Flow:

        def profile(x: Array) -> Array:
            return ((0.5 - self.tau_s) ** 2 - self._from_plug(x) ** 2) / 2

        return Flow(
            self._box(comm, (self.cells, self.cells)),
            Bingham(viscosity=1.0, yield_stress=self.tau_s / ROOT2),
            {"default": Velocity((profile, 0.0))},
            epsilon=self.epsilon,
            probes=self.probe,
        )

    def _from_plug(self, x: Array) -> Array:
        return np.asarray(x[1] - np.clip(x[1], 0.5 - self.tau_s, 0.5 + self.tau_s))

    def _exact(self) -> Any:
        from accel_flow.results.quantities import Exact

        return Exact(lambda x: np.array([[0, -1], [0, 0]])[:, :, None] * self._from_plug(x))


@dataclass(frozen=True, kw_only=True)
class BinghamCavity(_Problem):
    """The unit box, whose lid moves along x at unit speed. The lid's edges belong to the walls."""

    cells: int | tuple[int, ...] = _flag(32, "Cells along a side, as N or NX,NY[,NZ].")
    dim: int | None = _flag(None, "2 or 3. The default is 2, or what --cells implies.")
    tau_s: float | None = _flag(None, "The paper's τ_s. The default is 2.")
    yield_stress: float | None = _flag(None, "The yield stress in simple shear, τ_s/√2.")
    epsilon: float = _flag(1e-4, "The regularization ε.")
    viscosity: float = _flag(1.0, "The plastic viscosity μ.")
    grading: Literal["uniform", "chebyshev"] = _flag("uniform", "chebyshev refines at the walls.")
    split: Literal["none", "alfeld"] = _flag("none", "alfeld cuts each cell at its centroid.")
    density: float | None = _flag(None, "Brings in inertia; the Reynolds number is density/μ.")
    iteration: Literal["picard", "newton"] = _flag(
        None, "The paper's Picard map, or primal–dual Newton.  [default: newton with a density]"
    )

    def __post_init__(self) -> None:
        if self.density is not None:
            check_number("density", self.density, least=0)
        object.__setattr__(
            self, "iteration", self.iteration or ("newton" if self.density else "picard")
        )
        super().__post_init__()
        check_choice("grading", self.grading, ("uniform", "chebyshev"))
        check_choice("split", self.split, ("none", "alfeld"))
        check_number("epsilon", self.epsilon, above=0)
        self._counts()
        self._fluid()

    def _flow(self, comm: Any) -> Flow:
        mesh = self._box(comm, self._counts(), self.grading, self.split)
        rest = (0.0,) * mesh.dim
        boundaries = {side: Velocity(rest) for side in SIDES[mesh.dim]}
        boundaries["top"] = Velocity((1.0, *rest[1:]))
        settings: Any = {"epsilon": self.epsilon, "density": self.density, "probes": self.probe}
        return Flow(mesh, self._fluid(), boundaries, **settings)

    def _counts(self) -> tuple[int, ...]:
        counts = tuple(self.cells) if isinstance(self.cells, tuple | list) else (self.cells,)
        for count in counts:
            check_integer("cells", count, 2)
        if self.dim is not None:
            check_choice("dim", self.dim, (2, 3))
        if len(counts) == 1:
            return counts * (self.dim or 2)
        if len(counts) not in ((2, 3) if self.dim is None else (self.dim,)):
            raise ValueError(
                f"cells has {len(counts)} numbers; give one, or one for each dimension"
            )
        return counts

    def _fluid(self) -> Bingham:
        if self.yield_stress is not None and self.tau_s is not None:
            raise ValueError("give tau_s or yield_stress, not both: tau_s is √2·yield_stress")
        tau_s = 2.0 if self.tau_s is None else self.tau_s
        check_number("tau_s", tau_s, least=0)
        stress = tau_s / ROOT2 if self.yield_stress is None else self.yield_stress
        return Bingham(viscosity=self.viscosity, yield_stress=stress)


@dataclass(frozen=True, kw_only=True)
class CaseFile(_Problem):
    """The user's own flow."""

    case: Path = field(compare=False, metadata={"help": "The case file, in TOML."})
    set: list[str] = field(
        default_factory=list,
        metadata={
            "help": 'Override a key of the case, as in fluid.yield_stress="8 Pa". Repeatable.'
        },
    )
    estimate_error: bool = field(
        default=True, compare=False, metadata={"help": "Report errors and estimated_error."}
    )
    iteration: Literal["picard", "newton"] = _flag(
        "newton", "The paper's Picard map, or primal–dual Newton."
    )

    def fingerprint(self) -> str:
        """Return a digest of the case and the files that it names, by which a sweep knows it."""
        from accel_flow.case.reader import digest_of, inputs_of
        from accel_flow.migrations import reading_mark

        inputs = inputs_of(self.case, self.set)
        return digest_of(*inputs) + reading_mark(*inputs)

    def _flow(self, comm: Any) -> Flow:
        from accel_flow.case.reader import read

        return read(self.case, comm, self.set, self.probe)


@dataclass(frozen=True, kw_only=True)
class LineFile:
    """The user's own line."""

    case: Path = field(compare=False, metadata={"help": "The case file, in TOML."})
    set: list[str] = field(
        default_factory=list,
        metadata={"help": 'Override a key, as in section.hole.length="900 m". Repeatable.'},
    )
    accuracy: float | None = _flag(
        None, "Of the laminar flows.  [default: 1e-3, or 1e-2 if turbulent]"
    )
    engine: Literal["auto", "dolfinx", "skfem"] = _flag(
        "auto", "auto takes DOLFINx where it imports."
    )

    def __post_init__(self) -> None:
        Options(accuracy=self.accuracy, engine=self.engine)

    def fingerprint(self) -> str:
        """Return a digest of the case and the files that it names, by which a sweep knows it."""
        from accel_flow.case.reader import digest_of, inputs_of

        return digest_of(*inputs_of(self.case, self.set))

    def operator(self) -> Any:
        """Return the operator, for `accel.solve`."""
        from accel_flow.case.line import read_line
        from accel_flow.hydraulics.operator import LineOperator

        choose_engine(options := Options(accuracy=self.accuracy, engine=self.engine))
        return LineOperator(read_line(self.case, overrides=self.set, comm=world()), options)
