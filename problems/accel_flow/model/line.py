"""A line: sections in series that one fluid passes through. All numbers are in SI."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from accel.toolkit import check_number
from accel_flow.meshes.mesh import width_of
from accel_flow.model.conditions import Slip
from accel_flow.model.flow import Case, Flow, Region
from accel_flow.model.units import KINDS, Unit, size, without_datum

GRAVITY, ATMOSPHERE = 9.80665, 101_325.0
LINE_KINDS = KINDS | {"density": "kg/m³", "power": "W"}

_WIDEST_PIPE = 1.0  # In metres, where the line has none
_WIDEST_FITTING = 10  # Times the widest pipe. A size in inches, cm or mm is off by more.


@dataclass(frozen=True, kw_only=True)
class Straight:
    """A straight length of one cross-section.

    Attributes:
        rise: The height that the fluid gains in it.
        turns: Whether a wall does.
        bore: A round pipe's diameter, if its laminar flow is the textbook's.
        slip: Along that pipe's wall.
        flow: Otherwise its duct flow, with any drive.
        kind: Equal for sections with the same laminar flows.
    """

    name: str
    length: float
    rise: float = 0.0
    roughness: float = 0.0
    turns: bool = False
    bore: float | None = None
    slip: Slip | None = None
    flow: Flow | None = None
    kind: str = ""

    def __post_init__(self) -> None:
        check_number("length", self.length, above=0)
        check_number("roughness", self.roughness, least=0)
        if abs(self.rise) > self.length * (1 + 1e-3):
            raise ValueError(
                f"rise is {self.rise:g} m, which a length of {self.length:g} m cannot gain"
            )

    @property
    def width(self) -> float:
        """Of its cross-section."""
        return (self.bore or 0.0) if self.flow is None else width_of(self.flow.mesh)


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """A bend, a valve or a set of nozzles, which loses `loss`·ρV²/2 at the speed in these bores."""

    name: str
    diameters: Sequence[float]
    loss: float | None = None
    discharge_coefficient: float = 0.95

    length = rise = 0.0

    def __post_init__(self) -> None:
        what = "each of nozzles" if self.loss is None else "diameter"
        if not self.diameters:
            raise ValueError("nozzles must list the diameter of each")
        for diameter in self.diameters:
            check_number(what, diameter, above=0)
        check_number("loss", self.loss or 0.0, least=0)
        check_number("discharge_coefficient", self.discharge_coefficient, above=0, most=1.2)

    @property
    def area(self) -> float:
        """Of all its bores."""
        return math.pi / 4 * sum(diameter**2 for diameter in self.diameters)

    def pressure_loss(self, flow_rate: float, density: float) -> float:
        """Return it."""
        factor = self.discharge_coefficient**-2 if self.loss is None else self.loss
        return factor * density * (flow_rate / self.area) ** 2 / 2


@dataclass(frozen=True, kw_only=True)
class Line:
    """The sections are in the order of the flow. Of the two drives, the other is a result.

    `atmosphere` is its pressure on the scale of the others, so it is 0 unless they are absolute.
    """

    fluid: Region
    sections: Sequence[Straight | Fitting]
    flow_rate: float | None = None
    pump_pressure: float | None = None
    outlet_pressure: float = 0.0
    atmosphere: float = 0.0
    units: Mapping[str, str] = field(default_factory=dict)
    case: Case | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if (self.flow_rate is None) == (self.pump_pressure is None):
            has = "neither" if self.flow_rate is None else "both"
            raise ValueError(
                f"a line needs exactly one of flow_rate and pump_pressure, and has {has}"
            )
        check_number("flow_rate", self.flow_rate or 0.0, least=0)
        for key in ("pump_pressure", "outlet_pressure"):
            if (getattr(self, key) or 0.0) < self.atmosphere - ATMOSPHERE:
                raise ValueError(f"{key} is below that of a vacuum")
        if not self.fluid.density:
            raise ValueError("a line needs a density in [fluid], for its weight and its regime")
        if self.fluid.body_force is not None:
            raise ValueError("a line takes no body_force; give each section's rise")
        if self.flow_rate is None and all(getattr(own, "loss", None) == 0 for own in self.sections):
            raise ValueError("no section loses any pressure, so pump_pressure sets no flow rate")
        _check_fittings(self.sections)

    @property
    def spare_pressure(self) -> float:
        """What a given pump pressure has left for friction, after the outlet's and the weight."""
        lift = self.density * GRAVITY * sum(section.rise for section in self.sections)
        return (self.pump_pressure or 0.0) - self.outlet_pressure - lift

    @property
    def density(self) -> float:
        """The fluid's."""
        return self.fluid.density or 0.0

    def unit(self, kind: str) -> Unit:
        """Return the unit in which a kind of quantity is shown."""
        if kind == "loss":
            label, factor = self.unit("pressure")
            return Unit(without_datum(label), factor)
        si = LINE_KINDS[kind]
        return (
            Unit(self.units[kind], size(self.units[kind], si))
            if kind in self.units
            else Unit(si, 1.0)
        )


def place_of(name: str) -> str:
    """Return how a message calls a section. A default name says itself what it is."""
    return name if re.fullmatch(r"section \d+", name) else f'section "{name}"'


def _check_fittings(sections: Sequence[Straight | Fitting]) -> None:
    """One that is too wide for every pipe was most likely given without its unit."""
    widest = max((own.width for own in sections if isinstance(own, Straight)), default=_WIDEST_PIPE)
    for own in (own for own in sections if isinstance(own, Fitting)):
        if own.loss is not None and own.diameters[0] > _WIDEST_FITTING * widest:
            raise ValueError(
                f"{place_of(own.name)}: a diameter of {own.diameters[0]:g} m is far wider than any "
                'pipe; give it with its unit, as in "100 mm"'
            )
        if own.loss is None and max(own.diameters) > 1.001 * widest:
            raise ValueError(
                f"{place_of(own.name)}: a nozzle of {max(own.diameters):g} m is wider than any "
                'pipe; give each of nozzles with its unit, as in "12/32 in"'
            )
