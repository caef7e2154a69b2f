"""Which columns of a step hold a flow curve, and their numbers in SI."""

import math
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.case.rheometer import fann
from accel_flow.case.rheometer.blocks import is_summary
from accel_flow.case.rheometer.columns import (
    DIAL_UNITS,
    RATES,
    SI,
    VALUES,
    Column,
    column,
    fits,
    folded,
    spelt,
)
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.sheets import Cell, Row, cell_at
from accel_flow.case.rheometer.steps import numbers
from accel_flow.case.rheometer.unsteady import at_rest
from accel_flow.model import units

_RPM = math.pi / 30
_MOST_LISTED = 10
_UNUSABLE = "a value is zero, negative or out of range"
AT_REST = "the shear rate is so far below the others that the sample was taken to be at rest"
_DIAL_STEPS = 1.0, 0.5, 0.1


class Points(NamedTuple):
    """Rates and stresses in SI, each from one of `rows`. `faults` has the other rows, by cause.

    `rounding` is the standard deviation that a dial's last digit gives each stress, relative.
    """

    rates: Array
    stresses: Array
    rows: list[Row]
    faults: dict[int, str]
    notices: list[str]
    radius_ratio: float | None
    rounding: Array


def with_choices(columns: list[Column], layout: FileLayout) -> list[Column]:
    """Give the columns that the user has chosen their roles, or raise a ValueError."""
    for role, wanted in layout.chosen().items():
        named = [own for own in columns if folded(wanted) in _spellings(own)]
        if not named and wanted.isdecimal() and int(wanted):
            place = int(wanted) - 1
            named = [own for own in columns if own.place == place] or [Column(place, role)]
        if not named:
            has = ", ".join(f'"{own.name}"' for own in columns) or "no names"
            raise ValueError(f'has no column "{wanted}"; it has {has:.200}')
        rivals = RATES if role == "rate" else VALUES
        own = named[0]
        kept = own.role if {own.role, role} in ({"rate", "rpm"}, {"stress", "dial"}) else role
        kept = role if own.role == "rate" else kept
        columns = [c._replace(role="") if c.role in rivals else c for c in columns if c != own]
        columns.append(own._replace(role=kept, weak=False) if own.role else _as(own, role, columns))
    return columns


def _as(unknown: Column, role: str, others: list[Column]) -> Column:
    """Read a column's name again, now that its role is known. Beside speeds, it has readings."""
    own = column(unknown.place, f"{role} {unknown.name}")
    unit = own.unit if fits(own.unit, role) else unknown.unit
    readings = role == "stress" and not unit and any(other.role == "rpm" for other in others)
    return unknown._replace(role="dial" if readings else role, unit=unit)


def pairs(columns: list[Column], rows: list[Row]) -> list[tuple[Column, Column]]:
    """Pair each column of stresses, or else of viscosities or readings, with its rates."""

    def likeliest(roles: tuple[str, ...]) -> list[Column]:
        filled = [own for own in columns if own.role in roles and len(numbers(rows, own))]
        sure = [c for c in filled if not c.weak and (not c.unit or fits(c.unit, c.role))]
        among = sure or filled
        return next((own for role in roles if (own := [c for c in among if c.role == role])), [])

    rates, values = likeliest(RATES), likeliest(VALUES)
    if len(rates) == len(values) or not values or not rates:
        return list(zip(rates, values, strict=False))
    if len(rates) == 1:
        return [(rates[0], value) for value in values]
    raise ValueError("has several columns of shear rates; choose one pair by --rate and --stress")


def points(
    rows: list[Row], rate: Column, value: Column, layout: FileLayout, hidden: set[int]
) -> Points:
    """Return a pair of columns in SI, or raise a ValueError."""
    kept, faults = [], {}
    for row in rows:
        pair = cell_at(row.cells, rate.place), cell_at(row.cells, value.place)
        if pair == ("", ""):
            continue
        if fault := "it is hidden" if row.number in hidden else _fault(pair, row.cells):
            faults[row.number] = fault
        else:
            kept.append(row)
    unusable = [row for row in rows if faults.get(row.number) == _UNUSABLE]
    resting = _resting(sorted(kept + unusable, key=lambda row: row.number), rate, value)
    faults = dict(
        sorted((faults | {r.number: AT_REST for r in kept if r.number in resting}).items())
    )
    kept = [row for row in kept if row.number not in resting]
    rates, values = numbers(kept, rate), numbers(kept, value)
    role = "viscosity" if value.role == "viscosity" else "stress"
    unit = getattr(layout, f"{role}_unit") or value.unit.strip("-")
    dial = folded(unit) in DIAL_UNITS or (value.role == "dial" and not layout.stress_unit)
    rpm = _rpm_size(rate, rates, dial, layout)
    # Elsewhere, round numbers may be stresses that were set.
    rounding = _rounding(values) if dial or rpm else np.zeros_like(values)
    rate_unit = layout.rate_unit or rate.unit.strip("-")
    rates = rates * (rpm * fann.RATE_OF_RPM if rpm else _size(rate_unit, "rate"))
    values = values * (fann.STRESS_OF_DIAL if dial else _size(unit, role))
    if role == "viscosity" and not layout.viscosity_unit and _size(unit, role) == 1e6:
        raise ValueError(f'has "{unit}", which may be meant as mPa·s; give --viscosity-unit')
    missing = ["rate"] * (not rpm and not rate_unit) + [role] * (not dial and not unit)
    assumed = " and ".join(f"the {own} in {SI[own]} (--{own}-unit)" for own in missing)
    unread = not unit and not dial and value.label
    given = f'no known unit in "{value.name}"' if unread else "no unit given"
    notices = [f"With {given}, accel assumed {assumed}."] * bool(missing)
    notices += [fann.notice(bool(rpm), dial)] * bool(rpm or dial)
    stresses = values * rates if role == "viscosity" else values
    ratio = fann.RADIUS_RATIO if rpm and not layout.nominal_rates else None
    return Points(rates, stresses, kept, faults, notices, ratio, rounding)


def disagreement(found: Points, columns: list[Column], value: Column) -> list[str]:
    """Check the stresses against a column of viscosities that states its unit."""
    others = [own for own in columns if own.role == "viscosity" and own != value]
    if len(others) != 1 or not fits(others[0].unit, "viscosity") or not len(found.rows):
        return []
    if len(given := numbers(found.rows, others[0])) != len(found.rows):
        return []
    given = given * units.size(spelt(others[0].unit), SI["viscosity"])
    ratio = float(np.median(given * found.rates / found.stresses))
    text = f'The column "{others[0].name}" is {ratio:.3g} times the stress over the shear rate'
    return [f"{text}; check the units."] * (not 0.9 < ratio < 1.1)


def on_nominal_rates(found: Points, columns: list[Column]) -> list[str]:
    """Say so if the shear rates are only what a Fann's speeds would be in a Newtonian fluid."""
    for own in columns:
        speeds = numbers(found.rows, own) if own.role == "rpm" else ()
        is_fann = len(speeds) == len(found.rates) and fann.are_speeds(speeds)
        if is_fann and np.allclose(found.rates, np.multiply(speeds, fann.RATE_OF_RPM), rtol=0.01):
            return [
                "The shear rates are a Fann's nominal ones, and were fitted as they are. To allow "
                f'for the flow in its gap, give --rate "{own.name}".'
            ]
    return []


def fault_notices(faults: dict[int, str]) -> list[str]:
    """Say which rows were left out, and why."""
    notices = []
    for fault in dict.fromkeys(faults.values()):
        own = [number for number in faults if faults[number] == fault]
        listed = ", ".join(map(str, own[:_MOST_LISTED]))
        more = f" and {len(own) - _MOST_LISTED} more" if len(own) > _MOST_LISTED else ""
        notices.append(f"Left out row{'s' * (len(own) > 1)} {listed}{more}: {fault}.")
    return notices


def _resting(rows: list[Row], rate: Column, value: Column) -> set[int]:
    """Return the numbers of the rows at rest. Negative rates show the noise as well as others."""
    rates, values = np.abs(numbers(rows, rate)), np.abs(numbers(rows, value))
    with np.errstate(over="ignore"):
        stresses = values * rates if value.role == "viscosity" else values
    usable = np.flatnonzero((rates > 0) & (stresses > 0) & (stresses < np.inf))
    return {rows[at].number for at in usable[at_rest(rates[usable], stresses[usable])]}


def _rounding(readings: Array) -> Array:
    """Return the relative deviations of a dial's readings, by the coarsest step that fits all."""
    for step in _DIAL_STEPS:
        if np.allclose(readings, step * np.round(readings / step), rtol=1e-9, atol=0):
            return step / math.sqrt(12) / readings
    return np.zeros_like(readings)


def _spellings(own: Column) -> set[str]:
    name = folded(own.name)
    return {name, *(name.split(mark)[0].strip() for mark in ("(", "[", "{", " in "))}


def _fault(pair: tuple[Cell, Cell], row: list[Cell]) -> str | None:
    if is_summary(row):
        return "it sums up other rows"
    if "" in pair:
        return "a cell is empty"
    if not all(isinstance(cell, float) for cell in pair):
        return "a cell is not a number"
    if not all(1e-30 < float(cell) < 1e30 for cell in pair):
        return _UNUSABLE
    return None


def _size(unit: str, role: str) -> float:
    try:
        return units.size(spelt(unit), SI[role]) if unit else 1.0
    except ValueError as error:
        flag = "it as --viscosity" if fits(unit, "viscosity") else f"--{role}-unit"
        raise ValueError(
            f"has a column of the {role} with a bad unit: {error}; give {flag}"
        ) from error


def _rpm_size(rate: Column, values: Array, dial: bool, layout: FileLayout) -> float | None:
    """Return the rpm of each unit if the column holds a rotor's speeds, and not shear rates."""
    unit = spelt(layout.rate_unit or rate.unit.strip("-"))
    if not unit:
        size = 1.0 if rate.role == "rpm" or (dial and fann.are_speeds(values)) else None
    elif not units.is_like(unit, "rad/s"):
        size = None
    elif units.is_like(unit, "1/s"):  # Turns or shear, as the unit names no angle
        per_minute = math.isclose(units.size(unit, "1/s"), 1 / 60)
        shear = "shear" in folded(rate.name) and not dial and not fann.are_speeds(values)
        turns = rate.role == "rpm" and not layout.rate_unit
        size = 60 * units.size(unit, "1/s") if turns or (per_minute and not shear) else None
    else:
        size = units.size(unit, "rad/s") / _RPM
    if size and not (layout.rate_unit or dial or fann.are_speeds(size * values)):
        raise ValueError(
            "has a rotor's speeds, whose shear rates depend on the instrument; name a column of "
            f"shear rates by --rate or, only for a Fann 35, give --rate-unit {unit or 'rpm'}"
        )
    return size
