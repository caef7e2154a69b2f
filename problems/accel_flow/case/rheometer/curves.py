"""A file's flow curves in SI, with what was assumed and left out."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from accel.toolkit import Array, suggestion
from accel_flow.case.rheometer import columns
from accel_flow.case.rheometer.blocks import (
    Block,
    Layout,
    blocks,
    cell_at,
    fann_rows,
    is_summary,
    shown,
    unnamed_columns,
)
from accel_flow.case.rheometer.columns import Column, folded
from accel_flow.case.rheometer.sheets import Cell, Sheet, read_sheets

_FANN = (
    f"The readings were taken to be a Fann 35's: {columns.RATE_OF_RPM} 1/s for each rpm, and "
    f"{columns.STRESS_OF_DIAL} Pa for each dial unit."
)
_MOST_LISTED = 10


@dataclass(frozen=True)
class Curve:
    """Shear rates in 1/s with their stresses in Pa, all positive."""

    name: str
    rates: Array
    stresses: Array
    notices: tuple[str, ...] = ()


def read_curves(path: Path, layout: Layout) -> list[Curve]:
    """Return a file's curves, or the one that `layout` names. Errors name the file."""
    try:
        curves = list(_curves(read_sheets(path, layout.decimal), layout, path.stem))
        if not curves:
            raise ValueError("it has no table of shear rates and stresses")
        return _chosen(_named_apart(curves), layout.curve)
    except ValueError as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"{path.name}: {error}") from error


def of_fann(readings: dict[float, float]) -> Curve:
    """Return the curve of dial readings, given by rpm."""
    rows: list[tuple[int, list[Cell]]] = [
        (number, [*pair]) for number, pair in enumerate(readings.items(), 1)
    ]
    curve = _curve("the Fann readings", rows, Column(0, "rpm"), Column(1, "dial"), Layout(), True)
    return dataclasses.replace(curve, notices=tuple(n for n in curve.notices if n != _FANN))


def _curves(sheets: list[Sheet], layout: Layout, stem: str) -> Iterator[Curve]:
    if layout.stress is not None and layout.viscosity is not None:
        raise ValueError("give --stress or --viscosity, not both")
    tables = [(sheet, blocks(sheet, layout) or list(fann_rows(sheet))) for sheet in sheets]
    if not any(found for _, found in tables):
        unnamed = ((sheet, unnamed_columns(sheet, layout)) for sheet in sheets)
        tables = [(sheet, blocks(sheet, layout, own)) for sheet, own in unnamed if own]
    for sheet, found in tables:
        for block in found:
            title = (block.title or sheet.name) if len(found) > 1 else (sheet.name or block.title)
            pairs, groups = _pairs(block), _groups(block)
            for group, rows in groups.items():
                for rate, value in pairs:
                    label = (value.label or _above(block, rate, value)) if len(pairs) > 1 else ""
                    name = " ".join(filter(None, (group, label))) or title or stem
                    yield _curve(name, rows, rate, value, layout, block.named)


def _pairs(block: Block) -> list[tuple[Column, Column]]:
    """Pair each column of stresses, or else of viscosities or readings, with its rates."""

    def first(*roles: str) -> list[Column]:
        filled = [
            own for own in block.columns
            if any(isinstance(cell_at(row, own.place), float) for _, row in block.rows)
        ]  # fmt: skip
        return next((own for role in roles if (own := [c for c in filled if c.role == role])), [])

    rates, values = first("rate", "rpm"), first("stress", "viscosity", "dial")
    if len(rates) == len(values) or not values or not rates:
        return list(zip(rates, values, strict=False))
    if len(rates) == 1:
        return [(rates[0], value) for value in values]
    raise ValueError(
        "cannot tell which shear rates go with which stresses; give --rate and --stress"
    )


def _groups(block: Block) -> dict[str, list[tuple[int, list[Cell]]]]:
    """Split the rows by a column that names their curves, if there is one."""
    for own in block.columns:
        if own.role == "name":
            groups: dict[str, list[tuple[int, list[Cell]]]] = {}
            name = ""
            for number, row in block.rows:
                name = shown(cell_at(row, own.place)) or name  # It may stand on the first row only.
                groups.setdefault(name, []).append((number, row))
            if len(groups) < len(block.rows):
                return groups
    return {"": block.rows}


def _above(block: Block, rate: Column, value: Column) -> str:
    return shown(cell_at(block.above, value.place) or cell_at(block.above, rate.place))


def _curve(
    name: str,
    rows: list[tuple[int, list[Cell]]],
    rate: Column,
    value: Column,
    layout: Layout,
    named: bool,
) -> Curve:
    points, left_out = [], dict[str, list[int]]()
    for number, row in rows:
        pair = cell_at(row, rate.place), cell_at(row, value.place)
        if fault := _fault(pair, row):
            left_out.setdefault(fault, []).append(number)
        elif pair != ("", ""):
            points.append(pair)
    rates, values = np.array(points, float).reshape(-1, 2).T
    notices = []
    if not named and not layout.chosen():
        notices.append(
            "The columns have no names, so the first was taken for the shear rate and the second "
            "for the stress. If not, give --rate with --stress or --viscosity."
        )
    fann = {600, 300} <= set(rates) <= columns.FANN_SPEEDS and not (rate.unit or value.unit)
    if fann and not named and value.role == "stress" and not layout.rate_unit:
        rate, value = rate._replace(role="rpm"), value._replace(role="dial")
    rate_size, value_size = _sizes(rate, value, layout, set(rates), notices)
    rates, values = rate_size * rates, value_size * values
    for fault, numbers in left_out.items():
        listed = ", ".join(map(str, numbers[:_MOST_LISTED]))
        more = f" and {len(numbers) - _MOST_LISTED} more" if len(numbers) > _MOST_LISTED else ""
        notices.append(f"Left out row{'s' * (len(numbers) > 1)} {listed}{more}: {fault}.")
    return Curve(
        name, rates, values * rates if value.role == "viscosity" else values, tuple(notices)
    )


def _fault(pair: tuple[Cell, Cell], row: list[Cell]) -> str | None:
    if pair == ("", ""):
        return None
    if is_summary(row):
        return "it sums up other rows"
    if "" in pair:
        return "a cell is empty"
    if not all(isinstance(cell, float) for cell in pair):
        return "a cell is not a number"
    if not all(1e-30 < float(cell) < 1e30 for cell in pair):
        return "a value is zero, negative or out of range"
    return None


def _sizes(
    rate: Column, value: Column, layout: Layout, rates: set[float], notices: list[str]
) -> tuple[float, float]:
    """Return the sizes of two columns' units in SI, and note those that are assumed."""
    sizes, assumed, fann = [], [], False
    for own in (rate, value):
        role = {"rpm": "rate", "dial": "stress"}.get(own.role, own.role)
        given = getattr(layout, f"{role}_unit")
        unit = given or (own.role if own.role in ("rpm", "dial") else own.unit.strip("-"))
        if not unit:
            assumed.append(f"the {role} in {(unit := columns.SI[role])} (--{role}-unit)")
        fann |= columns.spelt(unit) in ("rpm", "dial")
        unsure = columns.spelt(unit) == "rpm" and not given and value.role != "dial"
        if unsure and not rates <= columns.FANN_SPEEDS:
            raise ValueError(
                "it has speeds in rpm and no shear rates, which depend on the instrument; "
                "for a Fann 35, give --rate-unit rpm"
            )
        try:
            sizes.append(columns.size(unit, role))
        except ValueError as error:
            raise ValueError(f"the column of the {role}: {error}; give --{role}-unit") from error
    if assumed:
        notices.append(f"With no unit given, accel assumed {' and '.join(assumed)}.")
    if fann:
        notices.append(_FANN)
    return sizes[0], sizes[1]


def _named_apart(curves: list[Curve]) -> list[Curve]:
    totals, seen = Counter(curve.name for curve in curves), Counter[str]()
    for index, curve in enumerate(curves):
        if totals[curve.name] > 1:
            seen[curve.name] += 1
            curves[index] = dataclasses.replace(curve, name=f"{curve.name} ({seen[curve.name]})")
    return curves


def _chosen(curves: list[Curve], wanted: str | None) -> list[Curve]:
    if wanted is None:
        return curves
    found = [curve for curve in curves if folded(curve.name) == folded(wanted)]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= len(curves):
        found = [curves[int(wanted) - 1]]
    found = found or [curve for curve in curves if folded(wanted) in folded(curve.name)]
    if len(found) != 1:
        names = [curve.name for curve in found or curves]
        count = f"{len(found)} curves" if found else "no curve"
        raise ValueError(f'it has {count} like "{wanted}"; {suggestion(wanted, names):.300}')
    return found
