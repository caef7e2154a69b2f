"""A run as strict JSON, and as a few lines of text."""

import dataclasses
import enum
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from accel.system.files import atomic

Units = Mapping[str, tuple[str, float]]

# Quantities that are shaped like the others, and say how sure those are
SPREADS = {"uncertainty": "± {}", "errors": "error {}"}


def plain_data(value: Any) -> Any:
    """Return `value` in JSON's types. NaN and infinity, which JSON lacks, become None."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        value = value.value
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def to_json(record: Any) -> str:
    """Return plain data as one line of ASCII."""
    return json.dumps(record, allow_nan=False)


def write_json(path: Path, record: Any) -> None:
    """Write plain data atomically."""
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(record, allow_nan=False, indent=1) + "\n", encoding="utf-8")


def iteration_residuals(record: Mapping[str, Any]) -> list[float | None]:
    """Return a run's residuals, with None for the evaluations that only checked an answer."""
    return [
        None if any(event.startswith("checked ") for event in step["events"]) else step["residual"]
        for step in record["history"]
    ]


def unit_of(name: str, units: Units) -> tuple[str, float]:
    """Return the label and the size of the unit of a quantity, or of an entry of one."""
    kind, _, rest = name.partition(" ")
    names = [name, rest] if kind in SPREADS else [name]
    own = [key for key in units for full in names if full == key or full.startswith(f"{key} ")]
    label, size = units[max(own, key=len)] if own else ("", 1.0)
    return label, size


def quantity_rows(
    quantities: Mapping[str, Any], units: Units | None = None
) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each quantity, or for each entry of one that has several."""
    spreads: dict[str, dict[str, list[Any]]] = {}
    for kind in SPREADS:
        if (
            isinstance(own := quantities.get(kind), dict)
            and own
            and own.keys() <= quantities.keys()
        ):
            for key, item in _entries(own):
                spreads.setdefault(kind, {}).setdefault(key, []).append(item)
    for key, item in _entries({k: v for k, v in quantities.items() if k not in spreads}):
        label, size = unit_of(key, units or {})
        mine = {kind: own[key].pop(0) for kind, own in spreads.items() if own.get(key)}
        notes = [
            SPREADS[kind].format(_spread(spread, size))
            for kind, spread in mine.items()
            if any(part != 0 for part in (spread if isinstance(spread, list) else [spread]))
        ]
        text = f"{_text(item, size)} {label}" if label else _text(item, 1.0)
        yield key, f"{text}   [{', '.join(notes)}]" if notes else text


def _entries(quantities: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in quantities.items():
        if isinstance(value, dict):
            for key, item in value.items():
                inner = _entries({key: item}) if isinstance(item, dict) else [(key, item)]
                yield from ((f"{name} {own}", part) for own, part in inner)
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            yield from _entries({name: dict(enumerate(value))})
        elif isinstance(value, list) and all(isinstance(item, str | list) for item in value):
            yield from ((name, item) for item in value)
        else:
            yield name, value


def _spread(value: Any, unit: float) -> str:
    if isinstance(value, list):
        return f"({', '.join(_spread(item, unit) for item in value)})"
    return f"{value / unit:.2g}" if isinstance(value, int | float) else "unknown"


def _text(value: Any, unit: float) -> str:
    if isinstance(value, list):
        texts = [_text(item, unit) for item in value[:8]]
        return f"({', '.join(texts)}{', …' if len(value) > 8 else ''})"
    if value is None:  # What was not finite, too
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value / unit:.6g}" if isinstance(value, float) else str(value)
