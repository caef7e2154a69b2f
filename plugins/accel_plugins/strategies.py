"""Registers the bundled accelerators."""

from dataclasses import dataclass
from typing import Literal

import accel


@dataclass(frozen=True)
class _TypeOne(accel.Anderson):
    type: int = 1


@dataclass(frozen=True)
class _AdaptiveDepth(accel.Anderson):
    depth: int = 20
    depth_ratio: float | None = 1e-4


@dataclass(frozen=True)
class _AdaptiveDamping(accel.Anderson):
    damping: float | Literal["adaptive"] = "adaptive"


@dataclass(frozen=True)
class _ConditionLimit(accel.Anderson):
    max_condition: float | None = 1e6


@dataclass(frozen=True)
class _Periodic(accel.Anderson):
    period: int = 3


@accel.hookimpl
def accel_accelerators() -> list[accel.AcceleratorSpec]:
    """Return the strategies, and the variants of Anderson's under names of their own."""
    spec = accel.AcceleratorSpec
    return [
        spec("auto", "Safeguarded Anderson acceleration that needs no tuning", accel.Auto),
        spec("picard", "The plain iteration, with optional damping", accel.Picard),
        spec("anderson", "Anderson acceleration, as in the paper", accel.Anderson),
        spec("anderson-type1", "Type-I Anderson (anderson:type=1)", _TypeOne),
        spec("adaptive-depth", "Anderson that drops large residuals (depth_ratio)", _AdaptiveDepth),
        spec("adaptive-damping", "Anderson that estimates its damping", _AdaptiveDamping),
        spec(
            "condition-limit", "Anderson with a bounded condition (max_condition)", _ConditionLimit
        ),
        spec("periodic", "Anderson mixing on every p-th step (period)", _Periodic),
        spec("ngmres", "Nonlinear GMRES", accel.NGMRES),
        spec("squarem", "Squared extrapolation, which stores no history", accel.SQUAREM),
    ]
