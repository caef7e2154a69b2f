"""A run as strict JSON, and as a few lines of text."""

import dataclasses
import enum
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from accel.files import atomic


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


def quantity_rows(quantities: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each quantity, or for each entry of one that has several."""
    for name, value in quantities.items():
        if isinstance(value, dict):
            yield from ((f"{name} {key}", _text(item)) for key, item in value.items())
        elif isinstance(value, list) and all(isinstance(item, str | list) for item in value):
            yield from ((name, _text(item)) for item in value)
        else:
            yield name, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join([*map(_text, value[:8]), *['…'] * (len(value) > 8)])})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
