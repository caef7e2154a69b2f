"""The flags that say how to read a rheometer's file."""

from dataclasses import dataclass, field
from typing import Literal


def _flag(text: str) -> dict[str, str]:
    return {"help": text}


@dataclass(frozen=True, kw_only=True)
class FileLayout:
    """What the user says of a file, where it cannot be told. A column is a name, or 1, 2, …"""

    curve: str | None = field(default=None, metadata=_flag("The name or number of one curve."))
    rate: str | None = field(default=None, metadata=_flag("The column of shear rates."))
    stress: str | None = field(default=None, metadata=_flag("The column of stresses."))
    viscosity: str | None = field(default=None, metadata=_flag("Or that of viscosities."))
    rate_unit: str | None = field(default=None, metadata=_flag("Such as 1/s, or a Fann's rpm."))
    stress_unit: str | None = field(default=None, metadata=_flag("Such as Pa, or a Fann's dial."))
    viscosity_unit: str | None = field(default=None, metadata=_flag("Such as Pa.s or cP."))
    decimal: Literal["point", "comma"] | None = field(default=None, metadata=_flag("The mark."))
    nominal_rates: bool = field(
        default=False, metadata=_flag("Take a Fann's rates by API's convention, with no gap.")
    )
    all_points: bool = field(
        default=False, metadata=_flag("Fit those early in a step or under the yield stress too.")
    )

    def chosen(self) -> dict[str, str]:
        """Return the columns that are given, by their roles."""
        given = {"rate": self.rate, "stress": self.stress, "viscosity": self.viscosity}
        return {role: str(name) for role, name in given.items() if name is not None}
