"""Splitting a table into the steps of its test, and telling what each step is."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.case.rheometer.blocks import is_summary
from accel_flow.case.rheometer.columns import RATES, Column, folded
from accel_flow.case.rheometer.sheets import Row, cell_at, shown
from accel_flow.case.rheometer.stairs import LEAST_STAIRS, SAME_RATE, which_settle

OSCILLATION = "is oscillation, not steady flow"
CREEP = "is creep at one stress"
HOLD = "is a hold at one shear rate"
TEMPERATURE_RAMP = "is a temperature ramp"
TRANSIENT = "is a transient, not steady flow"

# The instruments' own names for steps. They count only as a whole title, but for a number.
_TITLES = {
    OSCILLATION: r"(amplitude|frequency|strain|oscillat\w+)( ?(sweep|table|test|amplitude|time))*"
                 r"|[ls]aos|oszillation|(amplituden|frequenz)\w*|balayage en (amplitude|frequence)",
    CREEP: r"creep( (and )?recovery)?|recovery|kriech\w*|fluage",
    TRANSIENT: r"(stress )?relaxation|stress growth",
    HOLD: r"peak hold",
    TEMPERATURE_RAMP: r"temperature? ?(ramp|sweep)e?",
}  # fmt: skip
_HOLDING = r"\b(hold|conditioning|pre-?shear|constant|start-?up|stress growth)\b"
_SEGMENT = re.compile(r"(\d+)\|\d+")  # HAAKE's segment|point
_LEAST_RANGE = 1.25  # Of a flow curve's highest rate over its lowest
_STEADY_KELVIN = 2


class RheometerStep(NamedTuple):
    """Rows, with the names that set them apart from the rest of their table."""

    names: dict[str, str]
    rows: list[Row]


def steps(columns: list[Column], rows: list[Row]) -> list[RheometerStep]:
    """Split by columns that name a sample or a step, and where a clock or a count restarts."""
    found = [RheometerStep({}, rows)]
    rate = next((own for own in columns if own.role in RATES), None)
    for role, key, naming in _keys(columns, rows):
        found = [part for step in found for part in _split(step, role, key, naming, rate)]
    for own in columns:
        if own.role == "temperature" and rate is not None:
            return [part for step in found for part in _isotherms(step, own, rate)]
    return found


def numbers(rows: list[Row], column: Column) -> Array:
    """Return the numbers that a column has in these rows."""
    cells = (cell_at(row.cells, column.place) for row in rows)
    return np.array([cell for cell in cells if isinstance(cell, float)])


def kind_by_columns(columns: list[Column], rows: list[Row], title: str) -> str | None:
    """Return what a step is, if its columns or its title show that it is no flow curve."""
    filled = {own.role for own in columns if 2 * np.count_nonzero(numbers(rows, own)) > len(rows)}
    title = folded(title)
    if "oscillation" in filled:
        return OSCILLATION
    for kind, pattern in _TITLES.items():
        if re.fullmatch(rf"({pattern})( test)?[\W\d]*", title):
            return kind
    if filled & {*RATES}:
        return None
    if _warming(columns, rows) > _STEADY_KELVIN:
        return TEMPERATURE_RAMP
    stresses = [numbers(rows, own) for own in columns if own.role == "stress"]
    steady = not any(len(own) and _spread(own) > 0.02 for own in stresses)
    return CREEP if "creep" in title or ({"strain", "time"} <= filled and steady) else None


def kind_by_points(
    rates: Array, stresses: Array, columns: list[Column], rows: list[Row], title: str
) -> str | None:
    """Return what a step is, if its points show that it is no flow curve."""
    if len(rates) < 2:
        return None
    title, warming = folded(title), _warming(columns, rows)
    at_median = np.abs(np.log(rates / np.median(rates))) <= SAME_RATE
    # A hold may begin with a few points on the way to its rate.
    mostly = at_median.mean() > 0.5 and at_median.sum() > 2
    on_the_way = len(np.unique(rates[~at_median])) < 4 or re.search(_HOLDING, title)
    one_rate = rates.max() < _LEAST_RANGE * rates.min() or (mostly and on_the_way)
    one_stress = bool(_spread(stresses) < 0.02 and stresses.max() < 1.05 * np.median(stresses))
    if one_stress and len(rates) > 2 and not one_rate:  # A stiff paste rises little, but surely.
        rises = np.diff(stresses[np.argsort(rates)])
        one_stress = "creep" in title or not ((rises >= 0).all() and rises.any())
    if warming > _STEADY_KELVIN and (one_rate or one_stress):
        return TEMPERATURE_RAMP
    if one_stress and (not one_rate or "creep" in title or _spread(stresses) < _spread(rates)):
        return CREEP
    return HOLD if one_rate else None


def drift_notice(columns: list[Column], rows: list[Row]) -> list[str]:
    """Say so if a flow curve's temperature was not steady."""
    change = _warming(columns, rows)
    return [f"The temperature changes by {change:.2g} K."] * bool(change > _STEADY_KELVIN)


def _warming(columns: list[Column], rows: list[Row]) -> float:
    for own in columns:
        if own.role == "temperature" and len(values := numbers(rows, own)):
            # One reading may be a sensor's fault.
            triples = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, "edge"), 3)
            return float(np.ptp(np.median(triples, axis=1))) / _degrees(own)
    return 0.0


def _degrees(column: Column) -> float:
    """Return a column's degrees for each kelvin."""
    return 1.8 if re.search(r"(°|deg|\b) ?F\b", f"{column.name} {column.unit}") else 1.0


def _isotherms(step: RheometerStep, column: Column, rate: Column) -> list[RheometerStep]:
    """Split rows that have several shear rates at each of a few temperatures."""
    values = numbers(step.rows, column)
    if len(values) < len(step.rows):
        return [step]
    levels = np.unique(values)
    which = np.searchsorted(
        levels[1:][np.diff(levels) > _STEADY_KELVIN * _degrees(column)], values, "right"
    )
    parts = []
    for number in dict.fromkeys(which.tolist()):
        rows, own = list(itertools.compress(step.rows, which == number)), values[which == number]
        rates = numbers(rows, rate)
        if len(set(rates)) < 3 or _spread(rates) < SAME_RATE or np.ptp(own) > _STEADY_KELVIN * 2:
            return [step]
        name = f"{np.median(own):.3g} {column.unit}".strip()
        parts.append(RheometerStep(step.names | {"temperature": name}, rows))
    return parts if len(parts) > 1 else [step]


def _spread(values: Array) -> float:
    low, middle, high = np.percentile(np.abs(values), [15, 50, 85])
    return float((high - low) / (middle or 1))


Key = Callable[[list[Row]], list[str]]


def _keys(columns: list[Column], rows: list[Row]) -> Iterator[tuple[str, Key, str]]:
    """Yield each way to split: what it names, the key of each row, and a word for a number."""
    for role in ("name", "step"):
        for own in columns:
            if own.role == role:
                word = "segment" if own.name.lower().startswith("seg") else folded(own.name)
                yield role, _by_cell(own.place), word.split()[0] if role == "step" else ""
    if _SEGMENT.fullmatch(shown(cell_at(rows[0].cells, 0))):
        yield "step", _by_cell(0), "segment"
    for own in columns:
        if own.role == "time":
            yield "", _by_restart(own.place), ""


def _by_cell(place: int) -> Key:
    def keys(rows: list[Row]) -> list[str]:
        found, spellings = [""], dict[str, str]()
        for row in rows:
            name = _SEGMENT.sub(r"\1", shown(cell_at(row.cells, place)))
            name = spellings.setdefault(folded(name).rstrip("."), name)
            # A name may stand on its first row only.
            found.append(name if name and not is_summary(row.cells) else found[-1])
        return found[1:]

    return keys


def _by_restart(place: int) -> Key:
    def keys(rows: list[Row]) -> list[str]:
        found, count, last = [], 0, -np.inf
        for row in rows:
            if isinstance(time := cell_at(row.cells, place), float):
                count, last = count + (time < last), time
            found.append(str(count))
        return found

    return keys


def _split(
    step: RheometerStep, role: str, key: Key, word: str, rate: Column | None
) -> list[RheometerStep]:
    keys = key(step.rows)
    runs = [(name, [row for _, row in own]) for name, own in itertools.groupby(
        zip(keys, step.rows, strict=True), lambda pair: pair[0]
    )]  # fmt: skip
    if role == "name" or (role and 2 * len(runs) > len(keys)):  # The rows may be interleaved.
        groups: dict[str, list[Row]] = {}
        for name, rows in runs:
            groups.setdefault(name, []).extend(rows)
        runs = list(groups.items())
    if len(runs) == len(keys) > 1 or (role != "name" and rate and _are_stairs(runs, rate)):
        return [step]
    if not role and (min(len(rows) for _, rows in runs) < 3 or _is_one_ramp(step.rows, rate)):
        return [step]  # The column has durations, and is no clock.
    parts = []
    for name, rows in runs:
        kind = "interval" if word and name.isdecimal() else role
        names = {kind: f"{word} {name}" if kind == "interval" else name} if role and name else {}
        parts.append(RheometerStep(step.names | names, rows))
    return parts


def _are_stairs(runs: list[tuple[str, list[Row]]], rate: Column) -> bool:
    """Tell whether numbered runs are the successive rates of one curve, and not steps of a test."""
    rates = [numbers(rows, rate) for _, rows in runs]
    if not all(
        len(own) and name[-1:].isdigit() for (name, _), own in zip(runs, rates, strict=True)
    ):
        return False
    settle = which_settle([np.log(np.abs(own).clip(1e-30)) for own in rates])
    held = (
        _spread(own) <= SAME_RATE or settles for own, settles in zip(rates, settle, strict=True)
    )
    if len(runs) < 3 or not all(held):
        return False
    rises = np.sign(np.diff([np.median(own) for own in rates]))
    turns = int(np.count_nonzero(np.diff(rises)))
    return max(map(len, rates)) <= 3 or len(runs) >= LEAST_STAIRS * (turns + 1) - turns


def _is_one_ramp(rows: list[Row], rate: Column | None) -> bool:
    if rate is None or len(rates := numbers(rows, rate)) < len(rows) or rates.min() <= 0:
        return False
    rises = np.diff(np.log(rates))
    return bool((rises > SAME_RATE).all() or (rises < -SAME_RATE).all())
