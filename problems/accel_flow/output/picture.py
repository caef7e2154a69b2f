"""A picture of a flow: speed, streamlines and rigid zones, on a slice in 3D."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from accel.plots import save
from accel.spaces import Array
from accel.team import on_root
from accel_flow.discretization import contract
from accel_flow.quantities import Fields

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
    outline: Array  # Segments, (n, 2, 2)


def write_picture(fields: Fields, path: Path) -> Path:
    """Write the picture. Every rank calls this."""
    section = cut(fields)

    def write() -> None:
        width, height = (np.ptp(axis) for axis in section.axes)
        shape = np.clip(height / width, 1 / _MAX_ASPECT, _MAX_ASPECT)
        size = (9, 9 * shape + 1.9) if shape < 0.6 else (5.5 / shape + 1.8, 6)
        figure = Figure(figsize=size, layout="compressed")
        axes = figure.subplots()
        image = draw(axes, section)
        where = {"location": "bottom", "shrink": 0.6, "aspect": 35} if shape < 0.6 else {}
        figure.colorbar(image, label="speed", **where)  # type: ignore[arg-type]
        axes.set_title(section.title, loc="left")
        if np.nansum(section.rigid):
            key = Patch(facecolor=_RIGID, edgecolor="0.25", label="rigid")
            axes.legend(handles=[key], loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        save(figure, path)

    on_root(fields.space.comm, write)
    return path


def cut(fields: Fields, pixels: int = 90_000) -> Section:
    """Sample a flow. In 3D the plane is across the axis along which the fluid moves least."""
    space, mesh = fields.space, fields.space.mesh
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    plane, origin = [0, 1], (low + high) / 2
    title = "axisymmetric flow" if space.axisymmetric else "flow"
    if mesh.dim == 3:
        values = space.values(fields.u)
        motion = [space.integrate(values[:, axis] ** 2) for axis in range(3)]
        across = int(np.argmin(motion))
        plane = [axis for axis in range(3) if axis != across]
        # Through the centre of the motion, which is inside even a bent or lopsided duct.
        energy = contract(values, values) + np.finfo(float).tiny ** 0.5
        coordinate = space.points()[:, across].reshape(energy.shape)
        share = (space.integrate(energy * coordinate) / space.integrate(energy) - low[across]) / (
            high[across] - low[across]
        )
        origin[across] = low[across] + round(20 * share) / 20 * (high[across] - low[across])
        title = f"slice at {'xyz'[across]} = {origin[across]:.3g}"
    width, height = (high - low)[plane]
    shape = np.clip(height / width, 1 / _MAX_ASPECT, _MAX_ASPECT)
    counts = round((pixels / shape) ** 0.5), round((pixels * shape) ** 0.5)
    first, second = (np.linspace(low[i], high[i], n) for i, n in zip(plane, counts, strict=True))
    points = np.tile(origin, (counts[1], counts[0], 1))
    points[..., plane[0]], points[..., plane[1]] = np.meshgrid(first, second)
    sample = fields.sample(points.reshape(-1, mesh.dim))
    velocity = sample["velocity"].T.reshape(mesh.dim, *points.shape[:2])
    return Section(
        (first, second),
        ("xyz"[plane[0]], "radius" if space.axisymmetric else "xyz"[plane[1]]),
        title if fields.yields else f"{title}: the material does not yield",
        velocity[plane],
        np.linalg.norm(velocity, axis=0),
        sample["rigid"].reshape(points.shape[:2]),
        mesh.points[mesh._surface.facets] if mesh.dim == 2 else np.zeros((0, 2, 2)),
    )


def draw(axes: Axes, section: Section) -> Any:
    """Draw a section, and return the image of its speed."""
    x, y = section.axes
    outside = np.isnan(section.speed)
    top = np.nanmax(section.speed, initial=0.0)
    image = axes.pcolormesh(x, y, section.speed, cmap="viridis", vmin=0, vmax=top or 1)
    # A little blur takes out specks smaller than a cell, where the stress hovers at yield.
    blur = gaussian_filter(np.nan_to_num(section.rigid), 2)
    rigid = np.ma.array(blur / np.maximum(gaussian_filter(1.0 * ~outside, 2), 1e-9), mask=outside)
    if (rigid > 0.5).any():
        axes.contourf(x, y, rigid, [0.5, 2], colors=[_RIGID])
    if (rigid > 0.5).any() and (rigid < 0.5).any():
        axes.contour(x, y, rigid, [0.5], colors="0.25", linewidths=0.7)
    if top:
        still = outside | ~(section.speed > 2e-4 * top)
        u, v = (np.ma.array(part / top, mask=still) for part in section.velocity)
        axes.streamplot(x, y, u, v, color="tab:orange", linewidth=0.7, density=0.7, arrowsize=0.7)
    axes.add_collection(LineCollection(list(section.outline), colors="black", linewidths=1))
    shape = np.ptp(y) / np.ptp(x)
    axes.set_aspect(np.clip(shape, 1 / _MAX_ASPECT, _MAX_ASPECT) / shape)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=section.labels[0], ylabel=section.labels[1])
    return image
