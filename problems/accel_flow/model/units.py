"""Numbers with units, by pint, which is imported only when one is met."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from accel_flow.model.frame import Frame
from accel_flow.model.rheology import UNITS

# The kinds of quantity that results may be shown in a user's unit of, and their SI units.
KINDS = {
    "length": "m", "speed": "m/s", "pressure": "Pa", "pressure_gradient": "Pa/m",
    "flow_rate": "m³/s",
}  # fmt: skip

_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MAX_LENGTH = 60
# Spellings of the trade, in the order in which they are replaced.
_SPELLINGS = (
    (r"[·⋅∙×]|(?<=[A-Za-z])\.(?=[A-Za-z])", "*"),
    (r"[−⁻]", "-"), ("¹", "^1"), ("²", "^2"), ("³", "^3"), ("ⁿ", "^n"),
    (r"-\^", "^-"), (r"\^\^", "^"),
    (r"(?<=[A-Za-z])(-?[1-3])(?![\dA-Za-z.])", r"^\1"),
    (r"/\s*100\s*(?:sq\s*ft|ft\^2)", "/(hundred_square_feet)"),
    (r"/\s*(100|1000)\s*(ft|m)\b", r"/(\2_\1)"),
    (r"\blbs?\b(?=.*hundred_square_feet)", "lbf"),
    (r"\b(m?)Pas\b", r"\1Pa*s"), (r"\b[cC][pP][sS]?\b", "cP"), (r"\bNm\b", "N*m"),
    (r"(?i)\b(rpm|U/min|tr/min|rev/min)\b", "rpm"),
    (r"(?i)\b(psi|gpm|bpm|lpm|ppg)\b", lambda m: m[0].lower()),
    (r"\bbbl\b", "oil_barrel"), (r"^/", "1/"),
)  # fmt: skip
_DEFINITIONS = (
    "hundred_square_feet = 100 * foot ** 2", "ft_100 = 100 * foot", "ft_1000 = 1000 * foot",
    "m_100 = 100 * meter", "m_1000 = 1000 * meter", "gpm = gallon / minute",
    "lpm = liter / minute", "ppg = pound / gallon", "barrels_a_minute = oil_barrel / minute",
)  # fmt: skip


class Unit(NamedTuple):
    """What a unit is called, and its size in SI."""

    label: str
    size: float


def split(text: str) -> tuple[float, str] | None:
    """Return the number and the unit of a text such as "8 bar", or None if it is no such text."""
    found = re.fullmatch(rf"\s*({_NUMBER})\s*\*?\s*((?:[^\W\d]|/\s*[^\W\d]|\b1\s*/).*?)\s*", text)
    return None if found is None else (float(found[1].replace("−", "-")), found[2])


@functools.cache
def size(unit: str, si: str, exponent: float = 1.0) -> float:
    """Return a unit's size in the unit `si`, or raise a ValueError. In both, n is `exponent`."""
    given, wanted = _parsed(unit, exponent), _parsed(si, exponent)
    mismatch = (given / wanted).dimensionality
    if any(abs(power) > 1e-6 for power in mismatch.values()):
        hint = ""
        if "n" in si.split("^")[1:]:
            hint = f", where n is {exponent:g}"
        elif re.search(r"\blbs?\b", unit):
            hint = "; a pound of force is lbf"
        raise ValueError(f'"{unit}" is not a unit like {si}{hint}')
    turns = 2 * math.pi if si == "rad/s" and re.search("Hz|hertz|^1?/min", unit) else 1
    return turns * float(given.to_base_units().magnitude / wanted.to_base_units().magnitude)


def shown_unit(kind: str, units: Mapping[str, str]) -> Unit:
    """Return the unit in which a kind of quantity is shown."""
    return (
        Unit(units[kind], size(units[kind], KINDS[kind]))
        if kind in units
        else Unit(KINDS[kind], 1.0)
    )


def of_quantities(units: Mapping[str, str], frame: Frame) -> dict[str, Unit]:
    """Return the unit of each quantity that a flow reports."""
    per_length = frame.dim == 2 and not frame.axisymmetric
    flow_rate = shown_unit("flow_rate", units)
    return {
        "epsilon": Unit("1/s", 1.0),
        "probes": shown_unit("speed", units),
        "flow_rate": Unit("m²/s", 1.0) if per_length else flow_rate,
        "mean_pressure": shown_unit("pressure", units),
        "force": Unit("N/m" if per_length else "N", 1.0),
        "torque": Unit("N·m/m" if per_length else "N·m", 1.0),
        **{f"fitted {key}": Unit(unit, 1.0) for key, unit in UNITS.items()},
        "duct flow_rate": flow_rate,
        "duct pressure_gradient": shown_unit("pressure_gradient", units),
    }


def _parsed(unit: str, exponent: float) -> Any:
    text = unit.strip()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"(\^|\*\*)\s*\(?n\)?(?!\w)", f"^{exponent!r}", text).replace(
        "bpm", "barrels_a_minute"
    )
    # Towers of powers could take for ever.
    if len(unit) > _MAX_LENGTH or re.search(
        r"(\^|\*\*)[^A-Za-z]*(\^|\*\*)|\d\)*\s*(\^|\*\*)", text
    ):
        raise ValueError(f'cannot read the unit "{unit:.60}"')
    try:
        return 1.0 * _registry().parse_units(text)
    except Exception as error:  # pint's parser raises errors of every kind.
        raise ValueError(f'unknown unit "{unit}"') from error


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
