"""The pressure along a line."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from accel.toolkit import literal
from accel_flow.model.line import Line

_COLOURS, _GREATEST = 10, 5
_GREYS = {"at rest": "0.72", "laminar": "0.72", "transitional": "0.45", "turbulent": "0.1"}


def pressure_along(line: Line, found: Mapping[str, Any]) -> Figure:
    """Draw the pressure, and below it the friction that is left. A fitting is a step."""
    length, pressure, sections = line.unit("length"), line.unit("pressure"), found["sections"]
    places = np.cumsum([0, *(section.length for section in line.sections)]) / length.size
    pressures = np.array([*(own["pressure"] for own in sections), line.outlet_pressure])
    left = np.cumsum([0, *(own["pressure_loss"] for own in sections[::-1])])[::-1]
    curves = {f"pressure ({pressure.label})": pressures}
    if any(section.rise for section in line.sections):
        curves[f"friction still to come ({line.unit('loss').label})"] = left
    styles = _styles(sections, bool(found["flow_rate"]))
    figure = Figure(figsize=(7.6, 1.4 + 2.6 * len(curves)), layout="constrained")
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, curves.items(), strict=True):
        entries = {}
        for k, (label, colour) in styles.items():
            (entries[label],) = axes.plot(
                places[k : k + 2], values[k : k + 2] / pressure.size, "o-", markersize=3,
                linewidth=2, color=colour,
            )  # fmt: skip
        axes.set_ylabel(literal(name))
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel(literal(f"distance from the pump ({length.label})"))
    labels = [textwrap.fill(literal(label), 36, max_lines=4) for label in entries]
    figure.legend(
        list(entries.values()), labels, loc="outside right upper", fontsize="small",
        title=f"{len(sections)} sections" if len(sections) > _COLOURS else None,
    )  # fmt: skip
    return figure


def _styles(sections: Sequence[Mapping[str, Any]], flows: bool) -> dict[int, tuple[str, str]]:
    """Return each section's label and colour by its place, in the order in which to draw them.

    Where there are too few colours, only the greatest losses get one, and the rest are grey.
    """
    places = range(len(sections))
    regimes = [own["regime"] if flows else "at rest" for own in sections]
    losses = [own["pressure_loss"] for own in sections]
    usual = 1.05 * sorted(losses)[-_GREATEST - 1] if len(sections) > _COLOURS else -np.inf
    named = [k for k in places if losses[k] > usual]
    styles = {k: (regimes[k], _GREYS[regimes[k]]) for k in places if k not in named}
    for colour, k in enumerate(named):
        styles[k] = f"{sections[k]['name']} ({regimes[k]})", f"C{colour}"
    return styles
