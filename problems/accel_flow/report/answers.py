"""The lines that answer what a case asks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from accel_flow.model.conditions import Pressure, Velocity
from accel_flow.model.flow import Flow
from accel_flow.report.figures import Figures
from accel_flow.results.numbers import Key, flattened

_MOST = 3
_EXACT = {"error_h1": "the strain rate", "error_pressure_l2": "the pressure"}


class Solved(NamedTuple):
    """A flow's quantities, with what else is known of them.

    Attributes:
        results: The names of the main ones.
        has_jumps: Whether the velocity jumps somewhere, so that forces have no limit.
        ambient: The pressure that all openings share, as it was given.
    """

    quantities: Mapping[str, Any]
    results: Sequence[str]
    has_jumps: bool
    ambient: float


def answers(flow: Flow, solved: Solved, figures: Figures) -> tuple[list[str], str]:
    """Return the lines, and what the ± of the first is made of."""
    found, onset = solved.quantities, ("onset_factor",)
    keys: list[Key] = [onset] if "onset_factor" in found else []
    if not found["yields"]:
        return [_on_rest(found), *map(figures.answer, keys)], figures.on_spread(keys)
    keys = keys or _asked(flow, solved, figures)
    lines = [figures.answer(key) for key in keys]
    if keys == [onset]:
        lines = _at_onset(flow, solved, figures)
    elif keys and keys[0][0] == "mean_pressure" and solved.ambient:
        lines.insert(0, figures.above(keys[0], solved.ambient))
    elif not keys or keys[0][0] == "force":  # The case asks for no flow rate, pressure or torque.
        exact = [f"L² error of {words} {found[k]:.3g}" for k, words in _EXACT.items() if k in found]
        rigid = [f"rigid fraction about {found['rigid_fraction']:.2f}"] * bool(
            found["rigid_fraction"]
        )
        lines = [*exact, *list(figures.probes())[:2], *lines * (not exact), *rigid]
    return lines[: _MOST + 1] or ["no rigid zone"], figures.on_spread(keys)


def _asked(flow: Flow, solved: Solved, figures: Figures) -> list[Key]:
    """Return the main results and the drag on moving walls, but for those that say nothing."""
    values = flattened(solved.quantities)
    by_name = {" ".join(map(str, key)): key for key in values if key[0] != "probes"}
    named = [by_name[name] for name in solved.results if name in by_name]
    moving = [
        name
        for name, own in flow.boundaries.items()
        if isinstance(own, Velocity) and (callable(own.value) or any(own.value))
    ]
    walls = [key[1] for key in named if key[0] == "force"] or moving
    keys = [key for key in named if key[0] != "force"]
    for name in () if solved.has_jumps else walls:
        if name in solved.quantities["wall_shear_stress"]:  # Of a drag and a lift, the larger
            parts = (key for key in values if key[:2] == ("force", name))
            keys.append(max(parts, key=lambda key: abs(values[key])))
    keys = [key for key in keys if not figures.is_lost(key)] or keys[:1]
    rates = [key for key in keys if key[0] == "flow_rate"]
    if len(rates) == 2 and abs(sum(map(values.__getitem__, rates))) < 1e-3 * abs(values[rates[0]]):
        keys.remove(min(rates, key=values.__getitem__))  # What enters is what leaves.
    given = [own.value for own in flow.boundaries.values() if isinstance(own, Pressure)]
    if given and all(isinstance(own, int | float) and own == given[0] for own in given):
        keys.sort(key=lambda key: key[0] == "flow_rate")  # No pressure drives it.
    return keys[:_MOST]


def _at_onset(flow: Flow, solved: Solved, figures: Figures) -> list[str]:
    """Return the factor, and the drive that it stands for."""
    lines = [figures.answer(("onset_factor",))]
    if "duct pressure_gradient" in solved.results or "duct flow_rate" in solved.results:
        return [figures.answer(("duct", "flow_rate")), *lines]  # Moving walls carry it.
    if flow.duct and flow.duct.pressure_gradient:
        lines.append(figures.answer(("duct", "pressure_gradient")))
    given = [own.value for own in flow.boundaries.values() if isinstance(own, Pressure)]
    numbers = [value for value in given if isinstance(value, int | float)]
    if len(set(numbers)) == 2 and len(numbers) == len(given):
        lines.append(figures.drop_at_onset(max(numbers) - min(numbers)))
    return lines


def _on_rest(found: Mapping[str, Any]) -> str:
    if found.get("estimated_error", 1.0) >= 1:
        return "no flow on this mesh: the material does not yield"
    scatter = found.get("uncertainty", {}).get("onset_factor") or 0.0
    if found.get("onset_factor", 1.0) - 2 * scatter < 1:
        return "no flow with these values, but within their uncertainty it may flow"
    return "no flow: the material does not yield"
