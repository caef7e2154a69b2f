"""A sweep's plot: a panel for each quantity, with its uncertainty and its range."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from accel.spaces import Array, Mask
from accel.system.files import literal

_MOST_COLOURS, _MOST_LABELS = 10, 14
_BAND = "± one standard deviation"
_WIDTH = 36  # The letters that fit beside a panel


class Panel(NamedTuple):
    """One quantity at each point. What is missing is NaN, or None for a range."""

    label: str
    values: Array
    deviations: Array
    ranges: Sequence[tuple[float, float] | None]


def sweep_figure(
    x: Any, label: str, curves: Mapping[str, list[int]], panels: Sequence[Panel], failed: Mask
) -> Any:
    """Return the figure. `x` has numbers or names, and `curves` the points of each in order."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    shades = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    stride, is_numeric = -(-len(curves) // _MOST_LABELS), x.dtype.kind == "f"
    figure = Figure(figsize=(6.8, 1.6 + 2.6 * len(panels)), layout="constrained")
    stack = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(stack, panels, strict=True):
        for number, (name, own) in enumerate(curves.items()):
            colour = f"C{number}" if len(curves) <= _MOST_COLOURS else shades[number]
            axes.plot(
                x[own], panel.values[own], "o-" if is_numeric else "o", markersize=4, color=colour,
                label=None if number % stride else literal(name),
            )  # fmt: skip
            _draw_spreads(axes, x, panel, own, colour, is_named=not number)
        if failed.any():
            style = {"color": "tab:red", "transform": axes.get_xaxis_transform()}
            axes.plot(x[failed], [1] * failed.sum(), "x", label="no result", clip_on=False, **style)
        if is_numeric and 0 < 50 * x.min() < x.max() and np.median(x) < 0.2 * x.max():
            axes.set_xscale("log")
        axes.set_ylabel(textwrap.fill(literal(panel.label), _WIDTH))
        axes.grid(alpha=0.3)
    handles, names = stack[0].get_legend_handles_labels()
    if handles:
        order = sorted(range(len(names)), key=lambda place: names[place] == _BAND)
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
        stack[0].legend(handles=[handles[k] for k in order], **(beside if len(curves) > 4 else {}))
    stack[-1].set_xlabel(textwrap.fill(literal(label), 2 * _WIDTH))
    return figure


def _draw_spreads(
    axes: Any, x: Any, panel: Panel, curve: list[int], colour: Any, is_named: bool
) -> None:
    _, y, deviations, ranges = panel
    if (deviations[curve] > 0).any():
        band = axes.fill_between if x.dtype.kind == "f" and len(curve) > 1 else axes.vlines
        # A first-order band must not carry a quantity of one sign past zero.
        limits = -np.inf if (y < 0).any() else 0, np.inf if (y > 0).any() else 0
        low, high = np.clip([y - deviations, y + deviations], *limits)[:, curve]
        label = _BAND if is_named else None
        band(x[curve], low, high, color=colour, alpha=0.25, label=label)
    if spanned := [index for index in curve if ranges[index]]:
        ends = np.array([ranges[index] for index in spanned], float).T
        axes.errorbar(
            x[spanned], y[spanned], np.abs(ends - y[spanned]), fmt="none", capsize=4,
            color=colour, label="range of the correlations" if is_named else None,
        )  # fmt: skip
