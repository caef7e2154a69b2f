"""Deciding whether a material rests, by the limit problem of the same flow."""

import dataclasses
from collections.abc import Callable
from typing import Any

import accel
from accel_flow.model.conditions import Velocity, Wall
from accel_flow.model.flow import Flow
from accel_flow.model.options import Options
from accel_flow.results.error.rest import Onset

# Each is tried if the one before has left it open.
_ACCURACIES: dict[int, tuple[float, ...]] = {2: (5e-3, 5e-4), 3: (1e-2,)}


def onset_of(flow: Flow, options: Options, make: Callable[[Flow, Options], Any]) -> Onset | None:
    """Return a flow's onset, or None if it has none or the search fails. `make` gives operators."""
    # If walls move and nothing yields, they move as one body, and a flow that moves with it rests.
    still = Velocity((0.0,) * flow.mesh.dim)
    walls = {
        name: dataclasses.replace(still, slip=own.slip) if isinstance(own, Wall) else own
        for name, own in flow.boundaries.items()
    }
    found, accuracies = None, _ACCURACIES[flow.mesh.dim]
    if flow.mesh.dim == 2 and (
        asked := options.accuracy or flow.accuracy
    ):  # In 3D it costs too much.
        accuracies = tuple(dict.fromkeys(min(own, 2 * asked) for own in accuracies))
    for accuracy in accuracies:
        own = Options(
            onset=True, accuracy=accuracy, engine=options.engine, max_unknowns=options.max_unknowns
        )
        try:
            operator = make(
                dataclasses.replace(flow, boundaries=walls, probes=(), profiles={}), own
            )
            result = accel.solve(operator, max_evaluations=200, raise_on_failure=False)
        except (ValueError, MemoryError):
            break
        if result.status is accel.Status.INTERRUPTED:
            raise KeyboardInterrupt
        figures = operator.quantities(result.x) if operator.has_solved else {}
        if "onset_factor" not in figures:
            break
        scatter = figures.get("uncertainty", {}).get("onset_factor", 0.0)
        found = Onset(figures["onset_factor"], figures["errors"]["onset_factor"], scatter)
        if found.rests or found.flows or not result.converged:
            break
    return found
