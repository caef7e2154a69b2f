"""The size of a unit, decided by what it can mean and what it must measure."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from accel_flow.model.frame import Frame
from accel_flow.model.rheology import UNITS
from accel_flow.model.unit_syntax import factors
from accel_flow.model.unit_words import ONE, Measure, meanings, measure

# The kinds of quantity that results may be shown in a user's unit of, and their SI units.
KINDS = {
    "length": "m", "speed": "m/s", "pressure": "Pa", "pressure_gradient": "Pa/m",
    "flow_rate": "m³/s", "stress": "Pa",
}  # fmt: skip

_DATUM = re.compile(r"(?i)(.*?(?:psi|bar|pa|cm2|cm²|cm\^2))[ (_-]*(g|gauge|a|abs|absolute)\.?\)?")
_VISCOSITY = "Pa·s"


class TwoMeanings(ValueError):
    """A unit that fits in two ways."""


class Unit(NamedTuple):
    """What a unit is called, and its size in SI."""

    label: str
    size: float


@functools.cache
def size(unit: str, si: str, exponent: float = 1.0) -> float:
    """Return a unit's size in the unit `si`, or raise a ValueError. In both, n is `exponent`.

    Every reading of the unit is tried. Those of the right dimension must agree.
    """
    if unit == si:
        return 1.0
    wanted = next(_readings(si, si, exponent))[1]
    gauged = _DATUM.fullmatch(unit.strip()) if si == "Pa" else None
    fitting: dict[str, tuple[float, list[str]]] = {}
    for names, given in _readings(gauged[1] if gauged else unit, si, exponent):
        ratio = given.times(wanted, -1)
        if all(abs(power) < 1e-6 for power in ratio.dimension.values()):
            fitting.setdefault(f"{float(ratio.size):.9g}", (float(ratio.size), names))
    if not fitting:
        raise ValueError(f'"{unit}" is not a unit like {si}{_hint(unit, si, exponent)}')
    if len(fitting) > 1:
        (one, ours), (other, theirs), *_ = fitting.values()
        first, second = next(pair for pair in zip(ours, theirs, strict=True) if len(set(pair)) > 1)
        raise TwoMeanings(
            f'"{unit}" could be {one:.6g} {si} (with {first}) or {other:.6g} {si} '
            f"(with {second}); write {first} or {second}"
        )
    return next(iter(fitting.values()))[0]


def is_like(unit: str, si: str) -> bool:
    """Tell whether a unit measures what `si` does, even if its size is in doubt."""
    try:
        return size(unit, si) > 0
    except ValueError as error:
        return isinstance(error, TwoMeanings)


def datum(unit: str) -> str | None:
    """Return "gauge" or "absolute" for a unit of pressure that says which it is."""
    found = _DATUM.fullmatch(unit.strip())
    return found and ("gauge" if found[2][0] in "gG" else "absolute")


def without_datum(unit: str) -> str:
    """Return the unit for a difference of such pressures."""
    return found[1] if (found := _DATUM.fullmatch(unit.strip())) else unit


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
        "wall_shear_stress": shown_unit("stress", units),
        "force": Unit("N/m" if per_length else "N", 1.0),
        "torque": Unit("N·m/m" if per_length else "N·m", 1.0),
        **{
            f"{fit} {key}": Unit(unit, 1.0)
            for fit in ("fitted", "fitted_nominal")
            for key, unit in UNITS.items()
        },
        "duct flow_rate": flow_rate,
        "duct pressure_gradient": shown_unit("pressure_gradient", units),
        "hydraulics flow_rate": flow_rate,
        "hydraulics pressure_gradient": shown_unit("pressure_gradient", units),
    }


def _readings(unit: str, si: str, exponent: float) -> Iterator[tuple[list[str], Measure]]:
    """Yield each way to read a unit: the meaning that each word then has, and the product."""
    choices = []
    for word, power, outers in factors(unit, exponent):
        if not (own := meanings(word, si.startswith(_VISCOSITY))):
            raise ValueError(f'unknown unit "{unit}"')
        choices.append([(m.name, m.raised(power), o) for m in own for o in outers])
    for choice in itertools.product(*choices):
        names, product = [name for name, _, _ in choice], ONE
        for _, factor, outer in choice:
            product = product.times(factor, outer)
        if si != "rad/s" or product.dimension != {"second": -1}:
            yield names, product
            continue
        # A speed of rotation that names no angle counts turns, but 1/s is also rad/s.
        yield ["rev/s"], product.times(measure("turn"))
        if product.size == 1 and not {"Hz", "hertz"} & set(names):
            yield ["rad/s"], product.times(measure("radian"))


def _hint(unit: str, si: str, exponent: float) -> str:
    if si.endswith("^n"):
        return f", where n is {exponent:g}"
    if si == _VISCOSITY and is_like(unit, "m²/s"):
        return "; multiply a kinematic viscosity by the density"
    return ""
