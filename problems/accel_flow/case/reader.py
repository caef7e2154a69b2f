"""The case file: a mesh, a fluid and boundary conditions, in TOML."""

import dataclasses
import os
import unicodedata
from pathlib import Path
from typing import Any

from accel_flow.case.toml_table import Table, load
from accel_flow.meshes.files import read_mesh
from accel_flow.meshes.sharing import from_first, held_by_first, on_first
from accel_flow.model.boundary import Condition, Pressure, Symmetry, Traction, Velocity, assign
from accel_flow.model.flow import Flow, Profile
from accel_flow.model.formula import Formula
from accel_flow.model.places import name_boundaries
from accel_flow.model.rheology import LAWS, Law
from accel_flow.model.viscosity import REGULARIZATIONS
from accel_flow.text import decode, file_name, read_bytes

VERSION = 1
MAX_BYTES = 2**20

_TOP = (
    "version",
    "mesh",
    "axisymmetric",
    "accuracy",
    "round_walls",
    "probes",
    "fluid",
    "boundary",
    "profile",
)
_FLUID = ("law", "regularization", "epsilon", "body_force")
_CONDITIONS = ("velocity", "pressure", "traction", "symmetry")


def read_case(path: str | os.PathLike[str], *, comm: Any = None) -> Flow:
    """Read a case file and its mesh, or raise a ValueError that names the file and the fault.

    With an MPI communicator, all its ranks must call this, and only the first holds the mesh.
    """
    path = Path(path)
    data = from_first(comm, lambda: read_bytes(path, "case file", MAX_BYTES))
    try:
        return _flow(load(decode(data)), path.parent, comm)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path.name}: {error}") from error


def _flow(top: Table, folder: Path, comm: Any) -> Flow:
    if "version" in top and top.number("version") != VERSION:
        raise ValueError(f"it has version {top.get('version')}, and this accel reads {VERSION}")
    for key in _FLUID:
        if key in top:
            raise ValueError(f'"{key}" belongs in [fluid], not at the top level')
    top.allow(_TOP)
    fluid = top.table("fluid")
    law = _law(fluid)
    tables = top.table("boundary").tables()
    boundaries = {name: _condition(table) for name, table in tables.items()}
    places = {name: table.text("where") for name, table in tables.items() if "where" in table}
    extras: dict[str, Any] = {"axisymmetric": top.flag("axisymmetric")}
    if "regularization" in fluid:
        extras["regularization"] = fluid.keyword("regularization", REGULARIZATIONS)
    if "epsilon" in fluid:
        extras["epsilon"] = fluid.number("epsilon")
    if "body_force" in fluid:
        extras["body_force"] = _vector(fluid, "body_force")
    if "accuracy" in top:
        extras["accuracy"] = top.number("accuracy")
    if "round_walls" in top:
        extras["round_walls"] = top.flag("round_walls")
    if "probes" in top:
        extras["probes"] = _list(top, "probes")
    if "profile" in top:
        tables = top.table("profile").tables()
        extras["profiles"] = {name: _profile(table) for name, table in tables.items()}
    path = _mesh_path(folder, top.text("mesh"))
    mesh = held_by_first(comm, lambda: name_boundaries(read_mesh(path), places))
    flow = Flow(mesh, law, boundaries, **extras)
    on_first(comm, lambda: assign(mesh, boundaries, flow.axisymmetric))
    return flow


def _mesh_path(folder: Path, name: str) -> Path:
    """Find the mesh also when the case was written on Windows, or its accents on a Mac."""
    forward = name.replace("\\", "/")
    spellings = [name, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    spellings = [file_name(spelling) for spelling in spellings]
    return next(
        (folder / s for s in spellings if os.path.exists(folder / s)), folder / spellings[0]
    )


def _law(fluid: Table) -> Law:
    if "law" not in fluid:
        every = {field.name: 0 for law in LAWS.values() for field in dataclasses.fields(law)}
        fluid.allow([*_FLUID, *every], _TOP)
    name = fluid.keyword("law", LAWS)
    fields = dataclasses.fields(LAWS[name])
    fluid.allow([*(field.name for field in fields), *_FLUID], _TOP)
    for field in fields:
        if field.name not in fluid and field.default is dataclasses.MISSING:
            raise ValueError(f'"{field.name}" is missing from [fluid]; the {name} law needs it')
    law: Law = LAWS[name](**{f.name: fluid.number(f.name) for f in fields if f.name in fluid})
    return law


def _condition(table: Table) -> Condition:
    table.allow([*_CONDITIONS, "where"], _TOP)
    given = [key for key in _CONDITIONS[:-1] if key in table]
    if table.flag("symmetry"):
        given.append("symmetry")
    match given:
        case ["velocity"]:
            return Velocity(_vector(table, "velocity"))
        case ["traction"]:
            return Traction(_vector(table, "traction"))
        case ["pressure"]:
            return Pressure(_scalar(table.get("pressure"), f"pressure in {table.where}"))
        case ["symmetry"]:
            return Symmetry()
    raise ValueError(
        f"{table.where} needs exactly one of velocity, pressure, traction or symmetry = true, "
        f"and has {' and '.join(given) or 'none'}"
    )


def _list(table: Table, key: str) -> list[Any]:
    if not isinstance(values := table.get(key), list):
        raise ValueError(f"{key} in {table.where} must be a list in [ ], not {values!r:.40}")
    return values


def _vector(table: Table, key: str) -> tuple[float | str, ...]:
    return tuple(_scalar(value, f"{key} in {table.where}") for value in _list(table, key))


def _scalar(value: Any, what: str) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"{what} takes numbers or formulas, not {value!r:.40}")
    if not isinstance(value, str):
        return float(value)
    try:
        Formula(value)
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from error
    return value


def _profile(table: Table) -> Profile:
    table.allow(("start", "end", "points"), _TOP)
    count = {"points": table.get("points")} if "points" in table else {}
    return Profile(_list(table, "start"), _list(table, "end"), **count)
