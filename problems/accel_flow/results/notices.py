"""Sentences on what a flow's figures do not show: their limits, and likely slips in the case."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.geometry import contract
from accel_flow.meshes.mesh import extent, summary, width_of
from accel_flow.meshes.sharing import broadcast
from accel_flow.meshes.surface import surface_of
from accel_flow.model.conditions import Pressure, Symmetry, vector_at
from accel_flow.model.flow import (
    Flow,
    Measured,
    Region,
    densities_of,
    frame_of,
    patches_of,
    regions_of,
)
from accel_flow.model.rheology import Newtonian
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.error.estimate import Estimate
from accel_flow.results.error.notices import on_error, on_jumps, on_rest
from accel_flow.results.error.rest import Onset
from accel_flow.results.fields import Fields, moves_rigidly, rests
from accel_flow.results.reynolds import reynolds
from accel_flow.results.vortices import taylor_numbers

LIKELY_TURBULENT = "so the real flow is likely turbulent"

_NO_FLOW_RATE = (
    "The flow rate is zero, so the material is at rest. It stays so at any pressure gradient up to "
    "that of its onset, which --onset finds."
)
_POOR_FIT = 0.1
_BEYOND, _NOTABLE_WORK = 3.0, 0.3  # That share of the work, that far beyond the measured rates
_TURBULENT, _WATER = 2100.0, 1000.0  # A pipe's critical Reynolds number, and kg/m³
_LIGHTEST_FOAM, _THICKEST_GAS = 25.0, 1e-4  # In kg/m³ and Pa·s
_WIDEST_BORE = 3.0  # In metres
_NOTABLE_EPSILON = 1e-3  # Of the flow's root-mean-square strain rate
_NOTABLE_HEAD = 0.02  # Of the stresses in the flow


def notices(
    flow: Flow,
    fields: Fields,
    estimate: Estimate | None,
    onset: Onset | None,
    first: Iterable[str],
    last: Iterable[str],
) -> list[str]:
    """Return all that the user should read, the same on every rank.

    The constitutive model's own come `first` and `last` among those on the solution.
    """
    elements = fields.elements
    found = [*flow.mesh.notices, *fields.stokes.boundary.notices]
    if summary(flow.mesh).curved and not summary(elements.mesh).curved:
        found.append("The mini element has straight cells, so the curved ones were straightened.")
    found += flow.case.notices if flow.case else ()
    if flow.duct is not None and flow.units is not None:
        found += on_width(width_of(flow.mesh))
    found += first
    if rests(fields):
        is_held = flow.duct is not None and flow.duct.flow_rate == 0 and frame_of(flow).only
        found += [_NO_FLOW_RATE] if is_held else on_rest(estimate, onset)
        found += on_error(flow, fields, estimate) if estimate and not estimate.mesh else ()
    elif estimate is not None:
        found += [*on_error(flow, fields, estimate), *on_jumps(flow, fields)]
    found += [*_on_fluids(flow), *last]
    if flow.body_force is None and not flow.axisymmetric:
        return found
    stress = math.sqrt(elements.mean(contract(fields.stress, fields.stress)))
    return found + broadcast(fields.comm, lambda: [*_on_gravity(flow, stress), *_on_axis(flow)])


def on_rates(flow: Flow, fields: Fields) -> Iterator[str]:
    """Yield what follows from how fast the flow is: for fitted laws and for stability."""
    if fields.yields:
        yield from _on_extrapolation(flow, fields)
    if not moves_rigidly(fields):
        yield from _on_turbulence(flow, fields)


def on_laminar_flow(flow: Flow, fields: Fields) -> Iterator[str]:
    """Yield those of `on_rates` that no correlation for turbulence makes up for."""
    if fields.yields:
        yield from _on_extrapolation(flow, fields)
    if not moves_rigidly(fields):
        yield from _on_vortices(fields, densities_of(flow), "The")


def on_epsilon(fields: Fields) -> Iterator[str]:
    """Yield a notice if the regularization is not negligible."""
    elements, laws = fields.elements, fields.materials
    rate = math.sqrt(elements.mean(fields.square))
    # A body that turns or slides as a whole has no strain, whatever ε is.
    speed = fields.speed
    if sliding := fields.stokes.sliding:  # Nor has one that a wall slides past.
        slip = sliding.slip(fields.u)
        area = sliding.integrate(np.ones_like(sliding.weights))
        speed = max(speed, math.sqrt(2 * sliding.integrate(contract(slip, slip)) / (area or 1)))
    motion = speed / extent(elements.mesh)
    if fields.yields and laws.plastic and laws.epsilon > _NOTABLE_EPSILON * max(rate, motion) > 0:
        yield (
            f"ε is not small against the flow's strain rate of {rate:.2g}, "
            "so the results depend on the regularization."
        )


def _on_fluids(flow: Flow) -> Iterator[str]:
    for region in regions_of(flow):
        yield from on_fit(region.measured)
        yield from on_density(region) if flow.units is not None else ()


def on_density(region: Region) -> Iterator[str]:
    """Yield a notice if a fluid, in SI, is as light as a gas and flows as none does."""
    is_gas = type(region.fluid) is Newtonian and region.fluid.viscosity < _THICKEST_GAS
    if region.density and region.density < _LIGHTEST_FOAM and not is_gas:
        number = f"{region.density:.4g}"
        yield (
            f"The density is {number} kg/m³, as of a gas. If its unit was left out, write it, as "
            f'in "{number} SG" or "{number} ppg".'
        )


def on_width(width: float) -> Iterator[str]:
    """Yield a notice if a duct, in SI, is so wide that its size is most likely in another unit."""
    if width > _WIDEST_BORE:
        yield (
            f"The cross-section is {width:.3g} m across. If that is not meant, check the unit of "
            "its size, or the mesh_unit."
        )


def on_fit(measured: Measured | None) -> Iterator[str]:
    """Yield what the reader of a curve had to say, and whether its law fits poorly."""
    if measured is not None:
        yield from measured.notices
        if measured.rms_error > _POOR_FIT:
            yield f"The law fits {measured.name} poorly, with errors of {measured.rms_error:.0%}."


def _on_extrapolation(flow: Flow, fields: Fields) -> Iterator[str]:
    integrate, rates = fields.elements.integrate, ROOT2 * np.sqrt(fields.square)
    power = contract(fields.stress, fields.strain)
    for number, region in enumerate(regions_of(flow)):
        if region.measured is not None:
            own = power * (fields.elements.regions == number)[:, None]
            yield from on_unmeasured(region.measured, rates, own, integrate)


def on_unmeasured(
    measured: Measured, rates: Array, power: Array, integrate: Callable[[Array], float]
) -> Iterator[str]:
    """Yield a notice if much of the power is spent at shear rates far from the measured ones."""
    low, high = measured.rates
    beyond = integrate(power * ((rates < low / _BEYOND) | (rates > high * _BEYOND)))
    if beyond > _NOTABLE_WORK * integrate(power) > 0:
        usual = integrate(power * rates) / integrate(power)
        yield (
            f"Much of the flow is at shear rates near {usual:.2g} 1/s, well outside the "
            f"{low:.3g} to {high:.3g} 1/s that were measured for {measured.name}, so the law "
            "is extrapolated."
        )


def _on_turbulence(flow: Flow, fields: Fields) -> Iterator[str]:
    densities, known = densities_of(flow), flow.density is not None
    if not known and flow.units is None:
        return
    densities = densities if known else np.full_like(densities, _WATER)
    subject = "The" if known else "No density is given. At that of water, the"
    if (number := reynolds(fields, densities)) > _TURBULENT:
        yield (
            f"{subject} Reynolds number is {number:,.0f}, {LIKELY_TURBULENT}, "
            "and resists more than this laminar one."
        )
    yield from _on_vortices(fields, densities, subject)


def _on_vortices(fields: Fields, densities: Array, subject: str) -> Iterator[str]:
    for name, number, onset in taylor_numbers(fields, densities) if fields.yields else ():
        if number > onset:
            yield (
                f'{subject} Taylor number of boundary "{name}" is {number:,.0f}. Above about '
                f"{onset:.0f}, or more with a flow along the axis, Taylor vortices set in. The "
                "real flow then takes more torque than one without them."
            )


def _on_gravity(flow: Flow, stress: float) -> Iterator[str]:
    """A constant pressure on an upright opening ignores the weight of the fluid outside it."""
    if flow.body_force is None:
        return
    mesh = flow.mesh
    for patch in patches_of(flow):
        points = mesh.points[np.unique(surface_of(mesh).facets[patch.facets])]
        if isinstance(patch.condition, Pressure) and not np.ptp(patch.values(points)):
            centre = points.mean(axis=0, keepdims=True)
            head = np.ptp(
                points @ vector_at(flow.body_force, centre, "", patch.frame)[0, : mesh.dim]
            )
            if head > _NOTABLE_HEAD * stress:
                yield (
                    f'Boundary "{patch.name}" has one pressure all over, though the body force '
                    f"makes a hydrostatic difference of {head:.3g} across it. That drives a flow "
                    "of its own. If the fluid goes on beyond it, give the pressure as a formula."
                )


def _on_axis(flow: Flow) -> Iterator[str]:
    """A mirror along x = 0 may have been meant as the axis, if it is called so or a pipe is on it.

    Such a pipe is longer than wide, and its fluid passes through the end with the least y. Between
    discs that end is the true axis.
    """
    mesh, patches = flow.mesh, patches_of(flow) if flow.axisymmetric else []
    is_off_axis = summary(mesh).low[1] > 1e-9 * extent(mesh)
    for patch in patches:
        points = mesh.points[surface_of(mesh).facets[patch.facets]].reshape(-1, 2)
        on_y_axis = np.abs(points[:, 0]).max() <= 1e-9 * extent(mesh)
        long = is_off_axis and np.ptp(points[:, 1]) > np.ptp(mesh.points[:, 0])
        named = "axis" in patch.name.lower()
        if isinstance(patch.condition, Symmetry) and on_y_axis and (long or named):
            yield (
                f'The axis of an axisymmetric flow is x, so boundary "{patch.name}" along y is a '
                "mirror plane, and the flow along it is radial. If it is meant as the axis, "
                "swap x and y in the mesh."
            )
