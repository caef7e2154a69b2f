"""What may hold on a boundary, and the numbers and formulas that say so."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from accel.toolkit import Array, check_number
from accel_flow.meshes.mesh import show_point
from accel_flow.model.formula import Formula
from accel_flow.model.frame import Frame

# A number, a formula, or a function of coordinates of shape (dim, n).
Scalar = float | str | Callable[[Array], Any]
Vector = Sequence[Scalar] | Callable[[Array], Any]


@dataclass(frozen=True, kw_only=True)
class Slip:
    """The fluid slides along a wall, whose stress is yield_stress + friction·|slip|^exponent."""

    friction: float
    yield_stress: float = 0.0
    exponent: float = 1.0

    def __post_init__(self) -> None:
        check_number("the friction of a slip", self.friction, least=0)
        check_number("the yield_stress of a slip", self.yield_stress, least=0)
        check_number("the exponent of a slip", self.exponent, above=0)


@dataclass(frozen=True)
class Velocity:
    """The fluid moves with this velocity, but for any `slip`. A fixed wall has zeros."""

    value: Vector
    _: KW_ONLY
    slip: Slip | None = None

    def __post_init__(self) -> None:
        _check_slip(self.slip)


@dataclass(frozen=True)
class Rotation:
    """A wall that turns anticlockwise about an axis, by this many radians in each unit of time.

    Attributes:
        centre: A point on the axis. The default is the origin, or else a round wall's own centre.
        axis: Its direction in 3D, by default z. An axisymmetric flow turns about x.
    """

    value: float
    _: KW_ONLY
    centre: Sequence[float] | None = None
    axis: Sequence[float] | None = None
    slip: Slip | None = None

    def __post_init__(self) -> None:
        check_number("rotation", self.value)
        _check_slip(self.slip)
        for name in ("centre", "axis"):
            if (vector := getattr(self, name)) is not None:
                if np.ndim(vector) != 1:
                    raise ValueError(f"the {name} of a rotation must be a list of numbers")
                for value in vector:
                    check_number(f"a component of a rotation's {name}", value)
                object.__setattr__(self, name, tuple(map(float, vector)))


@dataclass(frozen=True)
class Pressure:
    """The normal stress is −value, and the fluid crosses at right angles."""

    value: Scalar


@dataclass(frozen=True)
class Inflow:
    """This volume enters in each unit of time, under a uniform `Pressure` that is a result."""

    value: float

    def __post_init__(self) -> None:
        check_number("inflow", self.value)


@dataclass(frozen=True)
class Traction:
    """The surroundings pull on the fluid with this force per area. A free outlet has zeros."""

    value: Vector


@dataclass(frozen=True)
class Symmetry:
    """No flow across and no shear stress: a mirror plane, an axis, or a frictionless wall."""


Wall = Velocity | Rotation
Outside = Pressure | Traction  # These set the level of the pressure.
Opening = Pressure | Traction | Inflow
Condition = Velocity | Rotation | Pressure | Inflow | Traction | Symmetry


def _check_slip(slip: Any) -> None:
    if slip is not None and not isinstance(slip, Slip):
        raise TypeError(f"slip must be a Slip, as in Slip(friction=200), not {slip!r:.60}")


def scalar_at(value: Scalar, points: Array, what: str) -> Array:
    """Evaluate a number, formula or function at points of shape (n, dim)."""
    if not isinstance(value, str) and not callable(value):
        check_number(what, value)
        return np.full(len(points), float(value))
    try:
        result = (Formula(value) if isinstance(value, str) else value)(points.T.copy())
        values = np.zeros(len(points)) + np.broadcast_to(result, len(points))
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from error
    if not np.isfinite(values).all():
        raise ValueError(f"{what} is not finite at {show_point(points[~np.isfinite(values)][0])}")
    return values


def vector_at(value: Vector, points: Array, what: str, frame: Frame) -> Array:
    """Evaluate a vector at points of shape (n, dim). In a duct it may have a z component."""
    dim = points.shape[1]
    parts: Any = value
    if callable(value):
        parts = [lambda _, part=part: part for part in value(points.T.copy())]
    if isinstance(parts, str) or not hasattr(parts, "__len__"):
        raise ValueError(f"{what} must be a list of {dim} components, not {parts!r:.60}")
    if len(parts) != dim and not (frame.duct and len(parts) == 3):
        hint = "; is there a decimal comma?" if len(parts) > dim else ""
        raise ValueError(f"{what} has {len(parts)} components, but the mesh is {dim}D{hint}")
    return frame.widened(np.column_stack([scalar_at(part, points, what) for part in parts]))
