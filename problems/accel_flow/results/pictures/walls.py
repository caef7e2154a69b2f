"""A flow's boundaries: a drawing of them by name, and the shear stress along them."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from accel.toolkit import Array, literal, save_figure
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Indices, Mesh
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import known_name, reported
from accel_flow.model.flow import Flow, patches_of, repeats
from accel_flow.results.pictures.drawing import WIDE, canvas, legend_below, stretching
from accel_flow.results.pictures.section import Section, unit_for, with_unit

_MOST_NAMES, _LONGEST_NAME = 20, 30
# The picture's right and up, and the direction to the eye
_EYE = np.array([[2, 0, -1], [-1, 5, -2], [1, 1, 2]]) / np.sqrt([[5], [30], [6]])


def boundaries(flow: Flow, names: Mapping[str, Indices]) -> Figure:
    """Return a drawing of some groups of facets, each in its own colour."""
    mesh, length = flow.mesh, unit_for("length", flow.units)
    # The smaller come last, lest a group that holds them hide them.
    order = sorted(names, key=lambda name: -len(names[name]))
    colours = _colours(names)
    painted = np.full((len(surface_of(mesh).facets), 3), 0.5)
    for name in order:
        painted[names[name]] = colours[name]
    figure = (_in_plane if mesh.dim == 2 else _in_space)(flow, painted, length.size)
    if mesh.dim == 2:
        labels = ("distance along the axis", "radius") if flow.axisymmetric else "xy"
        x, y = (literal(with_unit(label, length)) for label in labels)
        figure.axes[0].set(xlabel=x, ylabel=y)
    keys = [Line2D([], [], color=colours[name], linewidth=4) for name in names]
    _legend(figure, keys, list(names))
    return figure


def write_wall_stress(flow: Flow, along: Mapping[str, Array], beside: Section, path: Path) -> None:
    """Plot the rows of `along_walls`, in a shape that suits the pictures of a section."""
    length, stress = unit_for("length", flow.units), unit_for("stress", flow.units)
    repeated = repeats(flow)
    tables = {name: table for name, table in along.items() if name not in repeated} or along
    # Each wall has its colour in the drawing of the boundaries.
    colours = _colours(
        [own for own in reported(flow.mesh, patches_of(flow)) if own not in repeated]
    )
    is_wide = (beside.shape or np.ptp(beside.axes[1]) / np.ptp(beside.axes[0])) < WIDE
    (figure, axes), keys = canvas(1, 0.3 if is_wide else 0.85), []
    axes.set_aspect("auto")
    for name, table in tables.items():
        distance, _, _, values, pieces = table.T
        gaps = np.flatnonzero(np.diff(pieces)) + 1
        x, y = (
            np.insert(own, gaps, np.nan) for own in (distance / length.size, values / stress.size)
        )
        keys += axes.plot(x, y, color=colours.get(name, "black"))
    axes.set_xlabel(literal(with_unit("distance along the wall", length)))
    axes.set_ylabel(literal(with_unit("wall shear stress", stress)))
    axes.set_ylim(0, 1.05 * axes.dataLim.ymax or 1)
    axes.grid(alpha=0.3)
    _legend(figure, keys, list(tables))
    caption = (
        "The shear stress along each wall: from its end of least x, or anticlockwise from the "
        "greatest x of a closed one. Separate pieces follow one another."
    )
    save_figure(figure, path, caption)


def _shortened(name: str) -> str:
    return literal(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")


def _colours(names: Collection[str]) -> dict[str, Any]:
    palette = colormaps["tab10" if len(names) <= 10 else "tab20"]
    return {name: palette(number % 20)[:3] for number, name in enumerate(names)}


def _legend(figure: Figure, keys: list[Any], names: list[str]) -> None:
    labels = [_shortened(name) for name in names[:_MOST_NAMES]]
    columns = int(np.clip(11 * figure.get_figwidth() // (max(map(len, labels)) + 8), 1, 6))
    legend_below(figure, keys[:_MOST_NAMES], labels=labels, ncols=columns)


def _in_plane(flow: Flow, painted: Array, unit: float) -> Figure:
    mesh = flow.mesh
    figure, axes = canvas(*np.ptp(mesh.points, axis=0))
    rim = np.vstack(
        [
            np.linspace(a, b, 4, endpoint=False)
            for a, b in zip(np.eye(3), np.roll(np.eye(3), -1, 0), strict=True)
        ]
    )
    cells = Simplices(mesh, mesh.cells).points(rim if mesh.bends else np.eye(3)) / unit
    shades = np.full(len(cells), 0.93)
    for number, name in enumerate(flow.regions):
        own = _cells_of(mesh, name)
        shades[own] = 0.8 - 0.12 * (number % 3)
        if len(own):
            axes.annotate(_shortened(name), cells[own[0]].mean(axis=0), ha="center", va="center")
    greys = shades[:, None].repeat(3, axis=1)
    axes.add_collection(
        PolyCollection(list(cells), facecolors=greys, edgecolors=greys, linewidths=0.4)
    )
    lines = Simplices(mesh, surface_of(mesh).facets).points(np.linspace((1, 0), (0, 1), 5)) / unit
    axes.add_collection(LineCollection(list(lines), colors=painted, linewidths=3, capstyle="round"))
    axes.autoscale_view()
    axes.set_title(stretching(axes), loc="left")
    return figure


def _cells_of(mesh: Mesh, name: str) -> Indices:
    return np.asarray(mesh.regions.get(known_name(name, mesh.regions, mesh.aliases) or "", []), int)


def _in_space(flow: Flow, painted: Array, unit: float) -> Figure:
    """Draw the facets that face the eye, and then those that they hide."""
    surface = surface_of(flow.mesh)
    corners, facing = flow.mesh.points[surface.facets] @ _EYE.T / unit, surface.normals @ _EYE[2]
    light = 0.55 + 0.45 * np.abs(surface.normals @ (_EYE.T @ (-0.3, 0.5, 0.81)))
    figure = Figure(figsize=(8, 3.8))
    sides = {"from outside": facing > 0, "with the near side taken away": facing <= 0}
    low, size = corners.min(axis=(0, 1))[:2], np.ptp(corners, axis=(0, 1))[:2].max()
    for axes, (title, shown) in zip(
        figure.subplots(
            1, 2, sharex=True, sharey=True, gridspec_kw={"bottom": -0.1, "left": 0, "right": 1}
        ),
        sides.items(),
        strict=True,
    ):
        order = np.flatnonzero(shown)[np.argsort(corners[shown, :, 2].mean(axis=1))]
        colours = painted[order] * light[order, None].clip(0, 1)
        axes.add_collection(
            PolyCollection(
                corners[order, :, :2], facecolors=colours, edgecolors=colours, linewidths=0.4
            )
        )
        origin = low - 0.1 * size
        for name, tip in zip("xyz", 0.1 * size * _EYE[:2].T, strict=True):
            axes.plot(*np.transpose([origin, origin + tip]), color="black", linewidth=1)
            axes.text(*(origin + 1.35 * tip), name, ha="center", va="center")
        axes.set(title=title, aspect=1)
        axes.set_axis_off()
        axes.autoscale_view()
    return figure
