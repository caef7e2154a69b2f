"""The names of a flow's quantities, laws and conditions, as a person would say them."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from accel.toolkit import plus_minus
from accel_flow.model.conditions import Condition, Inflow, Pressure, Rotation, Traction, Velocity
from accel_flow.model.flow import Flow, frame_of
from accel_flow.model.rheology import UNITS, Law
from accel_flow.model.units import Unit, of_quantities, shown_unit

BEYOND_SPREAD = " It leaves out the correlations' range."

_NAMES = {
    "HerschelBulkley": "Herschel–Bulkley",
    "PowerLaw": "Power law",
}
_FORMS = (
    (r"(?:duct|hydraulics)[ .](\w+)|(?:fluid|mesh)\.(\w+)", lambda a, b: _spaced(a or b)),
    (r"flow_rate (.+)", lambda name: f"flow rate out through {name}"),
    (r"mean_pressure (.+)", lambda name: f"pressure on {name}"),
    (r"force (.+) ([012])", lambda name, axis: f"force on {name} along {'xyz'[int(axis)]}"),
    (r"torque (.+) ([012])", lambda name, axis: f"torque on {name} about {'xyz'[int(axis)]}"),
    (r"torque (.+)", lambda name: f"torque on {name}"),
    (r"wall_shear_stress (.+) (\w+)", lambda name, which: f"{which} shear stress on {name}"),
    (r"probes (\d+) ([012])", lambda n, i: f"{'xyz'[int(i)]} velocity at probe {int(n) + 1}"),
    (r"(?:boundary|region)\.([^.]+)\.(.+)", lambda name, key: f"{_spaced(key)} of {name}"),
    (r"errors (.+)", lambda name: f"error of the {label(name)}"),
    (r"uncertainty (.+)", lambda name: f"uncertainty of the {label(name)}"),
    (r"shortcuts (\w+)", lambda name: _spaced(name)),
    (r"reynolds()", lambda _: "Reynolds number"),
    (r"tau[-_]s()", lambda _: "τ_s"),
)  # fmt: skip


def label(name: str) -> str:
    """Return the words for a quantity's keys, joined by spaces, or for a key of a case file."""
    for pattern, words in _FORMS:
        if found := re.fullmatch(pattern, name, re.S):
            return str(words(*found.groups()))
    return _spaced(name.lstrip("-"))


def law_name(law: Law) -> str:
    """Return what a law is called."""
    return _NAMES.get(type(law).__name__, type(law).__name__)


def unit_of(key: str, units: Mapping[str, str] | None) -> Unit:
    """Return the unit in which a law's parameter is shown."""
    if key == "yield_stress":
        return shown_unit("stress", units or {})
    return Unit((UNITS | {"density": "kg/m³", "body_force": "N/m³"}).get(key, ""), 1.0)


def parameter(
    key: str, value: float, spread: float | None = None, units: Mapping[str, str] | None = None
) -> str:
    """Return a law's parameter with its name. Without a spread it has four digits."""
    name, size = unit_of(key, units)
    number = f"{value / size:.4g}" if spread is None else plus_minus(value / size, spread / size)
    return f"{_spaced(key)} {number} {name}".rstrip()


def given(value: Any, unit: Unit, has_units: bool) -> str:
    """Return a number, a formula or a vector of an input, with any ± and its unit."""
    if isinstance(value, list | tuple):
        parts = [given(part, unit, False) for part in value]
        text, is_number = f"({', '.join(parts)})", all(isinstance(p, int | float) for p in value)
        if not is_number and unit.size != 1:  # A formula is in SI.
            return ", ".join(given(part, unit, has_units) for part in value).join("()")
    elif isinstance(value, int | float):
        text = plus_minus(value / unit.size, getattr(value, "deviation", 0.0) / unit.size)
    else:
        text = value if isinstance(value, str) else getattr(value, "text", "a function")
        return f"{text}, in SI" if has_units else text
    return f"{text} {unit.label}".rstrip() if has_units else text


def roughly(value: float, spread: float = 0.0, shown: bool = True, digits: int = 3) -> str:
    """Return a correlation's number, with only such a ± as reaches the digits that it deserves."""
    last = 10.0 ** (Decimal(value).adjusted() + 1 - digits) if value else 0.0
    if spread >= last:
        return plus_minus(value, spread, shown)
    return plus_minus(value, 2 * last, shown=False)


def in_range(value: float, spread: float, ends: Sequence[float], unit: Unit) -> str:
    """Return such a number with the range of the correlations, to as many digits as it needs."""
    value, spread, *ends = (number / unit.size for number in (value, spread, *ends))
    low, high = (roughly(end, min(spread, abs(end) / 2), shown=False) for end in ends)
    if low == high:
        low, high = map(roughly, ends)
    return f"{roughly(value, spread)} {unit.label}".rstrip() + f" (correlations {low} to {high})"


def condition(own: Condition, flow: Flow) -> str:
    """Return what holds on a boundary."""
    units = flow.units or {}

    def shown(value: Any, unit: Unit | str) -> str:
        return given(
            value, Unit(unit, 1.0) if isinstance(unit, str) else unit, flow.units is not None
        )

    match own:
        case Velocity(value):
            is_fixed = isinstance(value, list | tuple) and not any(value)
            text = (
                "fixed wall" if is_fixed else f"velocity {shown(value, shown_unit('speed', units))}"
            )
        case Rotation(value):
            text = f"wall that turns at {shown(value, 'rad/s')}"
            text += f" ({value * 30 / math.pi:.4g} rpm)" * (flow.units is not None)
        case Pressure(value):
            text = f"pressure {shown(value, shown_unit('pressure', units))}"
        case Inflow(value):
            text = f"inflow {shown(value, of_quantities(units, frame_of(flow))['flow_rate'])}"
        case Traction(value):
            text = f"traction {shown(value, 'Pa')}"
        case _:
            text = "symmetry"
    if slip := getattr(own, "slip", None):
        friction = shown(slip.friction, "Pa·s/m" if slip.exponent == 1 else "Pa·(s/m)^n")
        stress = shown(slip.yield_stress, shown_unit("stress", units))
        text += f", with slip: friction {friction}, yield stress {stress}"
        text += f", exponent {shown(slip.exponent, '')}" * (slip.exponent != 1)
    return text


def _spaced(key: str) -> str:
    return re.sub(r"[-_.]", " ", key)
