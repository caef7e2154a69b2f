"""The case file: a mesh, its fluids and its boundary conditions, in TOML."""

import copy
import dataclasses
import hashlib
import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from accel.toolkit import on_root
from accel_flow.case.bare_numbers import on_bare_numbers
from accel_flow.case.boundaries import read_condition
from accel_flow.case.fluids import SETTINGS, read_fluid
from accel_flow.case.numbers import Numbers, certain, with_unit
from accel_flow.case.overrides import override
from accel_flow.case.toml_table import TOP, Table, load
from accel_flow.meshes import shapes
from accel_flow.meshes.files import read_mesh
from accel_flow.meshes.mesh import Mesh, region_labels, scaled, summary
from accel_flow.meshes.sharing import broadcast, held_by_root
from accel_flow.model.flow import Case, Duct, Flow, Profile, patches_of
from accel_flow.model.options import DefaultAccuracy
from accel_flow.model.places import name_boundaries
from accel_flow.model.regions import with_own_regions
from accel_flow.model.units import KINDS
from accel_flow.text import decode, find_file, read_bytes

VERSION = 1
MAX_BYTES = 2**20

_SHAPES: dict[str, Callable[..., Mesh]] = {
    "circle": shapes.circle, "annulus": shapes.annulus, "rectangle": shapes.rectangle,
    "polygon": shapes.polygon,
}  # fmt: skip
SHAPE_ACCURACY = DefaultAccuracy(1e-3)
_DUCT = {"flow_rate": "m³/s", "pressure_gradient": "Pa/m", "roughness": "m"}


def read_case(
    path: str | os.PathLike[str], *, overrides: Sequence[str] = (), comm: Any = None
) -> Flow:
    """Read a case file and its mesh, or raise a ValueError that names the file and the fault.

    Args:
        path: The file.
        overrides: Keys to change, as in ``["fluid.yield_stress=8 Pa"]``.
        comm: An MPI communicator. All its ranks must call this, and only the first holds the mesh.
    """
    return read(Path(path), comm, overrides, ())


def read(path: Path, comm: Any, overrides: Sequence[str], probes: Sequence[Any]) -> Flow:
    """Do as `read_case`, with more probes in the mesh's unit."""
    data = broadcast(comm, lambda: read_bytes(path, "case file", MAX_BYTES))
    try:
        original = copy.deepcopy(document := load(decode(data)))
        for setting in overrides:
            override(document, setting)
        flow = _flow(Table(document, ""), path.parent, comm, probes)
        notices = tuple(on_bare_numbers(document, original)) if flow.duct else ()
        return dataclasses.replace(flow, case=Case(path.name, tuple(keys_of(document)), notices))
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path.name}: {error}") from error


def inputs_of(path: Path, overrides: Sequence[str]) -> tuple[dict[str, Any], list[Path]]:
    """Return a case's keys, and the files that they name."""
    document = load(decode(read_bytes(path, "case file", MAX_BYTES)))
    for setting in overrides:
        override(document, setting)
    files, values = [], list[Any]([document])
    while values:
        if isinstance(value := values.pop(), dict):
            values += value.values()
        elif isinstance(value, list):
            values += [own for own in value if isinstance(own, dict)]
        elif isinstance(value, str) and os.path.isfile(named := find_file(path.parent, value)):
            files.append(named)
    return document, files


def digest_of(document: dict[str, Any], files: Sequence[Path]) -> str:
    """Return a digest of what `inputs_of` returned."""
    digest = hashlib.sha256(repr(document).encode())
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def keys_of(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each dotted key, with its value as text."""

    def written(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return str(value).lower() if isinstance(value, bool) else str(value)

    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(own, dict) for own in value):
            for number, own in enumerate(value):
                yield from keys_of(own, f"{prefix}{key}.{number}.")
        elif not isinstance(value, dict):
            yield prefix + key, written(value)
        elif value and all(own.isdecimal() and not isinstance(value[own], dict) for own in value):
            yield prefix + key, ", ".join(f"{own} = {written(value[own])}" for own in value)
        else:
            yield from keys_of(value, f"{prefix}{key}.")


def _flow(top: Table, folder: Path, comm: Any, probes: Sequence[Any]) -> Flow:
    check_version(top)
    if "section" in top:
        raise ValueError("it has sections, so it is a line; solve it as one")
    for key in ("law", *SETTINGS):
        if key in top:
            raise ValueError(f'"{key}" belongs in [fluid], not at the top level')
    top.allow(TOP)
    numbers = Numbers(top)
    if "units" in top:
        (shown := top.table("units")).allow(KINDS, TOP)
        for kind in shown:
            numbers.unit(shown.text(kind), f"{kind} in [units]", KINDS[kind])
        numbers.shown = (numbers.shown or {}) | {kind: shown.text(kind) for kind in shown}
    regions = {name: read_fluid(t, numbers, folder) for name, t in _tables(top, "region").items()}
    # Without [fluid], the regions must fill the mesh.
    filled = "fluid" not in top and regions
    main = (
        dataclasses.replace(next(iter(regions.values())), body_force=None, measured=None)
        if filled
        else None
    )
    main = main or read_fluid(top.table("fluid"), numbers, folder)
    tables = top.table("boundary").tables() if "duct" not in top else _tables(top, "boundary")
    settings = {name: getattr(main, name) for name in SETTINGS if getattr(main, name) is not None}
    settings |= _settings(top, numbers, probes) | {"measured": main.measured}
    make = _mesh(top, numbers, folder)
    places = {name: table.text("where") for name, table in tables.items() if "where" in table}
    mesh = held_by_root(comm, lambda: scaled(name_boundaries(make(), places), numbers.length))
    plane = mesh.dim == 2 and not top.flag("axisymmetric")
    boundaries = {name: read_condition(table, numbers, plane) for name, table in tables.items()}
    flow = Flow(
        mesh, main.fluid, boundaries, regions=regions, units=shown_in_flows(numbers), **settings
    )
    on_root(comm, lambda: _check(flow, bool(filled)))
    return flow


def check_version(top: Table) -> None:
    """Refuse a file of another version."""
    if "version" in top and top.get("version") != VERSION:
        raise ValueError(f"it has version {top.get('version')}, and this accel reads {VERSION}")


def shown_in_flows(numbers: Numbers) -> dict[str, str] | None:
    """Return the units of the kinds that a flow reports."""
    return None if numbers.shown is None else {k: v for k, v in numbers.shown.items() if k in KINDS}


def unit_of(table: Table, key: str, si: str) -> str | None:
    """Return that unit alone."""
    return with_unit(table, key, si)[1]


def length_of(table: Table, key: str, numbers: Numbers, kind: str = "") -> float:
    """Return a length that is no coordinate. Beside a mesh_unit, a bare one would be unclear."""
    length = numbers.number(table, key, "m", kind)
    if length and numbers.length != 1 and not unit_of(table, key, "m"):
        raise ValueError(
            f"{key} in {table.where} could be in the mesh_unit or in metres; give it with its "
            f'unit, as in "{length:g} m" or "{length:g} mm"'
        )
    return length


def _tables(top: Table, key: str) -> dict[str, Table]:
    return top.table(key).tables() if key in top else {}


def _settings(top: Table, numbers: Numbers, probes: Sequence[Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {"axisymmetric": top.flag("axisymmetric")}
    if "accuracy" in top:
        settings["accuracy"] = certain(numbers.number(top, "accuracy"), "accuracy")
    elif isinstance(top.get("mesh"), dict):
        settings["accuracy"] = SHAPE_ACCURACY
    if "round_walls" in top:
        settings["round_walls"] = top.flag("round_walls")
    if "duct" in top:
        (duct := top.table("duct")).allow(_DUCT, TOP)
        given = {
            key: length_of(duct, key, numbers)
            if si == "m"
            else numbers.number(duct, key, si, key * (key in KINDS))
            for key, si in _DUCT.items()
            if key in duct
        }
        settings["duct"] = Duct(**given)
    points = [*(top.sequence("probes") if "probes" in top else ()), *probes]
    settings["probes"] = [numbers.point(point, "a probe") for point in points]
    settings["profiles"] = {n: _profile(t, numbers) for n, t in _tables(top, "profile").items()}
    return settings


def _profile(table: Table, numbers: Numbers) -> Profile:
    table.allow(("start", "end", "points"), TOP)
    start, end = (
        numbers.point(table.get(key), f"{key} in {table.where}") for key in ("start", "end")
    )
    return Profile(start, end, **({"points": table.get("points")} if "points" in table else {}))


def _mesh(top: Table, numbers: Numbers, folder: Path) -> Callable[[], Mesh]:
    """Return what makes the mesh, in the mesh's own unit."""
    if not isinstance(top.get("mesh"), dict):
        facets = find_file(folder, top.text("facets")) if "facets" in top else None
        return lambda: read_mesh(find_file(folder, top.text("mesh")), facets=facets)
    if "facets" in top:
        raise ValueError('"facets" names the second file of a mesh, so it cannot go with a shape')
    table = top.table("mesh")
    table.allow(shape_keys(table), TOP)
    mesh, shape = shape_of(table, numbers), _SHAPES[table.keyword("shape", _SHAPES)]
    if top.flag("axisymmetric") and shape is not shapes.polygon:  # It rests on the axis.
        if shape is not shapes.rectangle:
            raise ValueError(
                "of the shapes, only a rectangle or a polygon can be axisymmetric; is it a [duct]?"
            )
        mesh = dataclasses.replace(mesh, points=mesh.points - (0, summary(mesh).low[1]))
    return lambda: mesh


def shape_keys(table: Table) -> list[str]:
    """Return the keys that the table's shape takes."""
    return ["shape", *inspect.signature(_SHAPES[table.keyword("shape", _SHAPES)]).parameters]


def shape_of(table: Table, numbers: Numbers) -> Mesh:
    """Return the mesh of a table's shape, in the mesh's own unit."""
    shape = _SHAPES[table.keyword("shape", _SHAPES)]
    parameters = inspect.signature(shape).parameters
    sizes: dict[str, Any] = {}
    for key, parameter in parameters.items():
        what = f"{key} in {table.where}"
        if key not in table and parameter.default is not parameter.empty:
            continue
        if key == "points":
            points = (numbers.point(point, f"one of the {what}") for point in table.sequence(key))
            sizes[key] = [[value / numbers.length for value in point] for point in points]
        elif key == "sides":
            sizes[key] = table.sequence(key)
        elif key == "eccentricity":
            sizes[key] = certain(numbers.number(table, key), what)
        else:
            sizes[key] = numbers.coordinate(table.get(key), what) / numbers.length
    return shape(**sizes)


def _check(flow: Flow, filled: bool) -> None:
    patches_of(flow)
    mesh = with_own_regions(flow)
    if filled and (empty := region_labels(mesh) == 0).any():
        names = [f'"{name}"' for name, cells in flow.mesh.regions.items() if empty[cells].any()]
        where = f"region {', '.join(names)}" if names else f"{empty.sum()} cells"
        raise ValueError(f"no fluid is given for {where} of {mesh.name}; add [fluid] for the rest")
