"""What the summary and the page say of a flow."""

from collections.abc import Iterator, Mapping
from typing import Any

from accel.toolkit import Report, on_root, world
from accel_flow.meshes.mesh import extent
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import reported
from accel_flow.model.conditions import Rotation
from accel_flow.model.flow import Flow, patches_of, regions_of, repeats
from accel_flow.model.options import Options
from accel_flow.model.turning import axis_of
from accel_flow.model.units import shown_unit
from accel_flow.report.answers import Solved, answers
from accel_flow.report.figures import Figures
from accel_flow.report.inputs import fit_line, input_sections, title
from accel_flow.report.words import given
from accel_flow.results.notices import LIKELY_TURBULENT

_UNSOLVED = "The flow was not solved, so there are no results."
_FORCES = "Forces and torques are those of the fluid on the boundary{}."
_CORNER = (
    "A stress with ± ? is at a sharp corner or a jump of the velocity, where it grows without "
    "bound as the mesh is refined."
)
_STUCK = "Where material is stuck, its stress is one of many that would balance the loads."
_SHARES = "Those shares of the volume have no error estimate, and need a finer mesh than forces do."


def flow_report(flow: Flow, options: Options, solved: Solved | None, was_run: bool) -> Report:
    """Return the content for a flow as it was given. Every rank calls this."""
    name, inputs = title(flow, options.onset), input_sections(flow, options.accuracy)
    if solved is None:
        sections = {"Results": [_UNSOLVED]} if was_run else {}
        return Report(title=name, notices=(), summary=[_UNSOLVED], sections=sections | inputs)
    hidden = on_root(world(), lambda: [*repeats(flow), *_on_axis(flow)])
    found, figures = solved.quantities, Figures(flow, solved.quantities, hidden or [])
    lines, spread = answers(flow, solved, figures)
    expected = figures.beyond_laminar()
    if expected or _lacks_a_correlation(flow, found):
        lines = [*filter(None, [expected]), *(f"if it were laminar: {line}" for line in lines)]
    probes = [probe for probe in figures.probes() if probe not in lines]
    facts, walls = " ".join(_facts(found, options)), figures.walls()
    each = ", for each unit of length" if flow.mesh.dim == 2 and not flow.axisymmetric else ""
    table = figures.boundaries(in_full=True)
    centres = on_root(world(), lambda: _on_centres(flow, table)) or ""
    results = [
        spread, facts, _SHARES * bool(found["yields"] and found["rigid_fraction"]),
        table, f"{_FORCES.format(each)}{centres}" * bool(table), walls, " ".join(_on_walls(found)),
        *probes,
    ]  # fmt: skip
    return Report(
        title=name,
        answers=lines,
        summary=[
            figures.boundaries(in_full=False),
            *probes,
            fit_line(regions_of(flow)[0], flow.units),
            facts,
            spread,
        ],
        sections={"Results": results, **inputs, "Convergence": list(_meshes(found))},
    )


def _lacks_a_correlation(flow: Flow, found: Mapping[str, Any]) -> bool:
    """Tell whether a duct is likely turbulent, and has only its laminar answer."""
    is_turbulent = any(LIKELY_TURBULENT in notice for notice in found["notices"])
    return bool(flow.duct and flow.density and is_turbulent and "hydraulics" not in found)


def _on_axis(flow: Flow) -> list[str]:
    """Return the groups that are only the axis, and bound nothing. It needs the whole mesh."""
    mesh, groups = flow.mesh, reported(flow.mesh, patches_of(flow)) if flow.axisymmetric else {}
    radii = (mesh.points[surface_of(mesh).facets[own], 1].max() for own in groups.values())
    return [name for name, r in zip(groups, radii, strict=True) if r <= 1e-10 * extent(mesh)]


def _on_centres(flow: Flow, table: list[list[str]]) -> str:
    """Return what each torque in the table is about. It needs the whole mesh."""
    if not (table and any(head.startswith("torque") for head in table[0])):
        return ""
    if flow.axisymmetric:
        return " Torques are about the axis."
    length, own = shown_unit("length", flow.units or {}), []
    for patch in patches_of(flow):
        if isinstance(patch.condition, Rotation):
            centre = axis_of(patch.condition)[0][: flow.mesh.dim]
            centre[abs(centre) < 1e-6 * extent(flow.mesh)] = 0
            if centre.any():
                place = given(centre.tolist(), length, flow.units is not None)
                own.append(f"that on {patch.name} is about {place}")
    return f" Torques are about the origin{', but ' * bool(own)}{' and '.join(own)}."


def _facts(found: Mapping[str, Any], options: Options) -> Iterator[str]:
    if options.onset and "onset_factor" in found:
        loads = "pressures and tractions, under the same weight" if options.hold_weight else "loads"
        yield f"The material begins to move at that factor times the given {loads}."
    if found["yields"] and found["rigid_fraction"]:
        stuck, rigid = found["stagnant_fraction"], found["rigid_fraction"]
        yield (
            f"On this mesh {_percent(stuck)} {'stays put' if options.onset else 'is stuck'}, and "
            f"{_percent(rigid - stuck)} moves as a plug."
        )
    regime = found.get("hydraulics", {}).get("regime")
    if regime not in (None, "laminar"):
        yield "Those shares, the table and any pictures are of the laminar flow."
    elif found["yields"] and found.get("reynolds"):
        number = f"{float(format(found['reynolds'], '.3g')):g}"
        yield f"The Reynolds number is {number}{': laminar' * bool(regime)}."


def _on_walls(found: Mapping[str, Any]) -> Iterator[str]:
    walls, errors = found["wall_shear_stress"], found.get("errors", {}).get("wall_shear_stress")
    if errors and not all(own["greatest"] is not None for own in errors.values()):
        yield _CORNER
    if walls and found["stagnant_fraction"]:
        yield _STUCK


def _percent(share: float) -> str:
    if share < 1e-3:
        return "under 0.1%" if share > 1e-12 else "nothing"
    if share > 0.9995:
        return "all"
    return f"{share:.1%}" if min(share, 1 - share) < 0.02 else f"{share:.0%}"


def _meshes(found: Mapping[str, Any]) -> Iterator[Any]:
    keys = "unknowns", "linear_solves", "estimated_error", "rigid_fraction"
    meshes = found.get("meshes") or {key: [found.get(key)] for key in keys}
    rows = [("mesh", "unknowns", "linear solves", "estimated error", "rigid fraction")]
    for number, (unknowns, solves, error, rigid) in enumerate(
        zip(*(meshes[key] for key in keys), strict=True), 1
    ):
        estimate = (
            "none" if error is None else f"{100 * max(error, 1e-6):.2g}%" if error < 1 else "100%"
        )
        rows.append((str(number), f"{unknowns:,}", str(solves), estimate, f"{rigid:.3f}"))
    yield (
        f"The results are from the mesh with {found['unknowns']:,} unknowns, on the "
        f"{found['engine']} engine, with ε = {found['epsilon']:.2g}. The estimated error is the "
        "largest relative one of the flow rates, driving pressures, forces and torques."
    )
    yield rows
