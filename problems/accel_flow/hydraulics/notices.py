"""Sentences on what the friction of a duct or of a line rests on, and where that does not hold."""

from collections.abc import Iterator, Sequence
from typing import Any

from accel_flow.hydraulics.friction import LAMINAR, Conduit
from accel_flow.model.line import ATMOSPHERE, Fitting, Line, Straight
from accel_flow.model.rheology import Law, Newtonian
from accel_flow.results.notices import on_density, on_fit, on_width

UNEQUAL_BORES = (
    "no correlation holds for bores of unequal sizes, and the flow in one is likely turbulent; "
    "solve each bore by itself, at one pressure_gradient"
)

_ROUGHEST = 0.05  # Of the diameter, where Moody's chart ends
_MOST_LISTED = 5


def on_correlation(law: Law, regime: str, turns: bool, where: str = "The flow") -> str:
    """Return what the reader should know of a figure that is not from the laminar solution."""
    left_out = "the turning wall, " * turns
    source = "Colebrook's formula" if type(law) is Newtonian else "Dodge and Metzner's correlation"
    return (
        f"{where} is {regime}, so its friction is from {source}. The range "
        f"also has Wilson and Thomas's and API RP 13D's. All leave out {left_out}drag reduction, "
        "settling, joints and the entrance."
    )


def on_roughness(duct: Conduit) -> Iterator[str]:
    """Yield a notice if a duct that is not laminar is rougher than any that was measured."""
    if (share := duct.roughness / duct.diameter) > _ROUGHEST:
        yield (
            f"The roughness is {share:.2g} of the hydraulic diameter, and Moody's chart ends at "
            f"{_ROUGHEST}, so the friction is extrapolated."
        )


def in_section(run: Straight, notice: str) -> str:
    """Return a duct's notice as one of a line."""
    return f'In "{run.name}", {notice[0].lower()}{notice[1:]}'


def on_line(line: Line, figures: dict[str, Any]) -> Iterator[str]:
    """Yield what follows from a line's figures."""
    yield from line.case.notices if line.case else ()
    yield from on_density(line.fluid)
    for run in line.sections:
        if isinstance(run, Straight):
            yield from (in_section(run, notice) for notice in on_width(run.width))
    pairs = list(zip(line.sections, figures["sections"], strict=True))
    beyond = [s for s, own in pairs if isinstance(s, Straight) and own["regime"] != LAMINAR]
    if beyond:
        turns = any(run.turns for run in beyond)
        yield on_correlation(
            line.fluid.fluid, "not laminar", turns, f"The flow in {_listed(beyond)}"
        )
    whole = sum(own["pressure_loss"] for _, own in pairs)
    slow = [s for s, own in pairs if isinstance(s, Fitting) and own["regime"] == LAMINAR]
    if slow and whole and figures["flow_rate"]:
        yield (
            f"The flow through {_listed(slow)} is laminar, where a fitting loses more than its "
            "usual coefficient says. Give a loss that was measured at that Reynolds number."
        )
    yield from _on_suction(line, figures)
    if not figures["flow_rate"] and whole:
        yield "Nothing flows, and the pressures in the line are one of many that it may hold."
    if line.flow_rate is None and not figures["flow_rate"] and _may_flow(figures):
        yield "The pump's pressure is so near to moving the fluid that it may flow after all."
    yield from on_fit(line.fluid.measured)


def _may_flow(figures: dict[str, Any]) -> bool:
    lacking = figures["restart_pressure"] - figures["pump_pressure"]
    is_scattered = figures.get("uncertainty", {}).get("flow_rate")
    return bool(is_scattered or 0 < lacking < 2 * figures["errors"]["restart_pressure"])


def _on_suction(line: Line, figures: dict[str, Any]) -> Iterator[str]:
    def below(pressure: float) -> list[Straight | Fitting]:
        pairs = zip(line.sections, figures["sections"], strict=True)
        return [section for section, own in pairs if own["pressure"] < pressure]

    vacuum = line.atmosphere - ATMOSPHERE
    if low := below(vacuum):
        yield (
            "The line cannot stay full, as that needs less than a vacuum at the inlet of "
            f"{_listed(low)}. The fluid falls freely there, so these pressures are not real. "
            "Check the sign of each rise, or hold the flow back at the outlet."
        )
    elif low := below(min(line.outlet_pressure, line.atmosphere)):
        yield (
            f"The pressure is below the atmosphere's at the inlet of {_listed(low)}. The fluid may "
            "fall freely or boil there, and this answer is for a line that stays full."
        )
    if figures["restart_pressure"] < vacuum:
        yield "The restart pressure is below a vacuum's, so the line starts by its own weight."


def _listed(sections: Sequence[Straight | Fitting]) -> str:
    names = [f'"{section.name}"' for section in sections]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED - 1 :] = [f"{len(names) - _MOST_LISTED + 1} more sections"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
