"""A file's flow curves in SI, with what was assumed, and the steps that are no flow curves."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from accel.toolkit import suggestion
from accel_flow.case.rheometer import fann
from accel_flow.case.rheometer.columns import folded
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.names import matches, named, numbered
from accel_flow.case.rheometer.points import (
    fault_notices,
    points,
)
from accel_flow.case.rheometer.sheets import Row, read_sheets
from accel_flow.case.rheometer.survey import Curve, Found, survey

_MOST_REASONS = 3


class FlowCurves(NamedTuple):
    """The flow curves, and a sentence on each other step."""

    curves: list[Curve]
    left_out: list[str]


def read_contents(path: Path, layout: FileLayout) -> FlowCurves:
    """Return what a file holds, or the step that `layout` names. Errors name the file."""
    try:
        if layout.stress is not None and layout.viscosity is not None:
            raise ValueError("give --stress or --viscosity, not both")
        sheets = read_sheets(path, layout.decimal)
        try:
            return _contents(list(survey(sheets, layout)), path.stem, layout.curve)
        except ValueError:
            if len(layout.chosen()) < 2:
                raise
        return _contents(list(survey(sheets, layout, insist=True)), path.stem, layout.curve)
    except ValueError as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"{path.name}: {error}") from error


def read_curves(path: Path, layout: FileLayout) -> list[Curve]:
    """Return only the curves of `read_contents`."""
    return read_contents(path, layout).curves


def of_fann(readings: dict[float, float], nominal_rates: bool = False) -> Curve:
    """Return the curve of dial readings, given by rpm."""
    rows = [Row(number, [*pair]) for number, pair in enumerate(readings.items(), 1)]
    own = points(
        rows, fann.COLUMNS[0], fann.COLUMNS[1], FileLayout(nominal_rates=nominal_rates), set()
    )
    name, notices = "the Fann readings", tuple(fault_notices(own.faults))
    return Curve(
        name, own.rates, own.stresses, notices, radius_ratio=own.radius_ratio, rounding=own.rounding
    )


def _contents(found: list[Found], stem: str, wanted: str | None) -> FlowCurves:
    flows = [own for own in found if isinstance(own.outcome, Curve)]
    others = [own for own in found if isinstance(own.outcome, str)]
    ours, theirs = [own.names for own in flows], [own.names for own in others]
    wholes = named(ours, theirs, stem)
    ways = zip(wholes, flows, strict=True)
    names = numbered([f"{whole} {own.way}".strip() for whole, own in ways])
    labels = named([*theirs, *ours], [], stem)[: len(others)]
    left_out = [
        f'"{label}"{f", {own.way}," if own.way else ""} {own.outcome}'
        for label, own in zip(labels, others, strict=True)
    ]
    sources = dict.fromkeys(own.source for own in found if own.source)
    numbers = {source: number for number, source in enumerate(sources, 1)}
    curves = [
        dataclasses.replace(own.outcome, name=name, source=numbers[own.source])
        for name, own in zip(names, flows, strict=True)
        if isinstance(own.outcome, Curve) and own.source
    ]
    if not curves:
        reasons = "; ".join(left_out[:_MOST_REASONS]) + "; …" * (len(left_out) > _MOST_REASONS)
        raise ValueError(reasons or "it has no table of shear rates and stresses")
    if wanted is None:
        return FlowCurves(curves, left_out)
    parts = [[whole, *own.values(), stem] for whole, own in zip(wholes, ours, strict=True)]
    if wanted.isdecimal() and wanted not in names:
        segments = {own.names.get("interval", "") for own in found}
        if (segment := next((s for s in segments if s.endswith(f" {wanted}")), None)) is None:
            return FlowCurves(_by_number(curves, int(wanted)), [])
        wanted = segment
    chosen = [curves[at] for at in matches(wanted, names, parts)]
    refused = [at for at, label in enumerate(labels) if folded(wanted) in folded(label)]
    exact = folded(wanted) in map(folded, labels) and folded(wanted) not in map(folded, wholes)
    if refused and (exact or not chosen):
        raise ValueError(left_out[refused[0]])
    if len({curve.source for curve in chosen}) != 1:
        count = f"{len(chosen)} curves" if chosen else "no curve"
        like = [curve.name for curve in chosen or curves]
        raise ValueError(f'it has {count} like "{wanted}"; {suggestion(wanted, like):.300}')
    return FlowCurves(chosen, [])


def _by_number(curves: list[Curve], number: int) -> list[Curve]:
    """A number may count the flow curves, or all tables of rate and stress. Both must agree."""
    listed = curves[number - 1 : number] if number else []
    tabled = [curve for curve in curves if curve.source == number]
    if listed and tabled and listed[0].source != number:
        raise ValueError(
            f'curve {number} could be "{listed[0].name}" or "{tabled[0].name}"; give its name'
        )
    if not listed and not tabled:
        raise ValueError(f'it has no curve like "{number}"; it has {len(curves)}')
    return listed or tabled
