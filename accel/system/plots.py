"""Convergence plots. Import this only when a picture is wanted: it loads Matplotlib."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from accel.system.files import literal, save_figure

Histories = Mapping[str, Sequence[float | None]]


def draw_histories(axes: Axes, histories: Histories, title: str) -> None:
    """Draw residuals against evaluations, each relative to its first."""
    for label, residuals in histories.items():
        values = np.array(residuals, float)
        values[~(values > 0) | np.isinf(values)] = np.nan
        values = np.minimum(values / values[:1], 1e100)
        marker = "." if len(values) < 40 else ""
        axes.plot(np.arange(1, len(values) + 1), values, marker=marker, label=literal(label))
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
        # Typesetting the powers would take longer than all else.
        axes.yaxis.set_major_formatter("{x:.0e}")
    axes.set(xlabel="evaluations", ylabel="relative residual")
    axes.set_title(literal(title))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    axes.grid(alpha=0.3)
    axes.legend()


def write_convergence(path: Path, histories: Histories, title: str) -> None:
    """Write a plot of one or more runs."""
    figure = Figure(figsize=(6.8, 4.4))
    draw_histories(figure.subplots(), histories, title)
    save_figure(figure, path)
