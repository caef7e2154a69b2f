"""A case file's [boundary.NAME] tables."""

from typing import Any

from accel_flow.case.numbers import Numbers
from accel_flow.case.toml_table import TOP, Table
from accel_flow.model.conditions import (
    Condition,
    Inflow,
    Pressure,
    Rotation,
    Slip,
    Symmetry,
    Traction,
    Velocity,
)

_KINDS = ("velocity", "rotation", "pressure", "inflow", "traction", "symmetry")
_OPTIONS = {"slip": ("velocity", "rotation"), "centre": ("rotation",), "axis": ("rotation",)}


def read_condition(table: Table, numbers: Numbers, plane: bool) -> Condition:
    """Return the one condition that a table gives. A `plane` flow's rates are for each length."""
    table.allow([*_KINDS, *_OPTIONS, "where"], TOP)
    given = [key for key in _KINDS[:-1] if key in table]
    if table.flag("symmetry"):
        given.append("symmetry")
    if len(given) != 1:
        raise ValueError(
            f"{table.where} needs exactly one of velocity, rotation, pressure, inflow, traction or "
            f"symmetry = true, and has {' and '.join(given) or 'none'}"
        )
    for option, kinds in _OPTIONS.items():
        if option in table and given[0] not in kinds:
            raise ValueError(f"{option} in {table.where} goes with {' or '.join(kinds)} only")
    slip = read_slip(table.table("slip"), numbers) if "slip" in table else None
    match given[0]:
        case "velocity":
            return Velocity(numbers.vector(table, "velocity", "m/s", "speed"), slip=slip)
        case "rotation":
            axis: dict[str, Any] = {"axis": table.sequence("axis")} if "axis" in table else {}
            if "centre" in table:
                axis["centre"] = numbers.point(table.get("centre"), f"centre in {table.where}")
            return Rotation(numbers.number(table, "rotation", "rad/s"), slip=slip, **axis)
        case "pressure":
            what = f"pressure in {table.where}"
            return Pressure(numbers.scalar(table.get("pressure"), what, "Pa", "pressure"))
        case "inflow":
            si, kind = ("m²/s", "") if plane else ("m³/s", "flow_rate")
            return Inflow(numbers.number(table, "inflow", si, kind))
        case "traction":
            return Traction(numbers.vector(table, "traction", "Pa"))
    return Symmetry()


def read_slip(table: Table, numbers: Numbers) -> Slip:
    """Return a wall's law of slip."""
    table.allow(("friction", "yield_stress", "exponent"), TOP)
    exponent = numbers.number(table, "exponent") if "exponent" in table else 1.0
    stress = numbers.number(table, "yield_stress", "Pa") if "yield_stress" in table else 0.0
    friction = numbers.number(table, "friction", "Pa·(s/m)^n", n=exponent)
    return Slip(friction=friction, yield_stress=stress, exponent=exponent)
