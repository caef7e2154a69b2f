"""What ``--vary`` says: keys, their values, and every combination of those."""

import dataclasses
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np

from accel.cli.parameters import parse, settable
from accel.states.problem import offers
from accel.system.options import suggestion

MAX_POINTS = 10_000

Point = tuple[str, ...]  # One value of each key

_QUANTITY = re.compile(
    r"""(?P<sign>[-+]?)
    (?: (?:(?P<whole>\d+)[ -])?(?P<above>\d+)/(?P<below>[1-9]\d*)
      | (?P<before>\d*)\ ?(?P<vulgar>[¼-¾⅐-⅞])
      | (?P<decimal>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) )
    \s*(?P<unit>[^\d\s.,+-].*|1\s*/.*)?""",
    re.VERBOSE,
)


class _Quantity(NamedTuple):
    number: float
    unit: str


class Variation:
    """One key. Values are text, as they would be typed. A unit on the last holds for bare ones.

    A key that is no parameter goes to the parameter `set`, as "KEY=VALUE", if there is one.

    Attributes:
        numbers: Each value's number, if they all have one, and one `unit`.
        digits: How many of each number to show a reader.
    """

    def __init__(self, text: str, kind: type) -> None:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key or not values:
            raise ValueError(f'write --vary as KEY=V1,V2,... or KEY=START:STOP:COUNT, not "{text}"')
        self.key, self.name = key, key.lstrip("-").replace("-", "_")
        hints = {field.name: hint for field, hint in settable(kind)}
        self._hint = hints.get(self.name)
        if self._hint is None and "set" not in hints:
            raise ValueError(f'there is no parameter "{key}"; {suggestion(self.name, hints)}')
        self.values = _values(_unquoted(values))
        parts = {value: part for value in self.values if (part := _quantity(value))}
        units = {part.unit for part in parts.values()}
        numeric = parts.keys() == set(self.values) and len(units) == 1
        self.numbers = {value: part.number for value, part in parts.items()} if numeric else None
        self.unit = units.pop() if numeric else ""
        self.digits = _digits(self.numbers or {})
        for value in self.values if self._hint else ():
            self._parsed(value)

    def applied(self, value: str, parameters: Any) -> Any:
        """Return a problem's parameters with this value."""
        if self._hint is None:
            return dataclasses.replace(parameters, set=[*parameters.set, f"{self.key}={value}"])
        return dataclasses.replace(parameters, **{self.name: self._parsed(value)})

    def shown(self, value: str) -> str:
        """Return a value for a reader."""
        if not self.numbers:
            return value
        number = self.numbers[value]
        return value.replace(f"{number:.12g}", f"{number:.{self.digits[value]}g}", 1)

    def _parsed(self, value: str) -> Any:
        try:
            if get_origin(self._hint) is list:
                return [parse(value, get_args(self._hint)[0])]
            return parse(value, self._hint)
        except ValueError as error:
            raise ValueError(f"{self.key}: {error}") from error


class Grid:
    """Every combination of some variations. The first changes fastest, along a curve."""

    def __init__(self, texts: Sequence[str], base: Any) -> None:
        self.variations, self._base = [Variation(text, type(base)) for text in texts], base
        if math.prod(len(own.values) for own in self.variations) > MAX_POINTS:
            raise ValueError(f"a sweep has at most {MAX_POINTS:,} points")
        for earlier, later in itertools.combinations(self.variations, 2):
            if earlier.name == later.name or self._overrides(later, earlier):
                raise ValueError(
                    f'--vary "{later.key}" would undo --vary "{earlier.key}"; give one of them'
                )
        values = (own.values for own in reversed(self.variations))
        self.points: list[Point] = [point[::-1] for point in itertools.product(*values)]

    def parameters(self, point: Point) -> Any:
        """Return the problem's parameters at a point."""
        parameters = self._base
        for variation, value in zip(self.variations, point, strict=True):
            parameters = variation.applied(value, parameters)
        return parameters

    def label(self, point: Point, first: int = 0, words: Callable[[str], str] = str) -> str:
        """Name a point by its values, from the key `first` on."""
        pairs = list(zip(self.variations, point, strict=True))[first:]
        return ", ".join(f"{words(own.key)} = {own.shown(value)}" for own, value in pairs)

    def _overrides(self, later: Variation, earlier: Variation) -> bool:
        """Tell whether two keys of a case file are one, or set each other aside."""
        if not offers(self._base, "fingerprint"):
            return False
        try:
            ends = [earlier.applied(earlier.values[at], self._base) for at in (0, -1)]
            alone = {end.fingerprint() for end in ends}
            both = {later.applied(later.values[0], end).fingerprint() for end in ends}
        except ValueError:
            return False  # Each point says what is wrong with it.
        return len(both) < len(alone)


def _quantity(text: str) -> _Quantity | None:
    if (found := _QUANTITY.fullmatch(text.strip())) is None:
        return None
    number = float(found["decimal"] or found["whole"] or found["before"] or 0)
    if found["above"]:
        number += float(found["above"]) / float(found["below"])
    elif found["vulgar"]:
        number += unicodedata.numeric(found["vulgar"])
    return _Quantity(-number if found["sign"] == "-" else number, found["unit"] or "")


def _digits(numbers: dict[str, float]) -> dict[str, int]:
    """A third gets six digits, or enough to tell it from the other values."""
    distinct = set(numbers.values())
    enough = (n for n in range(6, 12) if len({f"{own:.{n}g}" for own in distinct}) == len(distinct))
    few = next(enough, 12)
    return {value: 12 if float(f"{own:.9g}") == own else few for value, own in numbers.items()}


def _unquoted(text: str) -> str:
    """Remove a pair of quotes. A lone one is the mark of inches or of feet."""
    found = re.fullmatch(r""""([^"]*)"|'([^']*)'""", text)
    return text if found is None else found[1] or found[2] or ""


def _values(text: str) -> list[str]:
    span = text.count(":") == 2 and "," not in text
    # A comma in brackets belongs to its value, as in [1, 0],[2, 0].
    words = text.split(":") if span else re.split(r",(?![^\[(]*[\])])", text)
    words = [_unquoted(word.strip()) for word in words]
    if not all(words):
        raise ValueError(f'"{text}" has an empty value')
    for before, word in itertools.pairwise(words):
        if not span and before[-1].isdigit() and re.match(r"0\d\d(?!\d)", word):
            raise ValueError(
                f'"{before},{word}" could be one value or two; write numbers with no comma in them'
            )
    count, _, last_unit = (words.pop() if span else "").partition(" ")
    parts = [_quantity(word) for word in words]
    unit = (parts[-1].unit if parts[-1] else "") or last_unit.strip()
    if not span:
        given = next((part.unit for part in parts if part and part.unit), "")
        if given and not unit and any(part and part.number and not part.unit for part in parts):
            raise ValueError(f'in "{text}", put {given} after the last value, or after each')
        pairs = zip(words, parts, strict=True)
        return [f"{w} {unit}".strip() if part and not part.unit else w for w, part in pairs]
    start, stop = parts
    if not start or not stop or not count.isdecimal() or not 1 < int(count) <= MAX_POINTS:
        raise ValueError(f'"{text}" must be two numbers and a count from 2 to {MAX_POINTS:,}')
    if len(units := {start.unit, stop.unit, last_unit.strip()} - {""}) > 1:
        raise ValueError(f'give both ends of "{text}" in one unit')
    numbers = np.linspace(start.number, stop.number, int(count))
    return [f"{number:.12g} {''.join(units)}".strip() for number in numbers]
