"""A case file's numbers, formulas and units. All come out in SI once any unit is given."""

import re
from dataclasses import dataclass
from typing import Any

from accel.toolkit import Array, check_number
from accel_flow.case.toml_table import Table
from accel_flow.model import units
from accel_flow.model.conditions import Scalar
from accel_flow.model.formula import Formula
from accel_flow.model.uncertain import Uncertain
from accel_flow.model.unit_syntax import split

_FORMULA = re.compile(r"\b([xyz]|pi|e)\b|\w\(")
_NUMERAL = re.compile(r"\s*[-+−]?[\d.¼-¾⅐-⅞]")
_PLUS_MINUS = re.compile(r"±|\+/?[-−]")


@dataclass(frozen=True)
class _InMeshUnit:
    """A formula whose coordinates are in the mesh's unit."""

    text: str
    length: float

    def __call__(self, coordinates: Array) -> Array:
        return Formula(self.text)(coordinates / self.length)


class Numbers:
    """Reads values, and notes the units that they come in.

    Attributes:
        length: The size of the mesh's unit, which every bare coordinate has.
        shown: The unit in which to show each kind of result, or None if no unit has been met.
    """

    def __init__(self, top: Table) -> None:
        self.length = 1.0
        self.shown: dict[str, str] | None = None
        self._datums: dict[str, str] = {}  # A pressure that is gauge, and one that is absolute
        if "mesh_unit" in top:
            self.length = self.unit(top.text("mesh_unit"), "mesh_unit", "m", "length")

    def unit(self, text: str, what: str, si: str, kind: str = "", exponent: float = 1.0) -> float:
        """Return the size of a unit like `si`. The first of each `kind` is kept for the results."""
        try:
            size = units.size(text, si, exponent)
        except ValueError as error:
            raise ValueError(f"{what}: {error}") from error
        self.shown = ({kind: text} if kind else {}) | (self.shown or {})
        return size

    def number(self, table: Table, key: str, si: str = "", kind: str = "", n: float = 1.0) -> float:
        """Return a finite number, which may have a unit like `si`."""
        return self._number(table.get(key), f"{key} in {table.where}", si, kind, n)

    def coordinate(self, value: Any, what: str) -> float:
        """Return a length, which is in the mesh's unit if it has none."""
        length = certain(self._number(value, what, "m", "length"), what)
        return length * (1 if isinstance(value, str) else self.length)

    def point(self, value: Any, what: str) -> list[float]:
        """Return coordinates."""
        if not isinstance(value, list | tuple):
            raise ValueError(f"{what} must be a list of coordinates in [ ], not {value!r:.40}")
        return [self.coordinate(part, f"a coordinate of {what}") for part in value]

    def scalar(self, value: Any, what: str, si: str, kind: str = "") -> Scalar:
        """Return a number or a formula."""
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError(f"{what} takes numbers or formulas, not {value!r:.40}")
        if not isinstance(value, str):
            return float(value)
        if _with_deviation(value):
            return self._number(value, what, si, kind)
        try:
            Formula(value)
        except ValueError as error:
            quantity = _split(value, what)
            if quantity is None or (_FORMULA.search(quantity[1]) and not units.datum(quantity[1])):
                raise ValueError(f"{what}: {error}") from error
            return self._number(value, what, si, kind)
        return value if self.length == 1 else _InMeshUnit(value, self.length)

    def vector(self, table: Table, key: str, si: str, kind: str = "") -> tuple[Scalar, ...]:
        """Return a list of numbers or formulas."""
        what = f"{key} in {table.where}"
        return tuple(self.scalar(value, what, si, kind) for value in table.sequence(key))

    def _number(self, value: Any, what: str, si: str, kind: str, exponent: float = 1.0) -> float:
        if isinstance(value, str) and (texts := _with_deviation(value)):
            return self._uncertain(texts, what, si, kind, exponent)
        if isinstance(value, str) and (quantity := _split(value, what)):
            if not si:
                raise ValueError(
                    f'{what} is a pure number, and takes no unit such as "{quantity[1]}"'
                )
            value = quantity[0] * self.unit(quantity[1], what, si, kind, exponent)
            self._check_datum(quantity[1], what)
        if si and isinstance(value, str) and re.fullmatch(r"[\d -]*\d/\d+", value.strip()):
            raise ValueError(f'{what} is the fraction "{value}", which needs its unit behind it')
        check_number(what, value)
        return float(value)

    def _uncertain(
        self, texts: list[str], what: str, si: str, kind: str, exponent: float
    ) -> Uncertain:
        """A unit after either number holds for both. The second may be a percentage."""
        (value, unit), (spread, own) = (_bare_or_split(text, what) for text in texts)
        if percent := re.fullmatch(r"% ?(.*)", own):
            if unit and percent[1]:
                raise ValueError(f'{what} has two units, "{unit}" and "{percent[1]}"')
            spread, own = spread / 100 * abs(value), percent[1]
        if spread < 0:
            raise ValueError(f"the deviation of {what} must not be negative")
        sizes = [
            self._number(f"{number!r} {name}" if name else number, what, si, kind, exponent)
            for number, name in ((value, unit or own), (spread, own or unit))
        ]
        return Uncertain(*sizes)

    def _check_datum(self, unit: str, what: str) -> None:
        """Only differences of pressure drive a flow, so either datum will do, but not both."""
        if datum := units.datum(unit):
            self._datums[datum] = what
        if len(self._datums) > 1:
            raise ValueError(
                f"{self._datums['gauge']} is a gauge pressure, and {self._datums['absolute']} an "
                "absolute one; give both in the same way"
            )


def _split(text: str, what: str) -> tuple[float, str] | None:
    try:
        return split(text)
    except ValueError as error:
        raise ValueError(f"{what} {error}") from error


def with_unit(table: Table, key: str, si: str) -> tuple[float, str | None]:
    """Return a number in SI, and the unit that it is written with, if any."""
    number = (alone := Numbers(Table({}, ""))).number(table, key, si, key)
    return number, (alone.shown or {}).get(key)


def certain(number: float, what: str) -> float:
    """Return a number that may have no ±, or raise a ValueError."""
    if isinstance(number, Uncertain):
        raise ValueError(f"{what} takes no ±; to see what it does, vary it with accel sweep")
    return number


def _with_deviation(text: str) -> list[str] | None:
    """Return the two sides of a text such as "6 ± 0.5 Pa", unless it is none or is a formula."""
    sides = _PLUS_MINUS.split(re.sub(r"^\s*\(([^()]*)\)", r"\1 ", text))
    is_formula = "±" not in text and any(_FORMULA.search(side) for side in sides)
    if len(sides) != 2 or is_formula or not all(map(_NUMERAL.match, sides)):
        return None
    return [side.strip() for side in sides]


def _bare_or_split(text: str, what: str) -> tuple[float, str]:
    try:
        return float(text.replace("−", "-")), ""
    except ValueError:
        # A bare fraction is lent a unit, as `split` reads none without.
        if (fraction := _split(f"{text} %", what)) and fraction[1] == "%":
            return fraction[0], ""
        if quantity := _split(text, what):
            return quantity
        raise ValueError(f'{what} has "{text:.40}" beside its ±, which is no number') from None
