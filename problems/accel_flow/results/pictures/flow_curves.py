"""Pictures of flow curves: measured ones with their fits, and a flow's own."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from accel.toolkit import literal, save_figure
from accel_flow.case.rheometer.fitting import Fit
from accel_flow.case.rheometer.survey import Curve
from accel_flow.model.flow import Measured
from accel_flow.model.rheology import Law, stresses
from accel_flow.model.units import Unit

_MOST_CURVES, _MOST_LAWS = 10, 3


def write_flow_curves(path: Path, fitted: list[tuple[Curve, list[Fit]]]) -> None:
    """Draw one curve with its best few laws, or several with the best of each, and the errors."""
    figure = Figure(figsize=(7, 5.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    alone = len(fitted) == 1
    for number, (curve, fits) in enumerate(fitted[:_MOST_CURVES]):
        measured = fits[0].rates
        rates = np.geomspace(measured.min(), measured.max(), 200)
        above.plot(
            measured, curve.stresses, "o", color="black" if alone else f"C{number}",
            markersize=4, label="measured" if alone else None, zorder=3 if alone else 1,
        )  # fmt: skip
        for rank, fit in enumerate(fits[: _MOST_LAWS if alone else 1]):
            style = {"color": f"C{number + rank}", "linewidth": 1 if rank else 1.8}
            label = f"{fit.name}, {fit.rms_error:.1%}"
            label = label if alone else f"{literal(curve.name[:40])}: {label}"
            above.plot(rates, stresses(fit.law, rates), "--" if rank else "-", label=label, **style)
            if not rank:
                errors = 100 * (stresses(fit.law, measured) / curve.stresses - 1)
                below.plot(measured, errors, "o", markersize=3, color=style["color"])
    title = literal(fitted[0][0].name[:70]) if alone else ""
    if len(fitted) > _MOST_CURVES:
        title = f"The first {_MOST_CURVES} of {len(fitted)} curves"
    above.set(xscale="log", yscale="log", ylabel="shear stress (Pa)", title=title)
    above.yaxis.set_major_formatter("{x:g}")
    above.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.5)))
    above.legend(fontsize="small")
    below.axhline(0, color="0.5", linewidth=0.8)
    below.set(xlabel="shear rate (1/s)", ylabel="error of the fit (%)")
    for axes in (above, below):
        axes.grid(alpha=0.3)
    save_figure(figure, path, "The measured stresses, the fitted laws, and their difference.")


def fitted_curve(law: Law, measured: Measured, stress: Unit) -> Figure:
    """Return a law with the points that it was fitted to."""
    figure = Figure(figsize=(5.6, 3.6))
    axes, rates = figure.subplots(), np.geomspace(*measured.rates, 200)
    points = np.divide(measured.points, (1, stress.size))
    axes.plot(*points.T, "ko", markersize=4, label="measured", zorder=3)
    axes.plot(rates, stresses(law, rates) / stress.size, label="fitted")
    axes.set(
        xscale="log", xlabel="shear rate (1/s)", ylabel=literal(f"shear stress ({stress.label})")
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
