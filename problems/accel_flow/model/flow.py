"""What is to be solved, and how: two plain descriptions."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from accel.toolkit import check_choice, check_integer, check_number
from accel_flow.meshes.mesh import Mesh, extent, summary
from accel_flow.model.boundary import Condition, Vector
from accel_flow.model.rheology import Law
from accel_flow.model.viscosity import REGULARIZATIONS

MAX_PROFILE_POINTS = 100_000


@dataclass(frozen=True)
class Profile:
    """A line along which results are written, at `points` evenly spaced points."""

    start: Sequence[float]
    end: Sequence[float]
    points: int = 101

    def __post_init__(self) -> None:
        check_integer("the points of a profile", self.points, 2)
        check_number("the points of a profile", self.points, most=MAX_PROFILE_POINTS)


@dataclass(frozen=True, eq=False)
class Flow:
    """A steady creeping flow, in any consistent units.

    Attributes:
        mesh: The domain.
        fluid: Its law, with the parameters of simple shear.
        boundaries: A condition for each group of the mesh. The key "default" covers the rest.
        body_force: Force per volume.
        axisymmetric: Whether the plane mesh turns about its x axis, with y the radius.
        epsilon: The regularization's ε, a strain rate. By default it is derived from the flow.
        regularization: "bercovier-engelman" or "papanastasiou".
        probes: Points at which to report the velocity.
        profiles: Named lines to write as CSV.
        accuracy: Adapt the mesh until the estimated relative error is below this.
        round_walls: Whether flat facets that turn gently stand for a smooth boundary. If false,
            the polygon itself is meant.
    """

    mesh: Mesh
    fluid: Law
    boundaries: Mapping[str, Condition]
    _: KW_ONLY
    body_force: Vector | None = None
    axisymmetric: bool = False
    epsilon: float | None = None
    regularization: str = "bercovier-engelman"
    probes: Sequence[Sequence[float]] = ()
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    accuracy: float | None = None
    round_walls: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise TypeError(f"mesh must be a Mesh, as read_mesh returns, not {self.mesh!r:.60}")
        if isinstance(self.fluid, type) or not isinstance(self.fluid, Law):
            raise TypeError("fluid must be an object with an excess_viscosity(shear_rate) method")
        if not isinstance(self.boundaries, Mapping):
            raise TypeError("boundaries must be a dict from the mesh's groups to conditions")
        profiles = self.profiles.values() if isinstance(self.profiles, Mapping) else [None]
        if not all(isinstance(profile, Profile) for profile in profiles):
            raise TypeError("profiles must be a dict from names to Profile objects")
        check_choice("axisymmetric", self.axisymmetric, (False, True))
        check_number("yield_stress", getattr(self.fluid, "yield_stress", 0.0), least=0)
        check_choice("regularization", self.regularization, REGULARIZATIONS)
        check_choice("round_walls", self.round_walls, (False, True))
        _check_accuracy(self.accuracy)
        if self.epsilon is not None:
            check_number("epsilon", self.epsilon, above=0)
            check_number("epsilon", self.epsilon, least=1e-100, most=1e100)
        if self.axisymmetric and self.mesh.dim != 2:
            raise ValueError(f"an axisymmetric flow needs a 2D mesh, and {self.mesh.name} is 3D")
        if self.axisymmetric and (lowest := summary(self.mesh).low[1]) < -1e-10 * extent(self.mesh):
            raise ValueError(
                f"in an axisymmetric flow y is the radius, but {self.mesh.name} reaches "
                f"y = {lowest:g}"
            )
        for point in self.probes:
            self._check_point("a probe", point)
        for name, profile in self.profiles.items():
            for point in (profile.start, profile.end):
                self._check_point(f'an end of profile "{name}"', point)

    def _check_point(self, what: str, point: Any) -> None:
        if np.shape(point) != (self.mesh.dim,):
            raise ValueError(f"{what} needs {self.mesh.dim} coordinates, not {point}")
        for value in point:
            check_number(f"a coordinate of {what}", value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a flow is discretized and solved. Each field's ``help`` says what it does."""

    element: Literal["taylor-hood", "mini"] = field(
        default="taylor-hood", metadata={"help": "P2–P1, or P1 with a bubble and P1."}
    )
    norm: Literal["l2", "h1"] = field(
        default="l2", metadata={"help": "Measure residuals by ‖u‖ or by ‖Du‖."}
    )
    iteration: Literal["picard", "newton"] = field(
        default="newton", metadata={"help": "The paper's Picard map, or primal–dual Newton."}
    )
    linear_solver: Literal["auto", "direct", "iterative"] = field(
        default="auto", metadata={"help": "auto chooses by size and dimension."}
    )
    engine: Literal["auto", "dolfinx", "skfem"] = field(
        default="auto", metadata={"help": "auto takes DOLFINx where it imports."}
    )
    accuracy: float | None = field(
        default=None, metadata={"help": "Adapt the mesh until the estimated error is below this."}
    )
    max_unknowns: int = field(
        default=1_000_000, compare=False, metadata={"help": "The most that adaptation may use."}
    )
    estimate_error: bool = field(
        default=True, compare=False, metadata={"help": "Report estimated_error."}
    )
    coarse_start: bool | None = field(
        default=None,
        metadata={"help": "Leap from rest to the flow on a coarser grid.  [default: for newton]"},
    )
    reuse_factors: bool | None = field(
        default=None,
        metadata={
            "help": "Let one factorization serve several inexact steps.  "
            "[default: for newton, from 20,000 unknowns]"
        },
    )
    petsc_options: str = field(
        default="",
        compare=False,
        metadata={"help": 'PETSc options, as in "-ksp_monitor -ksp_max_it 500".'},
    )

    def __post_init__(self) -> None:
        for name, hint in get_type_hints(Options).items():
            if get_origin(hint) is Literal:
                check_choice(name, getattr(self, name), get_args(hint))
        for name in ("coarse_start", "reuse_factors"):
            check_choice(name, getattr(self, name), (None, False, True))
        check_choice("estimate_error", self.estimate_error, (False, True))
        check_integer("max_unknowns", self.max_unknowns, 1)
        _check_accuracy(self.accuracy)


def _check_accuracy(accuracy: float | None) -> None:
    if accuracy is not None:
        check_number("accuracy", accuracy, least=1e-8, below=1)
