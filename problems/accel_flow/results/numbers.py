"""The numbers of a solution among a flow's nested quantities, one by one."""

from collections.abc import Mapping
from typing import Any

Key = tuple[Any, ...]  # The keys and indices that lead to a number

KINDS = (
    "probes",
    "flow_rate",
    "mean_pressure",
    "force",
    "torque",
    "wall_shear_stress",
    "duct",
    "onset_factor",
)


def flattened(quantities: Mapping[str, Any]) -> dict[Key, float]:
    """Return each number of the `KINDS`, under its key."""

    def inside(value: Any, key: Key) -> dict[Key, float]:
        if not isinstance(value, dict | list):
            return {key: value}
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for name, part in parts for k, v in inside(part, (*key, name)).items()}

    return inside({kind: quantities[kind] for kind in KINDS if kind in quantities}, ())


def shaped_like(quantities: Mapping[str, Any], numbers: Mapping[Key, float]) -> dict[str, Any]:
    """Return other numbers in the places of those of the `KINDS`, and zero where there is none."""

    def filled(value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: filled(part, (*key, name)) for name, part in value.items()}
        if isinstance(value, list):
            return [filled(part, (*key, index)) for index, part in enumerate(value)]
        return float(numbers.get(key, 0.0))

    return {kind: filled(quantities[kind], (kind,)) for kind in KINDS if kind in quantities}
