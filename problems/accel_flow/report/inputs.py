"""The parts of a page that say what was solved: the case, its boundaries and its fluids."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from accel.toolkit import Picture, on_root, world
from accel_flow.meshes.mesh import Indices, summary
from accel_flow.model.boundary import reported
from accel_flow.model.flow import Flow, Measured, Region, patches_of, regions_of, repeats
from accel_flow.model.rheology import Law, parameters_of
from accel_flow.model.units import Unit, shown_unit
from accel_flow.report.words import condition, given, law_name, parameter, unit_of


def title(flow: Flow, at_onset: bool) -> str:
    """Return a few words for a flow."""
    kind = "duct flow" if flow.duct else "3D flow" if flow.mesh.dim == 3 else "plane flow"
    kind = "axisymmetric flow" if flow.axisymmetric else kind
    words = f"{kind} of several fluids" if flow.regions else f"{law_name(flow.fluid)} {kind}"
    words += " at onset" * at_onset
    return f"{flow.case.name}: {words}" if flow.case else words


def input_sections(flow: Flow, accuracy: float | None) -> dict[str, list[Any]]:
    """Return them under their headings. Every rank calls this, and the first gets the case.

    An `accuracy` overrules the case's.
    """
    names = ["", *flow.regions]
    fluids = [p for pair in zip(names, regions_of(flow), strict=True) for p in _fluid(flow, *pair)]
    return {
        "The case": on_root(world(), lambda: list(_case(flow, accuracy))) or [],
        "The fluids" if flow.regions else "The fluid": fluids,
    }


def _case(flow: Flow, accuracy: float | None) -> Iterator[Any]:
    units, has_units, whole = flow.units or {}, flow.units is not None, summary(flow.mesh)
    length = shown_unit("length", units)
    size = " × ".join(f"{side / length.size:.5g}" for side in whole.high - whole.low)
    yield (
        f"The domain is {flow.mesh.name}, which measures {size}{f' {length.label}' * has_units}."
        + " It is half of the section through a body of revolution about x." * flow.axisymmetric
        + " The case names no units, so the results are in those of its numbers." * (not has_units)
    )
    for key in ("flow_rate", "pressure_gradient") if flow.duct else ():
        if (value := getattr(flow.duct, key)) is not None:
            yield (
                "It is the cross-section of a long straight duct along z, with a "
                f"{key.replace('_', ' ')} of {given(value, shown_unit(key, units), has_units)}."
            )
    patches = patches_of(flow)
    repeated = repeats(flow)
    drawn = {n: own for n, own in reported(flow.mesh, patches).items() if n not in repeated}
    yield Picture(functools.partial(_drawing, flow, drawn), "The boundaries, by name.")
    rows = [("boundary", "condition")]
    for name, own in drawn.items():
        held = (patch for patch in patches if np.isin(patch.facets, own).any())
        rows.append((name, "; ".join(dict.fromkeys(condition(p.condition, flow) for p in held))))
    yield rows
    if flow.case:
        yield f"The keys of {flow.case.name} as they were read, with any changes by the command:"
        yield key_table(flow.case.keys, accuracy)


def key_table(keys: Iterable[tuple[str, str]], accuracy: float | None) -> list[tuple[str, str]]:
    """Return a case's keys with their values, of which an `accuracy` overrules its own."""
    kept = [own for own in keys if not (accuracy and own[0] == "accuracy")]
    return [("key", "value"), *[("accuracy", str(accuracy))] * bool(accuracy), *kept]


def _fluid(flow: Flow, name: str, region: Region) -> Iterator[Any]:
    opening = "Outside the regions the law is " if flow.regions else "Its law is "
    return fluid_parts(region, f"In region {name} the law is " if name else opening, flow.units)


def fluid_parts(region: Region, opening: str, units: Mapping[str, str] | None) -> Iterator[Any]:
    """Yield a sentence on a fluid, its parameters, and a picture of any fit."""
    law, measured = region.fluid, region.measured
    nominal = measured and measured.nominal
    fit = measured and (
        f", fitted to {measured.name} from {measured.rates[0]:.3g} to {measured.rates[1]:.4g} 1/s, "
        f"with an rms error of {measured.rms_error:.1%}. ± is one standard deviation"
    )
    yield f"{opening}{law_name(law)}{fit or ''}."
    numbers: dict[str, Any] = parameters_of(law) if dataclasses.is_dataclass(law) else {}
    numbers |= {"density": region.density, "body_force": region.body_force}
    rows = [["parameter", "value", *["by API's nominal rates"] * bool(nominal)]]
    for key, value in numbers.items():
        if value is not None:
            unit, api = unit_of(key, units), getattr(nominal, key, None)
            api = "" if api is None else f"{api / unit.size:.4g} {unit.label}"
            text = given(value, unit, units is not None)
            rows.append([key.replace("_", " "), text, *[api] * bool(nominal)])
    if len(rows) > 1:
        yield rows
    if measured and measured.points:
        caption = "The law, and the points that it was fitted to."
        stress = shown_unit("stress", units or {})
        yield Picture(functools.partial(_curve, law, measured, stress), caption)


def fit_line(region: Region, units: Mapping[str, str] | None) -> str:
    """Return what the summary says of a law, if it was fitted."""
    if not region.measured:
        return ""
    own, api = parameters_of(region.fluid).items(), region.measured.nominal
    fitted = (parameter(key, value, getattr(value, "deviation", None), units) for key, value in own)
    numbers = (f"{getattr(api, key) / unit_of(key, units).size:.3g}" for key, _ in own)
    nominal = api and f" (API's: {', '.join(numbers)})"
    return f"Fitted: {', '.join(fitted)}{nominal or ''}."


def _drawing(flow: Flow, groups: dict[str, Indices]) -> Any:
    from accel_flow.results.pictures.walls import boundaries

    return boundaries(flow, groups)


def _curve(law: Law, measured: Measured, stress: Unit) -> Any:
    from accel_flow.results.pictures.flow_curves import fitted_curve

    return fitted_curve(law, measured, stress)
