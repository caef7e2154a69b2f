"""What is to be solved: a mesh with its fluids, its boundary conditions and its loads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from accel.toolkit import Array, check_choice, check_integer, check_number
from accel_flow.meshes.mesh import Mesh, extent, summary
from accel_flow.model.boundary import DEFAULT, Patch, assign, reported
from accel_flow.model.conditions import Condition, Rotation, Slip, Vector, Velocity, Wall
from accel_flow.model.constitutive import Viscoplastic
from accel_flow.model.frame import Frame
from accel_flow.model.options import check_accuracy
from accel_flow.model.rheology import Law
from accel_flow.model.units import KINDS, shown_unit
from accel_flow.model.viscosity import REGULARIZATIONS

MAX_PROFILE_POINTS = 100_000

_FIXED = Velocity((0.0, 0.0))


@dataclass(frozen=True)
class Profile:
    """A line along which results are written, at `points` evenly spaced points."""

    start: Sequence[float]
    end: Sequence[float]
    points: int = 101

    def __post_init__(self) -> None:
        check_integer("the points of a profile", self.points, 2)
        check_number("the points of a profile", self.points, most=MAX_PROFILE_POINTS)


@dataclass(frozen=True, kw_only=True)
class Duct:
    """A long straight duct along z, driven by exactly one of these. The other is a result.

    Attributes:
        flow_rate: The volume that passes along +z in each unit of time.
        pressure_gradient: The pressure that is lost in each unit of length along +z.
        roughness: Of the walls, as a height of sand grains. It counts in turbulent flow only.
    """

    flow_rate: float | None = None
    pressure_gradient: float | None = None
    roughness: float = 0.0

    def __post_init__(self) -> None:
        check_number("roughness", self.roughness, least=0)
        drives = {"flow_rate": self.flow_rate, "pressure_gradient": self.pressure_gradient}
        given = {name: value for name, value in drives.items() if value is not None}
        if len(given) != 1:
            raise ValueError(
                "a duct needs exactly one of flow_rate and pressure_gradient, "
                f"and has {'both' if given else 'neither'}"
            )
        check_number(*given.popitem())


class Measured(NamedTuple):
    """The curve that a law was fitted to: its name, its range, and what its reader had to say.

    `nominal` is the law by API's convention, if the fit allowed for a Fann's gap instead.
    """

    name: str
    rates: tuple[float, float]
    rms_error: float
    notices: tuple[str, ...]
    nominal: Law | None = None
    points: tuple[tuple[float, float], ...] = ()  # Shear rates and stresses


class Case(NamedTuple):
    """A case file's name, its keys with their values as they were given, and notices on those."""

    name: str
    keys: tuple[tuple[str, str], ...]
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Region:
    """A region's own fluid. What is left out is as in the rest of the `Flow`."""

    fluid: Law
    _: KW_ONLY
    density: float | None = None
    body_force: Vector | None = None
    epsilon: float | None = None
    regularization: str | None = None
    measured: Measured | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_fluid(self)


@dataclass(frozen=True, eq=False)
class Flow:
    """A steady laminar flow, in any consistent units.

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
        density: Brings in inertia. Without it, the flow is creeping.
        duct: Makes the plane mesh the cross-section of a duct. Its default boundary is a wall.
        regions: A `Region`, or just a law, for regions of the mesh that hold another fluid.
        units: Says that all numbers are in SI, and names units in which to show them, as in
            ``{"pressure": "bar"}``. The keys are length, speed, pressure, pressure_gradient,
            flow_rate and stress.
        measured: Set by `read_case` if it has fitted the law.
        case: Set by `read_case` to what it has read.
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
    density: float | None = None
    duct: Duct | None = None
    regions: Mapping[str, Region | Law] = field(default_factory=dict)
    units: Mapping[str, str] | None = None
    measured: Measured | None = field(default=None, repr=False)
    case: Case | None = field(default=None, repr=False)

    # A subclass may solve other equations: with another model of the stress, or with more terms.
    constitutive: ClassVar[Viscoplastic] = Viscoplastic()
    more_terms: ClassVar[tuple[Any, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise TypeError(f"mesh must be a Mesh, as read_mesh returns, not {self.mesh!r:.60}")
        _check_fluid(self)
        if not isinstance(self.boundaries, Mapping):
            raise TypeError("boundaries must be a dict from the mesh's groups to conditions")
        profiles = self.profiles.values() if isinstance(self.profiles, Mapping) else [None]
        if not all(isinstance(profile, Profile) for profile in profiles):
            raise TypeError("profiles must be a dict from names to Profile objects")
        check_choice("axisymmetric", self.axisymmetric, (False, True))
        check_choice("regularization", self.regularization, REGULARIZATIONS)
        check_choice("round_walls", self.round_walls, (False, True))
        check_accuracy(self.accuracy)
        if not isinstance(self.regions, Mapping):
            raise TypeError("regions must be a dict from the mesh's regions to their fluids")
        regions_of(self)
        for kind in self.units or ():
            check_choice("a key of units", kind, tuple(KINDS))
            shown_unit(kind, self.units or {})
        if self.duct is not None and not isinstance(self.duct, Duct):
            raise TypeError(f"duct must be a Duct, as in Duct(flow_rate=1), not {self.duct!r:.60}")
        if self.duct is not None and (self.mesh.dim != 2 or self.axisymmetric):
            raise ValueError("a duct needs the plane mesh of its cross-section, not axisymmetric")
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


def frame_of(flow: Flow) -> Frame:
    """Return what the flow's coordinates and components stand for."""
    turns = any(isinstance(condition, Rotation) for condition in flow.boundaries.values())
    third = flow.duct is not None or (flow.axisymmetric and turns)
    return Frame(
        flow.mesh.dim, flow.axisymmetric, third, flow.duct is not None and not _stirred(flow)
    )


def conditions_of(flow: Flow) -> dict[str, Condition]:
    """Return the boundary conditions, with the walls that a duct has by default."""
    covered = flow.duct is None or any(str(key).lower() == DEFAULT for key in flow.boundaries)
    return dict(flow.boundaries) | ({} if covered else {DEFAULT: _FIXED})


def patches_of(flow: Flow) -> list[Patch]:
    """Return each condition with its facets. It needs the whole mesh."""
    return assign(flow.mesh, conditions_of(flow), frame_of(flow))


def repeats(flow: Flow) -> list[str]:
    """Return the default boundary, if the mesh's own groups cover it. It needs the whole mesh."""
    groups = reported(flow.mesh, patches_of(flow))
    named = np.hstack([[], *(own for name, own in groups.items() if name in flow.mesh.groups)])
    return [
        n for n, own in groups.items() if n not in flow.mesh.groups and np.isin(own, named).all()
    ]


def regions_of(flow: Flow) -> list[Region]:
    """Return the flow's own fluid and then each region's, with what they leave out filled in.

    A region's epsilon stays None unless it is its own.
    """
    shared = {name: getattr(flow, name) for name in ("density", "body_force", "regularization")}
    regions = [Region(flow.fluid, measured=flow.measured, **shared)]
    for region in flow.regions.values():
        own = region if isinstance(region, Region) else Region(region)
        regions.append(replace(own, **{k: v for k, v in shared.items() if getattr(own, k) is None}))
    if len({region.density is None for region in regions}) > 1:
        raise ValueError("a region has a density, so the flow's own fluid needs one too")
    return regions


def densities_of(flow: Flow) -> Array:
    """Return the density of each of `regions_of`, or zero where none is given."""
    return np.array([region.density or 0.0 for region in regions_of(flow)])


def is_plain_duct(flow: Flow) -> bool:
    """Tell whether one fluid is driven along a duct by a uniform force alone."""
    walls: list[Any] = [own.value for own in flow.boundaries.values() if isinstance(own, Velocity)]
    along = [own[2] if hasattr(own, "__len__") and len(own) > 2 else own for own in walls]
    slides = any(not hasattr(own, "__len__") and own != 0 for own in along)
    slides |= any(isinstance(own, str) for own in along)
    is_uniform = not math.isnan(weight_along(flow))
    return flow.duct is not None and is_uniform and not (flow.regions or slides)


def slip_of(flow: Flow) -> Slip | None:
    """Return that of the first wall that has one."""
    walls = (own for own in flow.boundaries.values() if isinstance(own, Wall))
    return next((own.slip for own in walls if own.slip), None)


def weight_along(flow: Flow) -> float:
    """Return the body force along a duct, or NaN if it is not one number."""
    force: Any = (0, 0) if flow.body_force is None else flow.body_force
    along = (*force, 0.0)[2] if hasattr(force, "__len__") else force
    return float(along) if isinstance(along, int | float | np.number) else math.nan


def _stirred(flow: Flow) -> bool:
    """Tell whether anything may move the fluid within the mesh's plane."""
    walls = flow.boundaries.values()
    vectors: list[Any] = [wall.value for wall in walls if isinstance(wall, Velocity)]
    vectors += [region.body_force for region in regions_of(flow) if region.body_force is not None]
    return any(isinstance(wall, Rotation) for wall in walls) or any(
        not hasattr(vector, "__len__") or any(part != 0 for part in vector[:2])
        for vector in vectors
    )


def _check_fluid(owner: Flow | Region) -> None:
    if isinstance(owner.fluid, type) or not isinstance(owner.fluid, Law):
        raise TypeError("fluid must be an object with an excess_viscosity(shear_rate) method")
    check_number("yield_stress", getattr(owner.fluid, "yield_stress", 0.0), least=0)
    if owner.regularization is not None:
        check_choice("regularization", owner.regularization, REGULARIZATIONS)
    if owner.density is not None:
        check_number("density", owner.density, least=0)
    if owner.epsilon is not None:
        check_number("epsilon", owner.epsilon, above=0)
        check_number("epsilon", owner.epsilon, least=1e-100, most=1e100)
