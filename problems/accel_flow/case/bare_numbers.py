"""Numbers of a line or a duct that lack a unit, where others of their kind have another than SI.

Such a number is read in SI, as any other is. But most likely its unit was forgotten.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from accel_flow.case.numbers import with_unit
from accel_flow.case.overrides import default_name
from accel_flow.case.toml_table import Table, folded
from accel_flow.model.line import place_of
from accel_flow.model.units import size

_SIZES = "diameter", "outer_diameter", "inner_diameter", "width", "height", "nozzles"
_LENGTHS = "length", "rise"
# The keys that one would write in the same unit, with SI's
_ALIKE = {
    _SIZES: "m",
    _LENGTHS: "m",
    ("roughness",): "m",
    ("flow_rate",): "m³/s",
    ("pump_pressure", "outlet_pressure"): "Pa",
    ("pressure_gradient",): "Pa/m",
    ("rotation",): "rad/s",
    ("density",): "kg/m³",
    ("yield_stress",): "Pa",
    ("viscosity",): "Pa·s",
}
_SHOWN = {"pressure": "pump_pressure"}  # A key of each kind in [units] that is no key itself


class _Written(NamedTuple):
    """A number but for a bare zero: where it stands, the keys of its kind, and any unit."""

    name: str
    alike: tuple[str, ...]
    unit: str | None


def on_bare_numbers(document: dict[str, Any], original: dict[str, Any]) -> Iterator[str]:
    """Yield a notice for each kind of them. The `original` is the document before overrides."""
    numbers = list(_numbers(document))
    has_mesh_unit = "mesh_unit" in map(folded, document)
    usual = {
        own.alike: own.unit
        for own in (*_shown(document), *numbers, *_numbers(original))
        if own.unit and not math.isclose(size(own.unit, _ALIKE[own.alike]), 1)
    }
    if usual:  # A file seldom has a second roughness or rotation to compare with.
        assumed: dict[tuple[str, ...], str] = {("rotation",): ""}
        if _SIZES in usual:
            assumed["roughness",] = usual[_SIZES]
        # Metres go well with millimetres, but not with inches or feet.
        for unit in filter(None, map(usual.get, (_SIZES, _LENGTHS))):
            if not round(math.log10(size(unit, "m")), 6).is_integer():
                assumed = dict.fromkeys([_SIZES, _LENGTHS, ("roughness",)], unit) | assumed
        usual = assumed | usual
    for alike, unit in usual.items():
        bare = list(dict.fromkeys(n.name for n in numbers if n.alike == alike and not n.unit))
        if bare and not (has_mesh_unit and alike is _SIZES):
            though = f"though the file uses {unit} for such numbers" if unit else "and not rpm"
            yield f"{_subject(bare)} no unit, which means {_ALIKE[alike]}, {though}."


def _subject(names: Sequence[str]) -> str:
    return f"{names[0]} has" if len(names) == 1 else f"{names[0]} and {len(names) - 1} more have"


def _numbers(document: dict[str, Any]) -> Iterator[_Written]:
    top = {folded(key): value for key, value in document.items()}
    sections = top["section"] if isinstance(top.get("section"), list) else []
    for table in (top, *map(top.get, ("fluid", "mesh", "duct"))):
        if isinstance(table, dict):
            yield from _in_table(table, "")
    for place, table in enumerate(sections):
        if isinstance(table, dict):
            names = (str(value).strip() for key, value in table.items() if folded(key) == "name")
            yield from _in_table(table, f" in {place_of(next(names, '') or default_name(place))}")


def _shown(document: dict[str, Any]) -> Iterator[_Written]:
    """Yield the units of [units], which set no unit for bare numbers, as some would expect."""
    tables = (own for key, own in document.items() if folded(key) == "units")
    for kind, unit in next(tables, {}).items():
        yield from _in_table({_SHOWN.get(folded(kind), kind): f"1 {unit}"}, "")


def _in_table(table: dict[str, Any], where: str) -> Iterator[_Written]:
    for key, given in table.items():
        if folded(key) == "mesh" and isinstance(given, str):  # Its coordinates are bare.
            yield _Written(f"The mesh{where}", _SIZES, None)
        for alike in (own for own in _ALIKE if folded(key) in own):
            for value in given if isinstance(given, list) else [given]:
                with suppress(ValueError, TypeError):  # An override may have mended it.
                    number, unit = with_unit(Table({"key": value}, ""), "key", _ALIKE[alike])
                    if number or unit:
                        yield _Written(f"The {folded(key)}{where}", alike, unit)
