"""A file's flow curves in SI, with what was assumed, and the steps that are no flow curves."""

import dataclasses
import itertools
from pathlib import Path
from typing import NamedTuple

from accel.toolkit import suggestion
from accel_flow.case.rheometer import fann
from accel_flow.case.rheometer.columns import folded
from accel_flow.case.rheometer.layout import Layout
from accel_flow.case.rheometer.names import matches, named, numbered
from accel_flow.case.rheometer.points import (
    fault_notices,
    points,
)
from accel_flow.case.rheometer.sheets import Row, read_sheets
from accel_flow.case.rheometer.survey import Curve, Found, survey

_MOST_REASONS = 3


class Contents(NamedTuple):
    """The flow curves, and a sentence on each other step."""

    curves: list[Curve]
    left_out: list[str]


def read_contents(path: Path, layout: Layout) -> Contents:
    """Return what a file holds, or the step that `layout` names. Errors name the file."""
    try:
        if layout.stress is not None and layout.viscosity is not None:
            raise ValueError("give --stress or --viscosity, not both")
        return _chosen(list(survey(read_sheets(path, layout.decimal), layout)), path.stem, layout)
    except ValueError as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"{path.name}: {error}") from error


def read_curves(path: Path, layout: Layout) -> list[Curve]:
    """Return only the curves of `read_contents`."""
    return read_contents(path, layout).curves


def of_fann(readings: dict[float, float]) -> Curve:
    """Return the curve of dial readings, given by rpm."""
    rows = [Row(number, [*pair]) for number, pair in enumerate(readings.items(), 1)]
    own = points(rows, fann.COLUMNS[0], fann.COLUMNS[1], Layout(), set())
    return Curve("the Fann readings", own.rates, own.stresses, tuple(fault_notices(own.faults)))


def _chosen(found: list[Found], stem: str, layout: Layout) -> Contents:
    flows = [own for own in found if isinstance(own.outcome, Curve)]
    others = [own for own in found if isinstance(own.outcome, str)]
    ours, theirs = [own.names for own in flows], [own.names for own in others]
    wholes = named(ours, theirs, stem)
    names = numbered(
        [f"{whole} {own.way}".strip() for whole, own in zip(wholes, flows, strict=True)]
    )
    labels = named([*theirs, *ours], [], stem)[: len(others)]
    left_out = [
        f'"{label}"{f", {own.way}," if own.way else ""} {own.outcome}'
        for label, own in zip(labels, others, strict=True)
    ]
    # The ramps of one step share its very names.
    changes = (one.names is not other.names for one, other in itertools.pairwise(flows))
    curves = [
        dataclasses.replace(own.outcome, name=name, step=step)
        for name, own, step in zip(
            names, flows, itertools.accumulate(changes, initial=0), strict=False
        )
        if isinstance(own.outcome, Curve)
    ]
    if not curves:
        reasons = "; ".join(left_out[:_MOST_REASONS]) + "; …" * (len(left_out) > _MOST_REASONS)
        raise ValueError(reasons or "it has no table of shear rates and stresses")
    if (wanted := layout.curve) is None:
        return Contents(curves, left_out)
    parts = [[whole, *own.values()] for whole, own in zip(wholes, ours, strict=True)]
    chosen = [curves[at] for at in matches(wanted, names, parts)]
    refused = [at for at, label in enumerate(labels) if folded(wanted) in folded(label)]
    exact = folded(wanted) in map(folded, labels) and folded(wanted) not in map(folded, wholes)
    if refused and (exact or not chosen):
        raise ValueError(left_out[refused[0]])
    if len({curve.step for curve in chosen}) != 1:
        count = f"{len(chosen)} curves" if chosen else "no curve"
        like = [curve.name for curve in chosen or curves]
        raise ValueError(f'it has {count} like "{wanted}"; {suggestion(wanted, like):.300}')
    return Contents(chosen, [])
