"""What ``--vary`` says: a key, and its values."""

import dataclasses
import re
from typing import Any, get_args, get_origin

import numpy as np

from accel.cli.parameters import parse, settable
from accel.options import suggestion

MAX_POINTS = 10_000

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,+-].*?|1/.*?)?\s*"
)


class Variation:
    """Values are text, as they would be typed. A unit on the last number holds for bare ones.

    A key that is no parameter goes to the parameter `set`, as "KEY=VALUE", if there is one.

    Attributes:
        numbers: The values as numbers, if they all are, and in one `unit`.
    """

    def __init__(self, text: str, base: Any) -> None:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key or not values:
            raise ValueError(f'write --vary as KEY=V1,V2,... or KEY=START:STOP:COUNT, not "{text}"')
        self.key, self._base, self._name = key, base, key.lstrip("-").replace("-", "_")
        hints = {field.name: hint for field, hint in settable(type(base))}
        self._hint = hints.get(self._name)
        if self._hint is None and "set" not in hints:
            raise ValueError(f'there is no parameter "{key}"; {suggestion(self._name, hints)}')
        self.values = _values(values.strip("\"'"))
        if len(self.values) > MAX_POINTS:
            raise ValueError(f"a sweep has at most {MAX_POINTS:,} points")
        parts = [_QUANTITY.fullmatch(value) for value in self.values]
        units = {part[2] or "" for part in parts if part}
        self.numbers = [float(p[1]) for p in parts if p] if all(parts) and len(units) == 1 else None
        self.unit = units.pop() if self.numbers else ""
        for value in self.values if self._hint else ():
            self._parsed(value)

    def parameters(self, value: str) -> Any:
        """Return the problem's parameters with this value."""
        if self._hint is None:
            return dataclasses.replace(self._base, set=[*self._base.set, f"{self.key}={value}"])
        return dataclasses.replace(self._base, **{self._name: self._parsed(value)})

    def _parsed(self, value: str) -> Any:
        try:
            if get_origin(self._hint) is list:
                return [parse(value, get_args(self._hint)[0])]
            return parse(value, self._hint)
        except ValueError as error:
            raise ValueError(f"{self.key}: {error}") from error


def _values(text: str) -> list[str]:
    span = text.count(":") == 2 and "," not in text
    # A comma in brackets belongs to its value, as in [1, 0],[2, 0].
    words = text.split(":") if span else re.split(r",(?![^\[(]*[\])])", text)
    words = [word.strip().strip("\"'") for word in words]
    if not all(words):
        raise ValueError(f'"{text}" has an empty value')
    count, _, last_unit = (words.pop() if span else "").partition(" ")
    parts = [_QUANTITY.fullmatch(word) for word in words]
    unit = (parts[-1] and parts[-1][2]) or last_unit.strip()
    if not span:
        pairs = zip(words, parts, strict=True)
        return [f"{word} {unit}".strip() if part and not part[2] else word for word, part in pairs]
    start, stop = parts
    if not start or not stop or not count.isdecimal() or not 1 < int(count) <= MAX_POINTS:
        raise ValueError(f'"{text}" must be two numbers and a count from 2 to {MAX_POINTS:,}')
    if start[2] and unit and start[2] != unit:
        raise ValueError(f'give both ends of "{text}" in one unit')
    numbers = np.linspace(float(start[1]), float(stop[1]), int(count))
    return [f"{number:.12g} {unit or start[2] or ''}".strip() for number in numbers]
