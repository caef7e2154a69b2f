"""Going through a file's tables, steps and ramps, and saying what each one is."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.case.rheometer import fann, steps
from accel_flow.case.rheometer.blocks import DataTable, blocks
from accel_flow.case.rheometer.columns import RATES, VALUES, Column, folded
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.names import Names
from accel_flow.case.rheometer.points import (
    AT_REST,
    Points,
    disagreement,
    fault_notices,
    on_nominal_rates,
    pairs,
    points,
    with_choices,
)
from accel_flow.case.rheometer.ramps import Piece, at_odds, pieces
from accel_flow.case.rheometer.sheets import Sheet, cell_at, numeric, shown
from accel_flow.case.rheometer.unsteady import settled
from accel_flow.model.units import is_like

_GUESSED = (
    "The columns have no names, so the first was taken for the shear rate and the second for the "
    "stress. If not, give --rate with --stress or --viscosity."
)
_UNORDERED = "The shear rates are in no order, so these rows were taken as one curve."
_LEAST_ROWS = 3  # Fewer, under no known name, are notes on the test and not a table.


@dataclass(frozen=True)
class Curve:
    """Shear rates in 1/s with their stresses in Pa, all positive.

    Attributes:
        source: The same for the ramps and segments of one sample in one table.
        sure: Whether the file says that the stresses are stresses.
        radius_ratio: Of the bob and the cup, if the rates are only those of a Newtonian fluid.
        rounding: The least standard deviation of each stress, relative, from a dial's digits.
    """

    name: str
    rates: Array
    stresses: Array
    notices: tuple[str, ...] = ()
    source: int = 0
    sure: bool = True
    radius_ratio: float | None = None
    rounding: Array | float = 0.0

    def without(self, points: list[int], *notices: str) -> "Curve":
        """Return the curve without these points, and with further notices."""
        rounding = np.broadcast_to(self.rounding, self.rates.shape)
        return dataclasses.replace(
            self,
            rates=np.delete(self.rates, points),
            stresses=np.delete(self.stresses, points),
            rounding=np.delete(rounding, points),
            notices=(*self.notices, *notices),
        )


class Found(NamedTuple):
    """A curve with its `way` if its step has several, or else what the step is.

    Attributes:
        source: The same for all parts of one sample's columns of rate and stress in one table.
    """

    names: Names
    outcome: Curve | str
    way: str = ""
    source: tuple[Any, ...] | None = None


def survey(sheets: list[Sheet], layout: FileLayout, insist: bool = False) -> Iterator[Found]:
    """Yield each flow curve, and each step that is none.

    To `insist` is to take the user's word over that of titles and other columns.
    """
    tables = [(sheet, _tables(sheet)) for sheet in sheets]
    # Columns are guessed only in a file that names none of its quantities.
    guess = not any(c.role for _, own in tables for b in own for c in b.columns if c.role != "name")
    named = any(_has_flow(block) for _, own in tables for block in own)
    for sheet, own in tables:
        names = {"sheet": sheet.name} if sheet.name else {}
        if sheet.fault:
            yield Found(names, sheet.fault)
        for block in _without_notes(own, named):
            try:
                columns, notices = _columns(block, layout, guess)
            except ValueError as error:
                kind = steps.kind_by_columns(block.columns, block.rows, _title(names | block.names))
                yield Found(names | block.names, kind or str(error))
                continue
            for step in steps.steps(columns, block.rows):
                part = dataclasses.replace(
                    block, names=names | block.names | step.names, columns=columns, rows=step.rows
                )
                sample = id(block), step.names.get("name"), step.names.get("temperature")
                for found in _of_step(part, layout, sheet.hidden, notices, insist):
                    yield found._replace(source=found.source and (*sample, *found.source))


def _tables(sheet: Sheet) -> list[DataTable]:
    found = blocks(sheet)
    return found if any(map(_has_flow, found)) else list(fann.rows_of_readings(sheet)) or found


def _without_notes(found: list[DataTable], named: bool) -> list[DataTable]:
    """Drop the lines of metadata that only look like tables, as they have two numbers."""
    shapes = Counter(frozenset(numeric(row.cells)) for block in found for row in block.rows)
    usual = None if named else max(shapes, key=shapes.__getitem__, default=None)
    return [
        block
        for block in found
        if _has_flow(block)
        or len(block.rows) >= _LEAST_ROWS
        or (len(block.rows) > 1 and frozenset(numeric(block.rows[0].cells)) == usual)
    ]


def _has_flow(block: DataTable) -> bool:
    roles = {own.role for own in block.columns}
    return bool(roles & {*RATES} and roles & {*VALUES})


def _columns(block: DataTable, layout: FileLayout, guess: bool) -> tuple[list[Column], list[str]]:
    """Return a table's columns with what the flags and the lines above say, and any notice."""
    columns = with_choices(block.columns, layout)
    speeds = any(own.role == "rpm" for own in columns)
    for at, own in enumerate(columns):
        unit = block.units.get(own.role, "")
        # Beside a column of speeds, a "rate unit" of rpm is theirs.
        if not own.unit and not (own.role == "rate" and speeds and not is_like(unit, "1/s")):
            columns[at] = own._replace(unit=unit)
    if _has_flow(dataclasses.replace(block, columns=columns)):
        return columns, []
    shapes = Counter(tuple(sorted(numeric(row.cells))) for row in block.rows)
    places = max(shapes, key=shapes.__getitem__)
    names = [own.name for own in block.columns if own.place in places]
    if (
        guess
        and len(places) == 2
        and not layout.chosen()
        and [*map(folded, names)] in ([], ["x", "y"])
    ):
        rate, value = Column(places[0], "rate"), Column(places[1], "stress")
        values = set(steps.numbers(block.rows, rate))
        if {600, 300} <= values and fann.are_speeds(values) and not layout.rate_unit:
            rate, value = rate._replace(role="rpm"), value._replace(role="dial")
        return [rate, value], [_GUESSED]
    has = ", ".join(f'"{name}"' for name in names) or f"{len(places)} with no names"
    raise ValueError(
        f"has no known columns of shear rate and stress, of {has:.200}; if it is a flow curve, "
        "give --rate and --stress or --viscosity, as names or as 1, 2, …"
    )


def _title(names: Names) -> str:
    return names.get("step") or names.get("title") or names.get("sheet", "")


def _of_step(
    step: DataTable, layout: FileLayout, hidden: set[int], notices: list[str], insist: bool
) -> Iterator[Found]:
    title = _title(step.names)
    try:
        found = pairs(step.columns, step.rows)
    except ValueError as error:
        yield Found(step.names, steps.kind_by_columns(step.columns, step.rows, title) or str(error))
        return
    if not found:
        kind = steps.kind_by_columns(step.columns, step.rows, title)
        yield Found(step.names, kind or "has no numbers for the shear rate or the stress")
    for rate, value in found:
        label = value.label or shown(
            cell_at(step.above, value.place) or cell_at(step.above, rate.place)
        )
        names = step.names | ({"label": label} if label and len(found) > 1 else {})
        beside = _beside(step.columns, rate, value)
        try:
            kind = steps.kind_by_columns(beside, step.rows, title)
            if kind and not insist:
                raise ValueError(kind)
            doubts = [f"It was fitted as the flags ask, but it seems that it {kind}."] * bool(kind)
            own = points(step.rows, rate, value, layout, hidden)
            checks = disagreement(own, beside, value)
            if rate.role == "rate" and not (own.radius_ratio or layout.nominal_rates):
                checks += on_nominal_rates(own, beside)
            own = own._replace(notices=[*doubts, *notices, *own.notices, *checks])
        except ValueError as error:
            yield Found(names, str(error), source=(value.place,))
            continue
        sure = bool(value.unit or layout.stress_unit) or value.role != "stress"
        for part in _of_points(own, beside, names, sure, layout.all_points):
            yield part._replace(source=(value.place,))


def _beside(columns: list[Column], rate: Column, value: Column) -> list[Column]:
    """Return the columns around a pair, up to empty ones, which set another table apart."""
    places = {own.place for own in columns}
    low, high = sorted((rate.place, value.place))
    while low - 1 in places:
        low -= 1
    while high + 1 in places:
        high += 1
    return [own for own in columns if low <= own.place <= high]


def _between_rests(own: Points) -> Iterator[Piece]:
    """Yield the pieces of each run of points. Several rows in a row with no flow end a run."""
    unused = np.searchsorted(sorted(own.faults), [row.number for row in own.rows])
    ends = np.flatnonzero(np.diff(unused) >= _LEAST_ROWS) + 1
    for run in np.split(np.arange(len(own.rows)), ends):
        for indices, way in pieces(own.rates[run], own.stresses[run]):
            yield Piece(run[indices].tolist(), way)


def _odds_notice(own: Points, indices: list[int]) -> list[str]:
    """Say so if a curve has no one stress for some shear rate."""
    odd = [indices[at] for at in at_odds(own.rates[indices], own.stresses[indices])]
    if not odd:
        return []
    low, high = (own.rows[pick(odd, key=own.stresses.__getitem__)] for pick in (min, max))
    return [
        f"Near {own.rates[odd[0]]:.3g} 1/s, the stress of row {high.number} is "
        f"{own.stresses[odd].max() / own.stresses[odd].min() - 1:.0%} above that of row "
        f"{low.number}. Both were fitted; take out any rows of a pre-shear or a hold."
    ]


def _of_points(
    own: Points, columns: list[Column], names: Names, sure: bool, all_points: bool
) -> Iterator[Found]:
    """Yield the ramps and the holds of one step."""

    def kind(indices: list[int]) -> str | None:
        rows = [own.rows[at] for at in indices]
        rates, stresses = own.rates[indices], own.stresses[indices]
        return steps.kind_by_points(rates, stresses, columns, rows, _title(names))

    every = list(range(len(own.rows)))
    parts = list(_between_rests(own)) if every else [Piece([], "up")]
    kinds = [kind(part.indices) or (steps.HOLD if part.way == "hold" else None) for part in parts]
    if (whole := kind(every)) and (whole != steps.TEMPERATURE_RAMP or all(kinds)):
        yield Found(names, whole)
        return
    starts = [own.rows[part.indices[0]].number for part in parts[1:]]
    for number, (part, other) in enumerate(zip(parts, kinds, strict=True)):
        rows = [own.rows[at] for at in part.indices]
        if other:
            yield Found(names, other, f"rows {rows[0].number} to {rows[-1].number}")
            continue
        faults = {
            row: fault
            for row, fault in own.faults.items()
            if fault == AT_REST or np.searchsorted(starts, row) == number
        }
        notices = [*own.notices, *fault_notices(faults), *steps.drift_notice(columns, rows)]
        steady = part.indices
        if not all_points:
            ends, on_drift = settled(own.rates[steady], own.stresses[steady])
            steady, notices = [steady[at] for at in ends], notices + on_drift
        notices += _odds_notice(own, steady)
        curve = Curve(
            "", own.rates[steady], own.stresses[steady], (*notices, *[_UNORDERED] * (not part.way)),
            sure=sure, radius_ratio=own.radius_ratio, rounding=own.rounding[steady],
        )  # fmt: skip
        yield Found(names, curve, part.way * (kinds.count(None) > 1))
