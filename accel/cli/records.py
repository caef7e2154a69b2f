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
    own = [key for key in units if name == key or name.startswith(f"{key} ")]
    label, size = units[max(own, key=len)] if own else ("", 1.0)
    return label, size


def quantity_rows(
    quantities: Mapping[str, Any], units: Units | None = None
) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each quantity, or for each entry of one that has several."""
    for name, value in quantities.items():
        rows = [(name, value)]
        if isinstance(value, dict):
            rows = [(f"{name} {key}", item) for key, item in value.items()]
        elif isinstance(value, list) and all(isinstance(item, str | list) for item in value):
            rows = [(name, item) for item in value]
        for key, item in rows:
            label, size = unit_of(key, units or {})
            yield key, f"{_text(item, size)} {label}" if label else _text(item, 1.0)


def _text(value: Any, unit: float) -> str:
    if isinstance(value, list):
        texts = [_text(item, unit) for item in value[:8]]
        return f"({', '.join(texts)}{', …' if len(value) > 8 else ''})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value / unit:.6g}" if isinstance(value, float) else str(value)
