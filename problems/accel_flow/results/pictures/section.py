"""A flow on the pixels of a picture, in the units in which it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import extent
from accel_flow.meshes.sharing import gathered
from accel_flow.model.units import Unit, shown_unit
from accel_flow.results.fields import Fields, moves_rigidly
from accel_flow.results.pictures.views import Unrolled, View, outline, view_of

_DECADES, _SLOWEST = 5, 0.03  # The most that the shear rate's colours span; the share below them
_EVEN = 0.1  # Of the mean stress: the range of a pressure that counts as uniform


class Layer(NamedTuple):
    """A field to colour by, and how. Where it is NaN within the flow, that is grey.

    Attributes:
        scale: "speed", "linear", "logarithmic", or "yield" for a ratio whose 1 is to stand out.
        least_span: Of a linear scale.
    """

    values: Array
    label: str
    caption: str
    scale: str = "linear"
    least_span: float = 0.0


@dataclass(frozen=True)
class Section:
    """A flow on a regular grid in a plane. Fields have shape (rows, columns), with NaN outside.

    Attributes:
        velocity: Over the picture, as (2, rows, columns).
        outline: Segments, (n, 2, 2), on the first rank.
        shape: The picture's height over its width, if its axes have different units.
        layers: By the names of their files.
    """

    axes: tuple[Array, Array]
    labels: tuple[str, str]
    title: str
    velocity: Array
    speed: Array
    rigid: Array
    outline: Array
    stagnant: Array | None = None
    shape: float | None = None
    layers: Mapping[str, Layer] = field(default_factory=dict)


def cut(fields: Fields, units: Mapping[str, str] | None = None, pixels: int = 110_000) -> Section:
    """Sample a flow where it shows the most. Every rank calls this."""
    elements, view = fields.elements, view_of(fields)
    (x, y), points = view.grid(elements.dim, pixels)
    sample = fields.sample(points, in_full=True)
    velocity = sample.pop("velocity")
    images = {name: values.reshape(len(y), len(x)) for name, values in sample.items()}
    images["speed"] = np.linalg.norm(velocity, axis=1).reshape(len(y), len(x))
    length, is_unrolled = unit_for("length", units), isinstance(view, Unrolled)
    sizes = np.array([1 if is_unrolled else length.size, length.size])
    names = ["xyz"[axis] for axis in view.plane]
    labels = [with_unit(names[0], length), with_unit(names[1], length)]
    if is_unrolled:
        labels = [
            "angle round the inner wall, from +x (°)",
            with_unit("distance from the wall", length),
        ]
    elif elements.axisymmetric:
        labels = [with_unit(name, length) for name in ("distance along the axis", "radius")]
    motion = view.velocities(points, velocity) / sizes
    if is_unrolled or elements.frame.third:  # What hardly moves in the plane has no streamlines.
        plane = np.linalg.norm(velocity[:, :2], axis=1)
        motion[~(plane > 1e-3 * np.nanmax(images["speed"], initial=0))] = 0
    return Section(
        (x / sizes[0], y / sizes[1]), (labels[0], labels[1]), _title(fields, view, length),
        motion.T.reshape(2, len(y), len(x)), images["speed"], images["rigid"],
        gathered(fields.comm, outline(elements.mesh, view)) / sizes, images["stagnant"],
        view.shape if is_unrolled else None, _layers(fields, images, units),
    )  # fmt: skip


def unit_for(kind: str, units: Mapping[str, str] | None) -> Unit:
    """Return the unit of a kind of quantity, which has no label if the flow has no units."""
    return Unit("", 1.0) if units is None else shown_unit(kind, units)


def with_unit(name: str, unit: Unit) -> str:
    """Return the label of an axis."""
    return f"{name} ({unit.label})" if unit.label else name


def _title(fields: Fields, view: View, length: Unit) -> str:
    elements = fields.elements
    words = ["cross-section"] if elements.frame.duct else []
    if elements.dim == 3:
        level = view.level / length.size if abs(view.level) > 1e-3 * extent(elements.mesh) else 0
        words = [f"slice at {'xyz'[view.across]} = {level:.3g} {length.label}".strip()]
    words += ["half section"] * elements.axisymmetric
    if isinstance(view, Unrolled):
        stretch = float(f"{view.shape * 2 * np.pi * view.radius / view.high[1]:.2g}")
        words.append(f"unrolled, gap stretched {stretch:g} times")
    words += ["only the part that yields"] * view.is_detail
    return ", ".join(words + ["the material does not yield"] * (not fields.yields))


def _varies_only_where_rigid(images: dict[str, Array]) -> bool:
    """Tell whether a picture of the pressure would show nothing but its arbitrary part."""
    known = images["pressure"][images["rigid"] == 0]
    if not (known.size and np.nansum(images["rigid"])):
        return False
    return bool(np.ptp(np.quantile(known, (0.01, 0.99))) < _EVEN * np.nanmean(images["stress"]))


def _layers(
    fields: Fields, images: dict[str, Array], units: Mapping[str, str] | None
) -> dict[str, Layer]:
    def layer(name: str, kind: str, caption: str, scale: str = "linear") -> Layer:
        unit = unit_for(kind, units)
        return Layer(images[name] / unit.size, with_unit(name, unit), caption, scale)

    layers = {"flow": layer("speed", "speed", "The speed.", "speed")}
    if not (fields.elements.frame.only or _varies_only_where_rigid(images)):
        caption = "The pressure. In rigid material it is one of many that would balance the loads."
        plain = not np.nansum(images["rigid"])
        # A pressure that varies far less than the stress is noise.
        span = np.nanmean(images["stress"]) / unit_for("pressure", units).size
        own = layer("pressure", "pressure", "The pressure." if plain else caption)
        layers["pressure"] = own._replace(least_span=float(span))
    rates = np.where(images["rigid"] == 0, images["shear_rate"], np.nan)
    if not moves_rigidly(fields) and (most := np.nanmax(rates, initial=0)) > 0:
        label = "shear rate" if units is None else "shear rate (1/s)"
        least = max(np.nanquantile(rates, _SLOWEST), most / 10**_DECADES)
        caption = "The shear rate, on a logarithmic scale."
        caption += " Rigid material is grey, and hatched where it moves." * bool(
            np.nansum(images["rigid"])
        )
        layers["shear-rate"] = Layer(np.maximum(rates, least), label, caption, "logarithmic")
    if np.nanmax(images["yield_stress"], initial=0) > 0:
        ratio = images["stress"] / np.where(
            images["yield_stress"] > 0, images["yield_stress"], np.nan
        )
        caption = (
            "The stress over the yield stress. Below 1 the material is rigid, and its stress is "
            "one of many that would balance the loads."
        )
        caption += " Fluid with no yield stress is grey." * bool(
            (images["yield_stress"] == 0).any()
        )
        layers["stress"] = Layer(ratio, "stress over yield stress", caption, "yield")
    else:
        layers["stress"] = layer("stress", "stress", "The magnitude of the viscous stress.")
    return layers
