"""What the summary and the page say of a line."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from accel.toolkit import Report, plus_minus
from accel_flow.model.line import Fitting, Line
from accel_flow.report.inputs import fit_line, fluid_parts, key_table
from accel_flow.report.words import BEYOND_SPREAD, given, in_range, label, law_name, roughly

# The kind of unit of each number
KINDS = {
    "pump_pressure": "pressure", "flow_rate": "flow_rate", "restart_pressure": "pressure",
    "power": "power", "pressure_loss": "loss", "pressure": "pressure",
    "equivalent_density": "density",
}  # fmt: skip
_HEADS = {
    "pressure_loss": "pressure\nloss", "pressure": "pressure\nat its inlet",
    "equivalent_density": "equivalent\ndensity",
}  # fmt: skip
_LEAST_SPREAD = {True: 1e-5, False: 1e-3}  # With its ± and without, lest a number look too sure
_UNSOLVED = "The line was not solved, so there are no results."
_MEANINGS = (
    "A loss is that of friction, without the weight. {}The restart pressure moves the fluid from "
    "rest while nothing turns, if it has not gelled."
)
_DENSITY = (
    "The equivalent density is that of a still column from a section's inlet up to the line's "
    "outlet, with the same pressure at its foot. "
)


def label_in(line: Line, name: str) -> str:
    """Return the name of a quantity or of a key in words."""
    if found := re.fullmatch(r"sections (\d+) (\w+)", name):
        key = "inlet pressure" if found[2] == "pressure" else label(found[2])
        return f"{key} of {line.sections[int(found[1])].name}"
    if found := re.fullmatch(r"section\.(.+?)\.(slip\.\w+|nozzles\.\d+|[^.]+)", name):
        names = [section.name for section in line.sections]
        known = {str(place): own for place, own in enumerate(names)} | {own: own for own in names}
        key = found[2].replace("nozzles.", "nozzle.").replace(".", " ")
        return f"{label(key)} of {known.get(found[1], found[1])}"
    return label(name)


def line_report(
    line: Line, found: Mapping[str, Any], was_run: bool, accuracy: float | None
) -> Report:
    """Return the content. `found` is empty without results, and `accuracy` overrules the case's."""
    title = f"{line.case.name}: " if line.case else ""
    title += f"{law_name(line.fluid.fluid)} line"
    keys = [key_table(line.case.keys, accuracy)] if line.case else []
    inputs = {
        "The line": [_layout(line), *keys],
        "The fluid": list(fluid_parts(line.fluid, "Its law is ", line.units)),
    }
    if not found:
        sections = {"Results": [_UNSOLVED]} if was_run else {}
        return Report(title=title, notices=(), summary=[_UNSOLVED], sections=sections | inputs)
    spread = "± joins the data's standard deviation and the numerical error."
    spread = spread if "uncertainty" in found else "± is the estimated numerical error."
    spread += BEYOND_SPREAD * _has_range(found)
    meanings = _MEANINGS.format(_DENSITY * _is_well(line, found))
    return Report(
        title=title,
        answers=list(_answers(line, found)),
        summary=[_table(line, found, in_full=False), fit_line(line.fluid, line.units), spread],
        sections={"Results": [spread, _table(line, found, in_full=True), meanings], **inputs},
    )


def _answers(line: Line, found: Mapping[str, Any]) -> Iterator[str]:
    result = "flow_rate" if line.flow_rate is None else "pump_pressure"

    def said(key: str) -> str:
        return f"{label(key)} {_text(line, found, key)} {line.unit(KINDS[key]).label}"

    if not found["flow_rate"] and line.flow_rate is None:
        yield "no flow: the pump's pressure does not move the fluid"
    elif _has_range(found):
        unit, spread = line.unit(KINDS[result]), _spread(found, result)
        yield f"{label(result)} {in_range(found[result], spread, found['range'], unit)}"
        yield said("power")
    else:
        yield from map(said, [result, "power"] if found["power"] else [result])
    yield said("restart_pressure")


def _text(
    line: Line, found: Mapping[str, Any], key: str, place: int | None = None, shown: bool = True
) -> str:
    if (value := _entry(found, key, place)) is None:
        return ""
    size = line.unit(KINDS[key]).size
    value, spread = value / size, _spread(found, key, place) / size
    digits = 4 if key == "equivalent_density" else 3  # Most of that is the fluid's own density.
    if place is not None and not found["flow_rate"]:  # It is one of many that the line may hold.
        return roughly(value, digits=digits)
    if _is_rough(line, found, key, place):
        return roughly(value, spread, shown, digits)
    return plus_minus(value, max(spread, _LEAST_SPREAD[shown] * abs(value)), shown)


def _entry(figures: Mapping[str, Any], key: str, place: int | None) -> Any:
    return (figures if place is None else figures["sections"][place])[key]


def _spread(found: Mapping[str, Any], key: str, place: int | None = None) -> float:
    kinds = (found[kind] for kind in ("errors", "uncertainty") if kind in found)
    return math.hypot(*(_entry(own, key, place) or 0.0 for own in kinds))


def _has_range(found: Mapping[str, Any]) -> bool:
    return bool(found["range"][0] < found["range"][1])


def _is_rough(line: Line, found: Mapping[str, Any], key: str, place: int | None) -> bool:
    """Tell whether a number rests on a correlation, or on a fitting's coefficient."""
    if place is None:
        return key == "power" and _has_range(found)
    rough = [
        isinstance(section, Fitting) or own["regime"] != "laminar"
        for section, own in zip(line.sections, found["sections"], strict=True)
    ]
    if line.flow_rate is None and _has_range(found):
        return True
    return rough[place] if key == "pressure_loss" else any(rough[place:])


def _is_well(line: Line, found: Mapping[str, Any]) -> bool:
    """Tell whether it goes below the pump, or runs round an inner pipe, and has a depth."""
    if not any(own["equivalent_density"] for own in found["sections"]):
        return False
    flows = (own.flow for own in line.sections if not isinstance(own, Fitting))
    goes_down = min(itertools.accumulate(section.rise for section in line.sections)) < 0
    return goes_down or any(flow and "inner" in flow.mesh.groups for flow in flows)


def _table(line: Line, found: Mapping[str, Any], in_full: bool) -> list[list[str]]:
    keys = [key for key in _HEADS if key != "equivalent_density" or _is_well(line, found)]
    rows = [["section", "regime", *(f"{_HEADS[k]}\n({line.unit(KINDS[k]).label})" for k in keys)]]
    for place, own in enumerate(found["sections"]):
        regime = own["regime"] if found["flow_rate"] else "at rest"
        rows.append([own["name"], regime, *(_text(line, found, k, place, in_full) for k in keys)])
    return rows


def _layout(line: Line) -> list[list[str]]:
    unit = line.unit("length")
    rows = [["section", "is", "length", "rise"]]
    for section in line.sections:
        if isinstance(section, Fitting):
            rows.append([section.name, "nozzles" if section.loss is None else "a fitting", "", ""])
        else:
            shape = "a round pipe" if section.flow is None else section.flow.mesh.name
            sizes = (given(own, unit, has_units=True) for own in (section.length, section.rise))
            rows.append(
                [section.name, re.sub("^the (?=a)", "an ", shape).replace("the ", "a ", 1), *sizes]
            )
    return rows
