"""The pressure along a line."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from accel.toolkit import literal
from accel_flow.model.line import Line

_MOST_NAMED = 30


def pressure_along(line: Line, found: Mapping[str, Any]) -> Figure:
    """Draw the pressure, and below it the friction that is left. A fitting is a step."""
    length, pressure, sections = line.unit("length"), line.unit("pressure"), found["sections"]
    places = np.cumsum([0, *(section.length for section in line.sections)]) / length.size
    pressures = np.array([*(own["pressure"] for own in sections), line.outlet_pressure])
    left = np.cumsum([0, *(own["pressure_loss"] for own in sections[::-1])])[::-1]
    curves = {"pressure": pressures}
    if any(section.rise for section in line.sections):
        curves["friction still to come"] = left
    figure = Figure(figsize=(7.6, 1.4 + 2.6 * len(curves)), layout="constrained")
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, curves.items(), strict=True):
        for k, own in enumerate(sections):
            regime = own["regime"] if found["flow_rate"] else "at rest"
            label = literal(f"{own['name']} ({regime})") if k < _MOST_NAMED else None
            axes.plot(
                places[k : k + 2], values[k : k + 2] / pressure.size, "o-", markersize=3,
                linewidth=2, color=f"C{k}", label=label,
            )  # fmt: skip
        axes.set_ylabel(literal(f"{name} ({pressure.label})"))
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel(literal(f"distance from the pump ({length.label})"))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize="small"
    )
    return figure
