"""Boundary conditions, and which facets each one holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from accel.toolkit import Array, check_number, suggestion
from accel_flow.meshes.mesh import Indices, Mesh, extent, show_point
from accel_flow.meshes.surface import surface_of
from accel_flow.model.formula import Formula

# A number, a formula, or a function of coordinates of shape (dim, n).
Scalar = float | str | Callable[[Array], Any]
Vector = Sequence[Scalar] | Callable[[Array], Any]

DEFAULT = "default"


@dataclass(frozen=True)
class Velocity:
    """The fluid moves with this velocity. A wall has zeros."""

    value: Vector


@dataclass(frozen=True)
class Pressure:
    """The normal stress is −value, and the fluid crosses at right angles."""

    value: Scalar


@dataclass(frozen=True)
class Traction:
    """The surroundings pull on the fluid with this force per area. A free outlet has zeros."""

    value: Vector


@dataclass(frozen=True)
class Symmetry:
    """No flow across and no shear stress: a mirror plane, an axis, or a frictionless wall."""


Condition = Velocity | Pressure | Traction | Symmetry


@dataclass(frozen=True)
class Patch:
    """A condition with the facets that it holds, as indices into the mesh's surface."""

    name: str
    condition: Condition
    facets: Indices

    def values(self, points: Array) -> Array:
        """Return the condition's value at points of shape (n, dim)."""
        what = f'the {type(self.condition).__name__.lower()} of boundary "{self.name}"'
        match self.condition:
            case Pressure(value):
                return scalar_at(value, points, what)
            case Velocity(value) | Traction(value):
                return vector_at(value, points, what)
        return np.zeros_like(points)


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


def vector_at(value: Vector, points: Array, what: str) -> Array:
    """Evaluate a vector of numbers, formulas or functions at points of shape (n, dim)."""
    dim = points.shape[1]
    parts: Any = value
    if callable(value):
        parts = [lambda _, part=part: part for part in value(points.T.copy())]
    if isinstance(parts, str) or not hasattr(parts, "__len__"):
        raise ValueError(f"{what} must be a list of {dim} components, not {parts!r:.60}")
    if len(parts) != dim:
        hint = "; is there a decimal comma?" if len(parts) > dim else ""
        raise ValueError(f"{what} has {len(parts)} components, but the mesh is {dim}D{hint}")
    return np.column_stack([scalar_at(part, points, what) for part in parts])


def assign(mesh: Mesh, conditions: Mapping[str, Condition], axisymmetric: bool) -> list[Patch]:
    """Share the surface out among the conditions, or raise a ValueError that says what is amiss."""
    facets = surface_of(mesh).facets
    owner = np.full(len(facets), -1)
    on_axis = np.zeros(len(facets), bool)
    if axisymmetric:
        on_axis = (mesh.points[facets, 1] <= 1e-10 * extent(mesh)).all(axis=1)
    patches: list[Patch] = []
    default = None

    def claim(name: str, condition: Condition, chosen: Indices) -> None:
        chosen = chosen[owner[chosen] < 0]
        if len(chosen):
            owner[chosen] = len(patches)
            patches.append(Patch(name, condition, chosen))

    for key, condition in conditions.items():
        if not isinstance(condition, Condition):
            raise TypeError(f'boundary "{key}" needs a Velocity, Pressure, Traction or Symmetry')
        if str(key).lower() == DEFAULT:
            default = condition
            if key not in mesh.groups:
                continue
        name = _group_name(mesh, str(key))
        chosen = np.unique(surface_of(mesh).find(mesh.groups[name]))
        if not len(chosen) or chosen[0] < 0:
            raise ValueError(
                f'boundary "{key}" has facets inside {mesh.name}; conditions go on its surface only'
            )
        if on_axis[chosen].any() and not isinstance(condition, Symmetry):
            raise ValueError(
                f'boundary "{key}" runs along the axis, where only symmetry can hold; '
                "the axis is x, so swap x and y in a mesh that is drawn along y"
            )
        for other in np.unique(owner[chosen]):
            if other >= 0 and patches[other].condition != condition:
                raise ValueError(
                    f'boundaries "{patches[other].name}" and "{key}" share facets '
                    "but have different conditions"
                )
        claim(name, condition, chosen)
    claim("axis", Symmetry(), np.flatnonzero(on_axis))
    if default is not None:
        claim(DEFAULT, default, np.arange(len(facets)))
    if (owner < 0).any():
        raise ValueError(_uncovered(mesh, owner < 0))
    return patches


def reported(mesh: Mesh, patches: list[Patch]) -> dict[str, Indices]:
    """Return the facets of each boundary that results name: the groups, and any left over."""
    found = {name: np.unique(surface_of(mesh).find(facets)) for name, facets in mesh.groups.items()}
    named = {name: facets for name, facets in found.items() if len(facets) and facets[0] >= 0}
    return named | {patch.name: patch.facets for patch in patches if patch.name not in named}


def _group_name(mesh: Mesh, key: str) -> str:
    if key in mesh.groups:
        return key
    if key in mesh.aliases:
        return mesh.aliases[key]
    alike = [name for name in mesh.groups if _folded(name) == _folded(key)]
    if len(alike) == 1:
        return alike[0]
    if mesh.notices and not mesh.groups:  # The reader may know why there are none.
        raise ValueError(f'boundary "{key}" is not in {mesh.name}. {" ".join(mesh.notices)}')
    if not mesh.groups:
        raise ValueError(
            f'boundary "{key}" is not in {mesh.name}, which has no groups of facets; '
            'pick it by its place, as in where = "x == 0"'
        )
    raise ValueError(f'boundary "{key}" is not in {mesh.name}; {suggestion(key, mesh.groups)}')


def _folded(name: str) -> str:
    import unicodedata

    return unicodedata.normalize("NFC", name).casefold().strip()


def _uncovered(mesh: Mesh, bare: Any) -> str:
    names = [f'"{name}"' for name, facets in reported(mesh, []).items() if bare[facets].any()]
    place = show_point(mesh.points[surface_of(mesh).facets[bare][0]].mean(axis=0))
    where = f"in {', '.join(names)}" if names else f"in no group, one at {place}"
    return (
        f"{bare.sum()} boundary facets of {mesh.name} have no condition ({where}); "
        "give them one, or cover them with [boundary.default]"
    )
