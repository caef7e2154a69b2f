"""A picture of a flow: speed, streamlines and rigid zones, on a slice in 3D."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from accel.toolkit import Array, on_root, save_figure
from accel_flow.fem.sampling import Sampler
from accel_flow.meshes.curves import Simplices, edge_pairs
from accel_flow.meshes.mesh import Mesh, extent, summary
from accel_flow.meshes.sharing import gathered
from accel_flow.meshes.surface import surface_of
from accel_flow.model.units import shown_unit
from accel_flow.results.fields import Fields

_MAX_ASPECT = 6
_RIGID = "0.82"


@dataclass(frozen=True)
class Section:
    """A flow on a regular grid in a plane. Fields have shape (rows, columns), with NaN outside."""

    axes: tuple[Array, Array]
    labels: tuple[str, str]
    title: str
    velocity: Array  # In the plane, (2, rows, columns)
    speed: Array
    rigid: Array
    measure: str  # What the colours show
    outline: Array  # Segments, (n, 2, 2), on the first rank
    zone: str = "rigid"  # What the grey stands for


def write_picture(section: Section, path: Path, units: Mapping[str, str] | None, comm: Any) -> Path:
    """Write the picture. Every rank calls this."""
    section = section if units is None else _in_units(section, units)

    def write() -> None:
        width, height = (np.ptp(axis) for axis in section.axes)
        shape = np.clip(height / width, 1 / _MAX_ASPECT, _MAX_ASPECT)
        size = (9, 9 * shape + 1.9) if shape < 0.6 else (5.5 / shape + 1.8, 6)
        figure = Figure(figsize=size, layout="compressed")
        axes = figure.subplots()
        image = draw(axes, section)
        where = {"location": "bottom", "shrink": 0.6, "aspect": 35} if shape < 0.6 else {}
        figure.colorbar(image, label=section.measure, **where)  # type: ignore[arg-type]
        axes.set_title(section.title, loc="left")
        if np.nansum(section.rigid):
            key = Patch(facecolor=_RIGID, edgecolor="0.25", label=section.zone)
            figure.legend(handles=[key], loc="outside lower left", frameon=False)
        if shape > 2:
            axes.locator_params(axis="x", nbins=2 if shape < 4 else 1)
        save_figure(figure, path)

    on_root(comm, write)
    return path


def cut(fields: Fields, pixels: int = 250_000) -> Section:
    """Sample a flow, in 3D on the plane that shows the most of it."""
    mesh = fields.elements.mesh
    across, level, title = 2, 0.0, "axisymmetric flow" if fields.elements.axisymmetric else "flow"
    if fields.elements.frame.duct:
        title = "cross-section"
    if mesh.dim == 3:
        across, level = _best_plane(fields)
        shown = level if abs(level) > 1e-3 * extent(mesh) else 0
        title = f"slice at {'xyz'[across]} = {shown:.3g}"
    plane = [axis for axis in range(3) if axis != across]
    axes, points = _grid(mesh, across, level, pixels)
    sample, shape = fields.sample(points), (len(axes[1]), len(axes[0]))
    velocity = sample["velocity"].T.reshape(-1, *shape)
    speed, rigid = np.linalg.norm(velocity, axis=0), sample["rigid"].reshape(shape)
    return Section(
        axes,
        ("xyz"[plane[0]], "radius" if fields.elements.axisymmetric else "xyz"[plane[1]]),
        title if fields.yields else f"{title}: the material does not yield",
        velocity[plane],
        speed,
        rigid,
        "speed",
        gathered(fields.comm, _outline(mesh, across, level)),
    )


def _in_units(section: Section, units: Mapping[str, str]) -> Section:
    length, speed = (shown_unit(kind, units) for kind in ("length", "speed"))
    if section.measure == "speed":
        section = replace(
            section, speed=section.speed / speed.size, velocity=section.velocity / speed.size,
            measure=f"speed ({speed.label})",
        )  # fmt: skip
    x, y = (axis / length.size for axis in section.axes)
    across, up = (f"{label} ({length.label})" for label in section.labels)
    title = re.sub(r"(?<== )[-+.e\d]+", r"\g<0> m", section.title)
    outline = section.outline / length.size
    return replace(section, axes=(x, y), labels=(across, up), outline=outline, title=title)


def _outline(mesh: Mesh, across: int, level: float) -> Array:
    """Return the boundary in the plane of the picture, as segments."""
    facets = surface_of(mesh).facets
    if mesh.dim == 2:
        points = Simplices(mesh, facets).points(np.linspace((1, 0), (0, 1), 5))
        return np.asarray(np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2))
    # A little to the inside, so that a plane on the surface meets the rim.
    level += 1e-6 * extent(mesh) * (1 if level <= summary(mesh).centre[across] else -1)
    ends = mesh.points[facets[:, edge_pairs(3)]]
    heights = ends[..., across] - level
    crossing = (heights[..., 0] > 0) != (heights[..., 1] > 0)
    ends, heights = ends[crossing], heights[crossing]
    shares = heights[:, :1] / (heights[:, :1] - heights[:, 1:])
    points = ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])
    return np.asarray(np.delete(points, across, axis=1).reshape(-1, 2, 2))


def _best_plane(fields: Fields) -> tuple[int, float]:
    """Return the axis along which the fluid moves least, and a level on it.

    The middle is preferred, but a mirror plane or a lopsided duct may flow faster elsewhere.
    """
    elements, values = fields.elements, fields.elements.values(fields.u)
    across = int(np.argmin([elements.integrate(values[:, axis] ** 2) for axis in range(3)]))
    low, high = (end[across] for end in summary(elements.mesh)[:2])
    levels = [float(low + share * (high - low)) for share in (0.5, 0, 1, 0.25, 0.75)]
    motions = []
    for level in levels:
        sampler = Sampler(elements, _grid(elements.mesh, across, level, 1000)[1])
        squares = sampler(lambda sites: sites.velocity(fields.u)) ** 2
        motions.append(np.nan_to_num(squares).sum(axis=1).max())
    motions[0] *= 1.15
    return across, levels[int(np.argmax(motions))]


def _grid(mesh: Mesh, across: int, level: float, pixels: int) -> tuple[tuple[Array, Array], Array]:
    """Return the two axes of a grid over the mesh's bounding box, and its points row by row."""
    plane = [axis for axis in range(3) if axis != across]
    low, high = (end[plane] for end in summary(mesh)[:2])
    shape = np.clip((high - low)[1] / (high - low)[0], 1 / _MAX_ASPECT, _MAX_ASPECT)
    first = np.linspace(low[0], high[0], round((pixels / shape) ** 0.5))
    second = np.linspace(low[1], high[1], round((pixels * shape) ** 0.5))
    points = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
    return (first, second), points if mesh.dim == 2 else np.insert(points, across, level, axis=1)


def draw(axes: Axes, section: Section) -> Any:
    """Draw a section, and return the image of its speed."""
    x, y = section.axes
    outside = np.isnan(section.speed)
    top = np.nanmax(section.speed, initial=0.0)
    image = axes.pcolormesh(x, y, section.speed, cmap="viridis", vmin=0, vmax=top or 1)
    # A little blur takes out specks smaller than a cell, where the stress hovers at yield.
    blur = gaussian_filter(np.nan_to_num(section.rigid), 3)
    rigid = np.ma.array(blur / np.maximum(gaussian_filter(1.0 * ~outside, 3), 1e-9), mask=outside)
    if (rigid > 0.5).any():
        axes.contourf(x, y, rigid, [0.5, 2], colors=[_RIGID])
    if (rigid > 0.5).any() and (rigid < 0.5).any():
        axes.contour(x, y, rigid, [0.5], colors="0.25", linewidths=0.7)
    is_unstrained = outside | ~(np.linalg.norm(section.velocity, axis=0) > 2e-4 * top)
    if top and not is_unstrained.all():
        u, v = (np.ma.array(part / top, mask=is_unstrained) for part in section.velocity)
        axes.streamplot(x, y, u, v, color="tab:orange", linewidth=0.7, density=0.7, arrowsize=0.7)
    axes.add_collection(LineCollection(list(section.outline), colors="black", linewidths=1))
    shape = np.ptp(y) / np.ptp(x)
    axes.set_aspect(np.clip(shape, 1 / _MAX_ASPECT, _MAX_ASPECT) / shape)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=section.labels[0], ylabel=section.labels[1])
    return image
