"""What the summary and the page say of a line."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from accel.toolkit import Report, plus_minus
from accel_flow.model.line import Fitting, Line
from accel_flow.report.inputs import fit_line, fluid_parts
from accel_flow.report.words import given, in_range, label, law_name, three_digits

# The kind of unit of each number
KINDS = {
    "pump_pressure": "pressure", "flow_rate": "flow_rate", "restart_pressure": "pressure",
    "power": "power", "pressure_loss": "pressure", "pressure": "pressure",
    "equivalent_density": "density",
}  # fmt: skip
_HEADS = {
    "pressure_loss": "pressure\nloss", "pressure": "pressure\nat its inlet",
    "equivalent_density": "equivalent\ndensity",
}  # fmt: skip
_LEAST_SPREAD = {True: 1e-5, False: 1e-3}  # With its ± and without, lest a number look too sure
_UNSOLVED = "The line was not solved, so there are no results."
_MEANINGS = (
    "A loss is that of friction, without the weight. The equivalent density is that of a still "
    "column from a section's inlet up to the line's outlet, with the same pressure at its foot. "
    "The restart pressure moves the fluid from rest while nothing turns, if it has not gelled."
)


def label_in(line: Line, name: str) -> str:
    """Return the name of a quantity or of a key in words."""
    if found := re.fullmatch(r"sections (\d+) (\w+)", name):
        return f"{label(found[2])} of {line.sections[int(found[1])].name}"
    if found := re.fullmatch(r"section\.(.+)\.([^.]+)", name):
        return f"{label(found[2])} of {found[1]}"
    return label(name)


def line_report(line: Line, found: Mapping[str, Any], was_run: bool) -> Report:
    """Return the content. `found` is empty if there are no results."""
    title = f"{line.case.name}: " if line.case else ""
    title += f"{law_name(line.fluid.fluid)} line"
    keys = [[("key", "value"), *line.case.keys]] if line.case else []
    inputs = {
        "The line": [_layout(line), *keys],
        "The fluid": list(fluid_parts(line.fluid, "Its law is ", has_units=True)),
    }
    if not found:
        sections = {"Results": [_UNSOLVED]} if was_run else {}
        return Report(title=title, notices=(), summary=[_UNSOLVED], sections=sections | inputs)
    spread = "± joins the data's standard deviation and the numerical error."
    spread = spread if "uncertainty" in found else "± is the estimated numerical error."
    if found["range"][0] < found["range"][1]:
        spread += " It leaves out the correlations' range."
    return Report(
        title=title,
        answers=list(_answers(line, found)),
        summary=[_table(line, found, in_full=False), fit_line(line.fluid), spread],
        sections={"Results": [spread, _table(line, found, in_full=True), _MEANINGS], **inputs},
    )


def _answers(line: Line, found: Mapping[str, Any]) -> Iterator[str]:
    result = "flow_rate" if line.flow_rate is None else "pump_pressure"

    def said(key: str) -> str:
        return f"{label(key)} {_text(line, found, key)} {line.unit(KINDS[key]).label}"

    if not found["flow_rate"] and line.flow_rate is None:
        yield "no flow: the pump's pressure does not move the fluid"
    elif found["range"][0] < found["range"][1]:
        unit = line.unit(KINDS[result])
        yield f"{label(result)} {in_range(found[result], found['range'], unit)}"
        watts = line.unit("power")
        yield f"power {three_digits(found['power'] / watts.size)} {watts.label}"
    else:
        yield from map(said, [result, "power"] if found["power"] else [result])
    yield said("restart_pressure")


def _text(
    line: Line, found: Mapping[str, Any], key: str, place: int | None = None, shown: bool = True
) -> str:
    def of(figures: Mapping[str, Any]) -> Any:
        return (figures if place is None else figures["sections"][place])[key]

    if of(found) is None:
        return ""
    size = line.unit(KINDS[key]).size
    spread = math.hypot(
        *(of(found[kind]) or 0.0 for kind in ("errors", "uncertainty") if kind in found)
    )
    return plus_minus(
        of(found) / size, max(spread, _LEAST_SPREAD[shown] * abs(of(found))) / size, shown
    )


def _table(line: Line, found: Mapping[str, Any], in_full: bool) -> list[list[str]]:
    sections = found["sections"]
    is_well = min(itertools.accumulate(section.rise for section in line.sections)) < 0
    keys = [
        key
        for key in _HEADS
        if key != "equivalent_density" or (is_well and any(own[key] for own in sections))
    ]
    rows = [["section", "regime", *(f"{_HEADS[k]}\n({line.unit(KINDS[k]).label})" for k in keys)]]
    for place, own in enumerate(sections):
        rows.append(
            [own["name"], own["regime"], *(_text(line, found, k, place, in_full) for k in keys)]
        )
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
