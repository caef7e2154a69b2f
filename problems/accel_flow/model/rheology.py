"""Fluids, described as a rheometer reports them: shear stress τ against shear rate γ̇."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from accel.toolkit import Array, check_number


@runtime_checkable
class Law(Protocol):
    """A fluid with τ = yield_stress + excess_viscosity(γ̇)·γ̇ in simple shear.

    `yield_stress` is an optional attribute, 0 if absent. τ must rise with γ̇.
    """

    def excess_viscosity(self, shear_rate: Array, /) -> Any:
        """Return (τ − yield_stress)/γ̇ for an array of positive rates, or one number for all."""


def yield_stress(law: Law) -> float:
    """Return a law's yield stress, which may be 0."""
    return float(getattr(law, "yield_stress", 0.0))


def parameters_of(law: Law) -> dict[str, float]:
    """Return a law's parameters by name, with any yield stress first."""
    return dict(sorted(vars(law).items(), key=lambda item: item[0] != "yield_stress"))


def stresses(law: Law, rates: Array) -> Array:
    """Return a law's stress in simple shear."""
    return np.asarray(yield_stress(law) + law.excess_viscosity(rates) * rates)


@dataclass(frozen=True, kw_only=True)
class Newtonian:
    """τ = viscosity·γ̇."""

    viscosity: float

    def __post_init__(self) -> None:
        check_number("viscosity", self.viscosity, above=0)

    def excess_viscosity(self, shear_rate: Array, /) -> float:
        """See `Law`."""
        return self.viscosity


@dataclass(frozen=True, kw_only=True)
class Bingham(Newtonian):
    """τ = yield_stress + viscosity·γ̇."""

    yield_stress: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("yield_stress", self.yield_stress, least=0)


@dataclass(frozen=True, kw_only=True)
class Casson:
    """√τ = √yield_stress + √(viscosity·γ̇)."""

    yield_stress: float
    viscosity: float

    def __post_init__(self) -> None:
        check_number("yield_stress", self.yield_stress, least=0)
        check_number("viscosity", self.viscosity, above=0)

    def excess_viscosity(self, shear_rate: Array, /) -> Array:
        """See `Law`."""
        cross = 2 * np.sqrt(self.yield_stress * self.viscosity / shear_rate)
        return np.asarray(self.viscosity + cross)


@dataclass(frozen=True, kw_only=True)
class PowerLaw:
    """τ = consistency·γ̇^flow_index."""

    consistency: float
    flow_index: float

    def __post_init__(self) -> None:
        check_number("consistency", self.consistency, above=0)
        check_number("flow_index", self.flow_index, above=0)

    def excess_viscosity(self, shear_rate: Array, /) -> Array:
        """See `Law`."""
        return self.consistency * shear_rate ** (self.flow_index - 1.0)


@dataclass(frozen=True, kw_only=True)
class HerschelBulkley(PowerLaw):
    """τ = yield_stress + consistency·γ̇^flow_index."""

    yield_stress: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("yield_stress", self.yield_stress, least=0)


@dataclass(frozen=True, kw_only=True)
class Carreau:
    """τ/γ̇ = μ∞ + (μ₀ − μ∞)·(1 + (relaxation_time·γ̇)²)^((flow_index − 1)/2)."""

    zero_shear_viscosity: float
    relaxation_time: float
    flow_index: float
    infinite_shear_viscosity: float = 0.0

    def __post_init__(self) -> None:
        most = self.zero_shear_viscosity
        check_number("zero_shear_viscosity", most, above=0)
        check_number("infinite_shear_viscosity", self.infinite_shear_viscosity, least=0, most=most)
        check_number("relaxation_time", self.relaxation_time, least=0)
        check_number("flow_index", self.flow_index, above=0)

    def excess_viscosity(self, shear_rate: Array, /) -> Array:
        """See `Law`."""
        thinning = np.hypot(1, self.relaxation_time * shear_rate) ** (self.flow_index - 1.0)
        least = self.infinite_shear_viscosity
        return least + (self.zero_shear_viscosity - least) * thinning


LAWS: dict[str, type] = {
    "newtonian": Newtonian,
    "bingham": Bingham,
    "herschel-bulkley": HerschelBulkley,
    "casson": Casson,
    "power-law": PowerLaw,
    "carreau": Carreau,
}
# The SI unit of each parameter
UNITS = {
    "yield_stress": "Pa",
    "viscosity": "Pa·s",
    "consistency": "Pa·s^n",
    "flow_index": "",
    "zero_shear_viscosity": "Pa·s",
    "infinite_shear_viscosity": "Pa·s",
    "relaxation_time": "s",
}
