"""Splitting a sheet into tables, by its layout alone: numbers under a header, under titles."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from accel_flow.case.rheometer.columns import (
    RATES,
    SI,
    VALUES,
    Column,
    column,
    fits,
    folded,
    role_of,
)
from accel_flow.case.rheometer.sheets import Cell, Row, Sheet, cell_at, numeric, shown
from accel_flow.case.rheometer.titles import Titles, is_label

_NO_VALUE = re.compile(
    r"n/?a|nan|-?inf\w*|null|none|#.+|err\w*|invalid.*|overload|[-–—*?.]*|[<>].*"
)
_SUMMARY = re.compile(r"(total|sum|summe|mean|average|avg|mittelwert|moyenne|std|min|max)\b.{0,12}")
_HEADER_ROWS = 6  # How far over its numbers a header may stand


@dataclass
class DataTable:
    """A table. `columns` is empty if it has no header, and `above` is the row over that."""

    names: dict[str, str]
    columns: list[Column]
    above: list[Cell] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    titled_below: bool = False


def is_summary(row: list[Cell]) -> bool:
    """Tell whether a row holds totals or means."""
    return any(isinstance(cell, str) and _SUMMARY.fullmatch(folded(cell)) for cell in row[:2])


def blocks(sheet: Sheet) -> list[DataTable]:
    """Return a sheet's tables."""
    filled = [Row(n, row) for n, row in enumerate(sheet.rows, 1) if any(c != "" for c in row)]
    found: list[DataTable] = []
    titles, waiting, places, last = Titles(), list[Row](), set[int](), 0
    for row, following in itertools.pairwise([*filled, Row(0, [])]):
        after_gap, last = row.number > last + 1, row.number
        is_open = bool(found) and not waiting
        if not _is_data(row.cells, following.cells, is_open and not after_gap):
            spoilt = is_open and _is_spoilt(row.cells, places, after_gap)
            (found[-1].rows if spoilt else waiting).append(row)
            continue
        own = numeric(row.cells)
        if not is_open or (after_gap and not _within(own, found[-1], places)):
            found.append(_begun(waiting, row.cells, titles, found[-1] if found else None, places))
            waiting, places = [], set()
        found[-1].rows.append(row)
        places |= own
    headed = None
    for block in found:
        if headed is None or block.columns is not headed.columns:
            headed = block
        elif not _is_step_of(block, headed):
            block.columns = []
    return found


def _is_step_of(block: DataTable, headed: DataTable) -> bool:
    """Tell whether numbers with no header are one more run of the table above.

    So they are if that too has its title under the header, or if they have its shear rates, or
    go on with its ramp after a remark.
    """
    rate = next((own.place for own in headed.columns if own.role in RATES), None)
    if rate is None or headed.titled_below:
        return True
    ours, theirs = (
        np.array([cell for row in own.rows if isinstance(cell := cell_at(row.cells, rate), float)])
        for own in (block, headed)
    )
    if not len(ours) or not len(theirs):
        return False
    rises = np.sign(np.diff(np.concatenate([theirs, ours])))
    goes_on = block.rows[0].number <= headed.rows[-1].number + 2 and len(set(rises)) == 1
    return goes_on or bool(np.isclose(ours[:, None], theirs[:999], 0.02).any(axis=1).mean() > 0.5)


def _words(row: list[Cell]) -> set[int]:
    texts = ((place, cell) for place, cell in enumerate(row) if isinstance(cell, str))
    return {place for place, text in texts if not _NO_VALUE.fullmatch(text.lower())}


def _is_data(row: list[Cell], following: list[Cell], inside: bool) -> bool:
    if len(numeric(row)) < 2:
        return False
    if not (words := _words(row)):
        return True
    roles = {role_of(str(row[place])) for place in words}
    if roles & {*RATES} and roles & {*VALUES}:
        return False
    if is_label(row) and not (inside and numeric(row) == numeric(following)):
        return False
    # A title may stand between numbers, but only after a gap.
    return inside or len(words) > 1 or not (len(row) <= 3 and words & numeric(following))


def _is_spoilt(row: list[Cell], places: set[int], after_gap: bool) -> bool:
    """Tell whether a row with under two numbers is one of the table's, and not a title."""
    words, numbers = _words(row), numeric(row) & places
    if not words or is_summary(row):
        return True
    if is_label(row) and not numbers - {max(numeric(row), default=0)} and after_gap:
        return False
    if numbers:
        return not (after_gap and words & places) and not str(row[min(words)]).endswith(":")
    return not words & places and any(cell_at(row, place) != "" for place in places)


def _within(own: set[int], block: DataTable, places: set[int]) -> bool:
    return own <= places | {known.place for known in block.columns}


def _begun(
    waiting: list[Row],
    first: list[Cell],
    titles: Titles,
    before: DataTable | None,
    places: set[int],
) -> DataTable:
    """Return the table that starts with the row `first`, from the rows that came before."""
    rows, own = [row.cells for row in waiting], numeric(first)
    if (at := _header(rows, own)) is None:
        titles.read(rows)
        same = before is not None and own <= places and 2 * len(own) > len(places)
        columns, above = (before.columns, before.above) if before and same else ([], [])
        return DataTable(dict(titles.names), columns, above, dict(titles.units))
    names = [shown(cell) for cell in rows[at]]
    end = at + 1
    if end < len(rows) and _flow_roles(joined := _joined(rows[at], rows[end])) > _flow_roles(names):
        names, end = joined, end + 1
    below = list(itertools.takewhile(lambda row: _is_units(row, names), rows[end:]))
    later = waiting[end + len(below) :]
    spoilt = [row for row in later if _is_spoilt(row.cells, own, False)]
    titles.read(rows[:at] + [row.cells for row in later if row not in spoilt])
    above = rows[at - 1] if at else []

    def near(place: int) -> list[str]:
        beside = role_of(shown(cell_at([*names], place + 1))) == "unit"
        return [shown(cell_at(above, place)), *[shown(cell_at(first, place + 1))] * beside]

    columns = [
        column(place, name, [shown(cell_at(row, place)) for row in below], near(place))
        for place, name in enumerate(names)
        if name
    ]
    return DataTable(
        dict(titles.names), columns, above, dict(titles.units), spoilt, later != spoilt
    )


def _header(rows: list[list[Cell]], own: set[int]) -> int | None:
    """Return the index of the row that names the columns: the one with the most known names."""
    best: tuple[int, int] | None = None
    for at in range(len(rows) - 1, max(len(rows) - _HEADER_ROWS, 0) - 1, -1):
        row, words = rows[at], _words(rows[at])
        known = sum(role_of(str(row[place])) not in ("", "name", "step") for place in words)
        if at + 1 < len(rows):
            known = max(known, _flow_roles(_joined(row, rows[at + 1])) * 2 * (len(words) > 1))
        covers = len(words & own) > 1 or (known > 1 and len(words) > 1)
        if covers and (known > 1 or not is_label(row)) and (best is None or known > best[0]):
            best = known, at
        elif best is not None and best[0] > 1:
            break
        elif covers and best == (0, at + 1) and not is_label(row) and words >= own:
            best = 0, at  # Unknown names over their units
    return None if best is None else best[1]


def _joined(upper: list[Cell], lower: list[Cell]) -> list[str]:
    """Return names that are written on two lines, as Shear over Rate."""
    pairs = itertools.zip_longest(map(shown, upper), map(shown, lower), fillvalue="")
    return [f"{a} {b}" if folded(a) == "shear" else a for a, b in pairs]


def _flow_roles(names: list[str]) -> int:
    roles = set(map(role_of, names))
    return bool(roles & {*RATES}) * bool(roles & {*VALUES})


def _is_units(row: list[Cell], names: list[str]) -> bool:
    if any(shown(cell).startswith("[") for cell in row) or set(row) <= {"", "-"}:
        return True
    texts = {place: str(row[place]) for place in _words(row) if place < len(names)}
    if is_label(row) or len(numeric(row)) > 1:
        return False
    roles = {place: role_of(names[place]) for place in texts}
    lone = any(fits(texts[place].strip("()"), role) for place, role in roles.items() if role in SI)
    return lone or (len(texts) > 1 and not numeric(row))
