"""TOML as people write it: any letter case in keys, and errors that name the place and the fix."""

import re
import tomllib
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

from accel.toolkit import suggestion
from accel_flow.model.unit_syntax import comma_fault

MAX_NESTING = 20
TOP = (
    "version", "mesh", "facets", "mesh_unit", "axisymmetric", "accuracy", "round_walls", "probes",
    "duct", "fluid", "region", "boundary", "profile", "units",
)  # fmt: skip

_STRINGS_AND_COMMENTS = re.compile(r'"(?:[^"\\\n]|\\.)*"?|\'[^\'\n]*\'?|#.*')
_HINTS = (
    (r"[“”‘’]", 'it has curly quotes; use straight ones (")'),
    (r'"[^"]*\\', "it has a backslash in double quotes; write paths with /"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*(True|TRUE|False|FALSE)", "write true and false in lower case"),
    (r"=\s*[-+\d.eE]+\s*[^\W\d]", 'put a number with its unit in quotes, as in "8 bar"'),
    (r"=\s*[^\W\d]", "put text in quotes"),
    (r"^\s*\[[^\"']*([^\x00-\x7f]|\w \w)", 'put a name with spaces or accents in quotes ("…")'),
)


def folded(key: str) -> str:
    """Return a key or a keyword without its letter case and its choice of separator."""
    return re.sub(r"[-–\s]+", "_", key.strip().lower())


def load(text: str) -> dict[str, Any]:
    """Parse a document, or raise a ValueError that quotes the faulty line."""
    _check_nesting(_STRINGS_AND_COMMENTS.sub("", text))
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise ValueError(f"brackets are nested more than {MAX_NESTING} deep") from None
    except tomllib.TOMLDecodeError as error:
        lines, place = text.split("\n"), re.search(r"line (\d+)", str(error))
        number = int(place[1]) if place else len(lines)
        line = lines[number - 1].strip()[:200]
        reason = re.sub(r" \(at .*", "", str(error))
        if fault := comma_fault(line.partition("=")[2].strip()):
            reason = f"it {fault}"
        elif not reason.startswith("Cannot"):
            reason = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), reason)
        raise ValueError(f"cannot read line {number} ({line[:60]}): {reason}") from None


def _check_nesting(bare: str) -> None:
    """Refuse the documents on which the parser would recurse too far or take too long."""
    depth = 0
    for character in bare:
        depth += (character in "[{") - (character in "]}")
        if depth > MAX_NESTING:
            raise ValueError(f"brackets are nested more than {MAX_NESTING} deep")
    if any(piece.count(".") > MAX_NESTING for piece in re.split(r"[,=\n]", bare)):
        raise ValueError(f"a key is nested more than {MAX_NESTING} deep")


class Table:
    """A table whose keys are checked and whose values are typed. `name` is its dotted path."""

    def __init__(self, values: Any, name: str) -> None:
        self.name = name
        self.where = f"[{name}]" if name else "the top level"
        if not isinstance(values, dict):
            raise ValueError(f"{name} must be a table, as in [{name}]")
        self._given = values

    @cached_property
    def _values(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in self._given.items():
            earlier = values.get(folded(key))
            # [Boundary.inlet] and [boundary.wall] are two tables to TOML, and one to us.
            if isinstance(earlier, dict) and isinstance(value, dict) and not earlier.keys() & value:
                value = earlier | value
            elif earlier is not None:
                raise ValueError(f'"{key}" is given twice in {self.where}')
            values[folded(key)] = value
        return values

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def allow(self, known: Collection[str], elsewhere: Collection[str] = ()) -> None:
        """Refuse keys that are unknown. `elsewhere` are those of the top level."""
        for key in self._given:
            if folded(key) in elsewhere and folded(key) not in known:
                raise ValueError(f'"{key}" in {self.where} belongs at the top, before any [table]')
            if folded(key) not in known:
                raise ValueError(
                    f'unknown key "{key}" in {self.where}; {suggestion(folded(key), known)}'
                )

    def get(self, key: str) -> Any:
        """Return a value as it was written."""
        if key not in self._values:
            raise ValueError(f'"{key}" is missing from {self.where}')
        return self._values[key]

    def table(self, key: str) -> "Table":
        """Return a table within this one."""
        return Table(self.get(key), f"{self.name}.{key}".lstrip("."))

    def tables(self) -> dict[str, "Table"]:
        """Return the tables within this one, under the names that the user gave them."""
        return {key: Table(value, f"{self.name}.{key}") for key, value in self._given.items()}

    def text(self, key: str) -> str:
        """Return a string."""
        if not isinstance(value := self.get(key), str):
            raise ValueError(f"{key} in {self.where} must be text in quotes, not {value!r:.40}")
        return value

    def keyword(self, key: str, choices: Collection[str]) -> str:
        """Return the choice that a string names."""
        value = self.text(key)
        for choice in choices:
            if folded(choice) == folded(value):
                return choice
        raise ValueError(f'unknown {key} "{value}"; {suggestion(value.lower(), choices)}')

    def flag(self, key: str) -> bool:
        """Return true or false; a missing key is false."""
        if not isinstance(value := self._values.get(key, False), bool):
            raise ValueError(f"{key} in {self.where} must be true or false, not {value!r:.40}")
        return value

    def sequence(self, key: str) -> list[Any]:
        """Return a list."""
        if not isinstance(values := self.get(key), list):
            raise ValueError(f"{key} in {self.where} must be a list in [ ], not {values!r:.40}")
        return values
