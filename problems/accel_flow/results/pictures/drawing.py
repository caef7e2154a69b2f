"""A section's fields in colour, with its rigid zones and streamlines."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt, gaussian_filter

from accel.toolkit import Array, literal, save_figure
from accel_flow.results.pictures.section import Layer, Section
from accel_flow.results.pictures.views import MAX_ASPECT

_STUCK: dict[str, Any] = {"facecolor": "0.8", "edgecolor": "0.25"}
_PLUG: dict[str, Any] = {"facecolor": (1, 1, 1, 0.4), "edgecolor": "0.25", "hatch": "///"}
WIDE = 0.55  # A picture that is lower than this, for its width, takes the width of a page.
_NARROW = 300  # A logarithmic scale that spans less than this has too few powers of ten.
_PEAK = 0.005  # The share of a picture, at a singular corner, that may lie beyond its colours


def write_layer(section: Section, layer: Layer, path: Path) -> None:
    """Write the picture of one field."""
    figure, axes = canvas(np.ptp(section.axes[0]), np.ptp(section.axes[1]), section.shape)
    image = draw(axes, section, layer)
    if np.nan_to_num(layer.values).any():
        _colour_bar(figure, image, layer)
    stretch = "" if section.shape else stretching(axes)
    axes.set_title(literal(", ".join(filter(None, [section.title, stretch]))), loc="left")
    caption = layer.caption
    if keys := [Patch(label=label, **style) for label, _, style in _zones(section, layer)]:
        legend_below(figure, keys, ncols=2)
    if layer.scale == "speed":
        caption += " Orange lines are streamlines." * bool(np.nan_to_num(section.velocity).any())
    save_figure(figure, path, caption)


def canvas(width: float, height: float, shape: float | None = None) -> tuple[Figure, Axes]:
    """Return a figure whose axes fill it, and suit a box. Saving it takes in what lies around.

    That is twice as quick as a layout engine.
    """
    shape = shape or float(np.clip(height / width, 1 / MAX_ASPECT, MAX_ASPECT))
    across = 7.2 if shape < WIDE else min(3.9, 4.5 / shape)
    figure = Figure(figsize=(across, across * shape))
    axes = figure.add_axes((0, 0, 1, 1), aspect=shape * width / height)
    if shape > 2:
        axes.locator_params(axis="x", nbins=2 if shape < 4 else 1)
    return figure, axes


def legend_below(figure: Figure, keys: list[Any], **settings: Any) -> None:
    """Put a legend under the axes of a `canvas`."""
    below = 0.5, -0.5 / figure.get_figheight()
    figure.legend(handles=keys, loc="upper center", bbox_to_anchor=below, frameon=False, **settings)


def stretching(axes: Axes) -> str:
    """Return the words that say how a picture's axes are stretched, if they are."""
    aspect = float(axes.get_aspect())
    if abs(aspect - 1) < 0.01:
        return ""
    factor = float(f"{max(aspect, 1 / aspect):.2g}")
    return f"{'heights' if aspect > 1 else 'widths'} stretched {factor:g} times"


def draw(axes: Axes, section: Section, layer: Layer) -> Any:
    """Draw a field, and return its image."""
    x, y = section.axes
    # Half a pixel beyond the wall is filled in too, so that the outline covers the jagged edge.
    distances, nearest = distance_transform_edt(np.isnan(section.speed), return_indices=True)
    values = np.where(distances < 1.1, layer.values[*nearest], np.nan)
    half = np.diff(x[:2])[0] / 2, np.diff(y[:2])[0] / 2
    place: Any = {"origin": "lower", "aspect": axes.get_aspect()}
    place["extent"] = x[0] - half[0], x[-1] + half[0], y[0] - half[1], y[-1] + half[1]
    if (np.isnan(layer.values) & (distances == 0)).any():
        axes.imshow(np.where(distances == 0, 0.8, 1), cmap="gray", vmin=0, vmax=1, **place)
    image = axes.imshow(values, interpolation="bilinear", **place, **_colours(layer))
    for _, share, style in _zones(section, layer):
        filled = axes.contourf(
            x, y, share, [0.5, 2], colors=[style["facecolor"]], hatches=[style.get("hatch")]
        )
        filled.set(edgecolor=style["edgecolor"], linewidth=0.6)
    if layer.scale == "speed":
        _streamlines(axes, section)
    axes.add_collection(
        LineCollection(list(section.outline), colors="black", linewidths=1.6, capstyle="round")
    )
    axes.set(
        xlim=x[[0, -1]],
        ylim=y[[0, -1]],
        xlabel=literal(section.labels[0]),
        ylabel=literal(section.labels[1]),
    )
    if section.shape:
        axes.set_xticks(range(0, 361, 45))
    return image


def _colours(layer: Layer) -> dict[str, Any]:
    known = layer.values[np.isfinite(layer.values)]
    if not known.size:
        return {"norm": colors.Normalize(0, 1)}
    low, high = np.quantile(known, [_PEAK, 1 - _PEAK])
    span = (high - low) / 4
    low = known.min() if low - known.min() <= span else low
    high = known.max() if known.max() - high <= span else high
    if layer.scale == "speed":
        return {"cmap": "viridis", "norm": colors.Normalize(0, known.max() or 1)}
    if layer.scale == "logarithmic":
        return {
            "cmap": "magma",
            "norm": colors.LogNorm(min(known.min(), known.max() / 10), known.max()),
        }
    if layer.scale == "yield":
        return {"cmap": "RdBu_r", "norm": _about_one(max(high, 1.2))}
    wider = max(layer.least_span - (high - low), 0) / 2 if layer.least_span or high > low else 1
    return {"cmap": "cividis", "norm": colors.Normalize(low - wider, high + wider)}


def _about_one(most: float) -> colors.Normalize:
    """Return a scale that is linear from 0 to its middle at 1, and logarithmic above."""

    def forward(ratio: Array) -> Array:
        return np.asarray(np.minimum(ratio, 1) + np.log(np.maximum(ratio, 1)) / np.log(most))

    def backward(place: Array) -> Array:
        return np.asarray(np.where(place < 1, place, most ** (place - 1)))

    return colors.FuncNorm((forward, backward), 0, most)


def _colour_bar(figure: Figure, image: Any, layer: Layer) -> None:
    values, norm, width = layer.values, image.norm, figure.get_figwidth()
    is_below = (values < norm.vmin).any() or layer.scale == "logarithmic"
    extend = ("neither", "min", "max", "both")[is_below + 2 * (values > norm.vmax).any()]
    axes = figure.add_axes((1 + 0.15 / width, 0, 0.17 / width, 1))
    bar = figure.colorbar(image, axes, label=literal(layer.label), extend=extend)
    if layer.scale == "yield":
        above = [float(f"{norm.vmax**power:.2g}") for power in (0.45, 0.9)]
        bar.set_ticks([0, 0.5, 1, *(tick for tick in above if tick <= norm.vmax)])
    if layer.scale == "logarithmic" and norm.vmax < _NARROW * norm.vmin:
        bar.locator = ticker.LogLocator(subs=(1, 2, 5))
    if layer.scale in ("yield", "logarithmic"):
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()


def _zones(section: Section, layer: Layer) -> list[tuple[str, Array, dict[str, Any]]]:
    """Return each kind of rigid zone that the picture has: its name, its share, and its style."""
    if layer.scale not in ("speed", "logarithmic"):
        return []
    outside = np.isnan(section.speed)
    kinds = [("rigid", section.rigid, _STUCK)]
    if section.stagnant is not None:
        kinds = [
            ("moving plug", section.rigid - section.stagnant, _PLUG),
            ("stuck", section.stagnant, _STUCK),
        ]
    # A little blur takes out specks smaller than a cell, where the stress hovers at yield.
    inside = np.maximum(gaussian_filter(1.0 * ~outside, 2), 1e-9)
    zones: list[tuple[str, Array, dict[str, Any]]] = []
    for label, marks, style in kinds:
        share = np.ma.array(gaussian_filter(np.nan_to_num(marks), 2) / inside, mask=outside)
        zones += [(label, share, style)] * bool((share > 0.5).any())
    return zones


def _streamlines(axes: Axes, section: Section) -> None:
    sizes = np.array([np.ptp(axis) for axis in section.axes])
    speeds = np.linalg.norm(section.velocity / sizes[:, None, None], axis=0)
    is_still = ~(section.speed > 2e-4 * np.nanmax(section.speed, initial=0)) | ~(speeds > 0)
    if section.stagnant is not None:
        is_still |= section.stagnant > 0
    if not is_still.all():
        u, v = (np.ma.array(part / np.nanmax(speeds), mask=is_still) for part in section.velocity)
        style: Any = {"color": "tab:orange", "linewidth": 0.7, "density": 0.7, "arrowsize": 0.7}
        axes.streamplot(*section.axes, u, v, **style)
