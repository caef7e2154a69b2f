"""Changing keys of a case file from the command line."""

import re
from typing import Any

from accel.toolkit import suggestion
from accel_flow.case.toml_table import folded, load

# Setting one key of these sets aside the others, which it would contradict.
_DRIVES = {"flow_rate", "pressure_gradient"}
_LINE_DRIVES = {"flow_rate", "pump_pressure"}
_RIVALS = (_DRIVES, {"velocity", "rotation", "pressure", "inflow", "traction", "symmetry"})


def override(document: dict[str, Any], setting: str) -> None:
    """Apply ``KEY=VALUE``, where KEY is dotted and VALUE is TOML or else text."""
    key, equals, text = setting.partition("=")
    path = [part.strip().strip("\"'") for part in re.findall(r"""\s*"[^"]*"|[^.]+""", key)]
    if not equals or not path or not text.strip():
        raise ValueError(f'write --set as KEY=VALUE, as in fluid.yield_stress=5, not "{setting}"')
    value = _value(text.strip())
    if len(path) == 1 and _spelt(document, path[0]) not in document:
        path = _completed(document, path[0])
    elif _spelt(document, path[0]) not in document and (found := _in_sections(document, path[0])):
        path = [*_only(found, path[0]), *path[1:]]
    table: Any = document
    if len(path) > 2 and isinstance(sections := document.get(_spelt(document, path[0])), list):
        table, path = _section(sections, path[1:], key)
    for part in path[:-1]:
        name = _spelt(table, part)
        table = table.setdefault(name, {})
        if not isinstance(table, dict | list):
            raise ValueError(f'cannot set "{key}", as "{name}" is not a table')
        if isinstance(table, list):
            if part != path[-2] or not path[-1].isdecimal() or int(path[-1]) >= len(table):
                raise ValueError(f'cannot set "{key}"; "{name}" has entries 0 to {len(table) - 1}')
            table[int(path[-1])] = value
            return
    rivals = {folded(path[-1])}
    if table is document and rivals <= _LINE_DRIVES and _spelt(document, "section") in document:
        rivals = _LINE_DRIVES
    if folded(path[0]) in ("duct", "boundary"):
        rivals = next((keys for keys in _RIVALS if rivals <= keys), rivals)
    for name in [name for name in table if folded(name) in rivals]:
        del table[name]
    table[path[-1]] = value


def _value(text: str) -> Any:
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", text):  # TOML has no .5 or 5.
        return float(text)
    try:
        # On a command line, a # is no comment. It may be the sign for pounds.
        (value,) = load(f"value = [{text}]")["value"]
    except ValueError:
        return text
    return value


def default_name(place: int) -> str:
    """Return the name of a section that has none. Its number is the one that keys use."""
    return f"section {place}"


def _names(sections: list[Any]) -> list[str]:
    names = (own.get(_spelt(own, "name"), "") if isinstance(own, dict) else "" for own in sections)
    return [str(own).strip() or default_name(place) for place, own in enumerate(names)]


def _section(sections: list[Any], path: list[str], key: str) -> tuple[Any, list[str]]:
    """Return a line's section by its name, or else by its place from 0, and the rest of the path.

    A name may have dots, so the longest that the path begins with is meant.
    """

    def dotted(name: str) -> list[str]:
        return [folded(part) for part in name.split(".") if part.strip()]

    names = _names(sections)
    known = (*enumerate(names), *((place, str(place)) for place in range(len(names))))
    for count in range(len(path) - 1, 0, -1):
        for place, own in known:
            if dotted(own) == dotted(".".join(path[:count])) and isinstance(sections[place], dict):
                return sections[place], path[count:]
    name = ".".join(path[:-1]).removesuffix(".slip")
    raise ValueError(f'cannot set "{key}", as no section is "{name}"; {suggestion(name, names)}')


def _spelt(table: dict[str, Any], key: str) -> str:
    return key if key in table else next((own for own in table if folded(own) == folded(key)), key)


def _completed(document: dict[str, Any], key: str) -> list[str]:
    """Return the whole path of a bare key that one table has. [units] only shows results."""
    shown, duct = _spelt(document, "units"), _spelt(document, "duct")
    if folded(key) in _DRIVES and duct in document:
        return [duct, key]
    if folded(key) in _LINE_DRIVES and _spelt(document, "section") in document:
        return [key]
    found = _paths({name: value for name, value in document.items() if name != shown}, key)
    found = found or _in_sections(document, key)
    if not found and _paths({shown: document.get(shown)}, key):
        raise ValueError(f'"{key}" is only in [units]; to show results in another, set units.{key}')
    return _only(found, key) if found else [key]


def _paths(table: dict[str, Any], key: str) -> list[list[str]]:
    own = [[name] for name in table if folded(name) == folded(key)]
    inner = ((name, value) for name, value in table.items() if isinstance(value, dict))
    return own + [[name, *rest] for name, value in inner for rest in _paths(value, key)]


def _in_sections(document: dict[str, Any], key: str) -> list[list[str]]:
    if not isinstance(sections := document.get(_spelt(document, "section")), list):
        return []
    return _paths({"section": dict(zip(_names(sections), sections, strict=True))}, key)


def _only(paths: list[list[str]], key: str) -> list[str]:
    if len(paths) > 1:
        raise ValueError(f'"{key}" could be {" or ".join(".".join(path) for path in paths)}')
    return paths[0]
