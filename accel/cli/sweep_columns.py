"""The nested quantities of a sweep's runs as flat columns, and the names that reach them."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from accel.cli.records import SPREADS
from accel.system.options import suggestion

_MOST_ENTRIES = _MOST_OFFERED = 20
_WORDS = "name", "regime"  # The texts that a table needs beside its numbers


class Columns:
    """A column's name is its keys and indices, joined by spaces.

    One in a list of records also goes by its record's name, as keys do: section.bit.pressure.

    Attributes:
        numbers: Those of each run, by name.
        words: The texts of each run, likewise.
        names: Those of the numbers that any run has.
    """

    def __init__(self, quantities: Sequence[Mapping[str, Any]]) -> None:
        entries = [dict(_entries(own)) for own in quantities]
        self.numbers, self.words = [*map(_numbers, entries)], [*map(_words, entries)]
        self.names = list(dict.fromkeys(name for numbers in self.numbers for name in numbers))
        words = {name: text for own in self.words for name, text in own.items()}
        self._offered, by_place = dict[str, str](), {}
        for name in self.names:
            listed = re.fullmatch(r"(\w+?)s (\d+) (\w+)", name)
            if listed and (own := words.get(name_beside(name, "name"))):
                self._offered[f"{listed[1]}.{own}.{listed[3]}"] = name
                by_place[f"{listed[1]}.{listed[2]}.{listed[3]}"] = name
            elif name.partition(" ")[0] not in SPREADS:
                self._offered[name] = name
        spellings = by_place | self._offered | {name: name for name in self.names}
        self._meant = {_folded(key): name for key, name in spellings.items()} | spellings

    def change(self, name: str) -> float:
        """Return how far a number varies over the runs, as a share of its greatest size."""
        column = [own[name] for own in self.numbers if name in own]
        return (max(column) - min(column)) / (max(map(abs, column)) or 1)

    def meant(self, name: str) -> str | None:
        """Return the column that a user's name stands for, if any."""
        return self._meant.get(name, self._meant.get(_folded(name)))

    def fault(self, name: str) -> str:
        """Return what to say of a name that stands for none."""
        near = difflib.get_close_matches(name, self._offered, _MOST_OFFERED, 0)
        hint = suggestion(name, [key for key in self._offered if key in near])
        more = len(self._offered) - len(near)
        return f'there is no quantity "{name}"; {hint}' + f" and {more} more" * bool(more)


def name_beside(name: str, key: str) -> str:
    """Return the name of another entry of the same record."""
    return " ".join([*name.split()[:-1], key])


def _folded(name: str) -> str:
    return name.replace(".", " ").lower()


def _entries(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each entry of nested quantities, under its keys and indices joined by spaces.

    A long array is a field, and stays whole. A list of records, such as sections, never does.
    """
    if isinstance(value, list) and (len(value) <= _MOST_ENTRIES or isinstance(value[0], dict)):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _entries(item, f"{name} {key}".strip())
    else:
        yield name, value


def _numbers(entries: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: value
        for name, value in entries.items()
        if isinstance(value, int | float) and not isinstance(value, bool)
    }


def _words(entries: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: value
        for name, value in entries.items()
        if isinstance(value, str) and name.rpartition(" ")[2] in _WORDS
    }
