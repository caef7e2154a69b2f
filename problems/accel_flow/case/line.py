"""A line's case file: one fluid, one drive, and a [[section]] for each part in turn."""

import copy
import dataclasses
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from accel.toolkit import on_root
from accel_flow.case.bare_numbers import on_bare_numbers
from accel_flow.case.boundaries import read_slip
from accel_flow.case.fluids import read_fluid
from accel_flow.case.numbers import Numbers, certain
from accel_flow.case.overrides import default_name, override
from accel_flow.case.reader import (
    MAX_BYTES,
    SHAPE_ACCURACY,
    check_version,
    keys_of,
    length_of,
    shape_keys,
    shape_of,
    unit_of,
)
from accel_flow.case.toml_table import Table, folded, load
from accel_flow.meshes.files import read_mesh
from accel_flow.meshes.mesh import scaled
from accel_flow.meshes.sharing import broadcast, held_by_root
from accel_flow.model.boundary import known_name
from accel_flow.model.conditions import Condition, Rotation, Slip, Velocity
from accel_flow.model.flow import Case, Duct, Flow, Region, patches_of
from accel_flow.model.line import ATMOSPHERE, LINE_KINDS, Fitting, Line, Straight, place_of
from accel_flow.model.uncertain import uncertain_in
from accel_flow.model.units import datum
from accel_flow.text import decode, find_file, read_bytes

_DRIVES = {"flow_rate": "m³/s", "pump_pressure": "Pa", "outlet_pressure": "Pa"}
_TOP = ("version", *_DRIVES, "accuracy", "mesh_unit", "fluid", "section", "units")
_ALONG = ("name", "length", "rise", "roughness")  # The keys that leave the laminar flow as it is
_OF_FLUID = ("epsilon", "regularization", "density", "measured")
_KINDS = ("shape", "mesh", "nozzles", "loss")


def read_line(
    path: str | os.PathLike[str], *, overrides: Sequence[str] = (), comm: Any = None
) -> Line:
    """Read a line's case file, or raise a ValueError that names the file, the section and the key.

    Args:
        path: The file.
        overrides: Keys to change, as in ``["flow_rate=300 gal/min", "section.hole.length=9 km"]``.
        comm: An MPI communicator. All its ranks must call this.
    """
    path = Path(path)
    data = broadcast(comm, lambda: read_bytes(path, "case file", MAX_BYTES))
    try:
        document = load(decode(data))
        original = copy.deepcopy(document)
        written = _units_of_drives(Table(original, ""))
        for setting in overrides:
            override(document, setting)
        line = _line(Table(document, ""), written, path.parent, comm)
        notices = tuple(on_bare_numbers(document, original))
        return dataclasses.replace(line, case=Case(path.name, tuple(keys_of(document)), notices))
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path.name}: {error}") from error


def _units_of_drives(top: Table) -> dict[str, str]:
    """Return the unit of each drive that has one. An override may yet mend a faulty drive."""
    found = {}
    for key, si in _DRIVES.items():
        with suppress(ValueError, TypeError):
            if unit := unit_of(top, key, si):
                found[key] = unit
    return found


def _line(top: Table, written: dict[str, str], folder: Path, comm: Any) -> Line:
    """`written` has the units of the file's own drives, of which one may now be the result."""
    check_version(top)
    if "section" not in top:
        raise ValueError("a line needs a [[section]] for each part; for one flow, solve flow")
    top.allow(_TOP)
    numbers = Numbers(top)
    drives: dict[str, Any] = {
        key: numbers.number(top, key, si, "flow_rate" if key == "flow_rate" else "pressure")
        for key, si in _DRIVES.items()
        if key in top
    }
    for key in top.table("fluid"):
        if key in _DRIVES:
            raise ValueError(f'"{key}" in [fluid] belongs at the top, before any [table]')
    fluid = read_fluid(top.table("fluid"), numbers, folder)
    accuracy = certain(numbers.number(top, "accuracy"), "accuracy") if "accuracy" in top else None
    if not isinstance(tables := top.get("section"), list) or not tables:
        raise ValueError("write each section as [[section]], in double brackets")
    sections: list[Straight | Fitting] = []
    for place, values in enumerate(tables):
        table, name = Table(values, "section"), default_name(place)
        table.where = "it"
        try:
            name = (table.text("name").strip() if "name" in table else "") or name
            if folded(name) in (folded(other.name) for other in sections):
                raise ValueError("an earlier section has the same name")
            sections.append(_section(table, name, numbers, folder, fluid, accuracy, comm))
        except (ValueError, TypeError) as error:
            said = str(error).replace(" in it", "").replace(" from it", "")
            raise ValueError(f"{place_of(name)}: {said}") from error
    units = _shown_units(top, numbers, written)
    air = ATMOSPHERE if _is_absolute(top, units.get("pressure"), written) else 0.0
    if air and not datum(pressure := units.get("pressure", "Pa")) and datum(f"{pressure}(a)"):
        units["pressure"] = f"{pressure}(a)"
    drives = {"outlet_pressure": air, "atmosphere": air} | drives
    return Line(fluid=fluid, sections=tuple(sections), units=units, **drives)


def _shown_units(top: Table, numbers: Numbers, written: dict[str, str]) -> dict[str, str]:
    """Return those of [units], else of a drive that has become the result, else the first met."""
    given = _units_of_drives(top)
    units = {kind: unit for kind, unit in (numbers.shown or {}).items() if kind != "length"}
    units |= {"length": units.pop("distance")} if "distance" in units else {}
    if "flow_rate" in written and "flow_rate" not in top:
        units["flow_rate"] = written["flow_rate"]
    if "pump_pressure" in written and "pump_pressure" not in top and not _datums(given):
        units["pressure"] = written["pump_pressure"]
    if "units" in top:
        (chosen := top.table("units")).allow(LINE_KINDS, _TOP)
        for kind in chosen:
            numbers.unit(chosen.text(kind), f"{kind} in [units]", LINE_KINDS[kind])
            units[kind] = chosen.text(kind)
    return units


def _datums(units: dict[str, str]) -> set[str]:
    """Return what the units of the drives' pressures say, if anything: gauge or absolute."""
    given = (unit for key, unit in units.items() if key != "flow_rate")
    return set(filter(None, map(datum, given)))


def _is_absolute(top: Table, shown: str | None, written: dict[str, str]) -> bool:
    """Tell whether the pressures are absolute ones. One unit that says so speaks for all.

    Where none is left that says either, those that the file had before its overrides do.
    """
    datums = _datums(_units_of_drives(top)) | _datums({"shown": shown or "Pa"}) or _datums(written)
    if {"gauge", "absolute"} <= datums:
        raise ValueError(
            f'pressure in [units] is "{shown}", but pressures are shown as they are given, gauge '
            "or absolute; give both in the same way"
        )
    return "absolute" in datums


def _section(
    table: Table, name: str, numbers: Numbers, folder: Path, fluid: Region,
    accuracy: float | None, comm: Any,
) -> Straight | Fitting:  # fmt: skip
    if len(kinds := [key for key in _KINDS if key in table]) != 1:
        has = " and ".join(kinds) or "none"
        raise ValueError(f"it needs exactly one of shape, mesh, nozzles and loss, and has {has}")
    if kinds[0] in ("nozzles", "loss"):
        return _fitting(table, name, numbers)
    own = shape_keys(table) if "shape" in table else ["mesh", "facets"]
    table.allow([*_ALONG, *own, "rotation", "slip"], _TOP)
    sizes: dict[str, Any] = {
        key: length_of(table, key, numbers, "distance" * (key == "length"))
        for key in _ALONG[1:]
        if key in table or key == "length"
    }
    kind = repr(sorted((key, repr(table.get(key))) for key in table if key not in _ALONG))
    rotation = numbers.number(table, "rotation", "rad/s") if "rotation" in table else 0.0
    slip = read_slip(table.table("slip"), numbers) if "slip" in table else None
    if slip is not None and not (slip.friction or slip.yield_stress):
        raise ValueError("slip needs a friction or a yield_stress, or no wall holds the fluid back")
    walls = _walls(table, slip, rotation)
    # Each ± is independent, so a section with one of its own is like no other.
    kind = f"{kind} {numbers.length} {accuracy} {name if uncertain_in(walls) else ''}"
    run = Straight(name=name, kind=kind, turns=bool(rotation), **sizes)
    if "shape" in table:
        shape = shape_of(table, numbers)
        if table.keyword("shape", ["circle", "annulus", "rectangle", "polygon"]) == "circle":
            bore = numbers.coordinate(table.get("diameter"), "diameter")
            return dataclasses.replace(run, bore=bore, slip=slip)
        mesh = held_by_root(comm, lambda: scaled(shape, numbers.length))
    else:
        file = find_file(folder, table.text("mesh"))
        facets = find_file(folder, table.text("facets")) if "facets" in table else None
        mesh = held_by_root(comm, lambda: scaled(read_mesh(file, facets=facets), numbers.length))
        if rotation and not broadcast(comm, lambda: known_name("inner", mesh.groups, mesh.aliases)):
            raise ValueError(f'rotation is that of a boundary "inner", which {file.name} lacks')
    settings = {key: getattr(fluid, key) for key in _OF_FLUID}
    flow = Flow(
        mesh, fluid.fluid, walls, duct=Duct(flow_rate=1.0), accuracy=accuracy or SHAPE_ACCURACY,
        **{key: value for key, value in settings.items() if value is not None},
    )  # fmt: skip
    on_root(comm, lambda: patches_of(flow))
    return dataclasses.replace(run, flow=flow)


def _walls(table: Table, slip: Slip | None, rate: float) -> dict[str, Condition]:
    """A round pipe that turns carries its fluid round with it, which changes no laminar loss."""
    walls: dict[str, Condition] = {"default": Velocity((0.0, 0.0), slip=slip)}
    if rate:
        shape = folded(table.text("shape")) if "shape" in table else "annulus"
        if shape not in ("annulus", "circle"):
            raise ValueError(f"rotation is that of an inner pipe, which a {shape} does not have")
        if shape == "annulus":
            walls["inner"] = Rotation(rate, slip=slip)
    return walls


def _fitting(table: Table, name: str, numbers: Numbers) -> Fitting:
    if "loss" in table:
        table.allow(["name", "loss", "diameter"], _TOP)
        diameter = numbers.coordinate(table.get("diameter"), "diameter")
        return Fitting(name=name, diameters=[diameter], loss=numbers.number(table, "loss"))
    table.allow(["name", "nozzles", key := "discharge_coefficient"], _TOP)
    diameters = [numbers.coordinate(own, "each of nozzles") for own in table.sequence("nozzles")]
    more = {key: numbers.number(table, key)} if key in table else {}
    return Fitting(name=name, diameters=diameters, **more)
