"""Make fixed-point iterations converge fast.

The names in ``__all__`` are the public interface. Of the submodules only `accel.jax`,
`accel.petsc`, `accel.testing`, `accel.toolkit` and `accel.torch` are public.
"""

import importlib
from types import ModuleType

from accel.accelerators.anderson import Anderson
from accel.accelerators.auto.strategy import Auto
from accel.accelerators.ngmres import NGMRES
from accel.accelerators.picard import Picard
from accel.accelerators.squarem import SQUAREM
from accel.batch.api import solve_batch
from accel.derivatives.sensitivity import sensitivity
from accel.hookspecs import AcceleratorSpec, CommandSpec, ExperimentSpec, ProblemSpec, hookimpl
from accel.memory.memory import Memory
from accel.protocols import (
    Accelerator,
    FixedPointOperator,
    HasAccelerator,
    HasBegin,
    HasDerivative,
    HasInitialGuess,
    HasMerit,
    HasMeritSlope,
    HasOutput,
    HasProjection,
    HasQuantities,
    HasReport,
    HasSpace,
    HasStages,
    HasState,
    HasWarmStart,
    Stepper,
)
from accel.result import BatchResult, ConvergenceError, Interrupted, Result, Status, Step
from accel.run.api import solve
from accel.spaces import Space
from accel.system.version import __version__ as __version__

__all__ = [
    "NGMRES",
    "SQUAREM",
    "Accelerator",
    "AcceleratorSpec",
    "Anderson",
    "Auto",
    "BatchResult",
    "CommandSpec",
    "ConvergenceError",
    "ExperimentSpec",
    "FixedPointOperator",
    "HasAccelerator",
    "HasBegin",
    "HasDerivative",
    "HasInitialGuess",
    "HasMerit",
    "HasMeritSlope",
    "HasOutput",
    "HasProjection",
    "HasQuantities",
    "HasReport",
    "HasSpace",
    "HasStages",
    "HasState",
    "HasWarmStart",
    "Interrupted",
    "Memory",
    "Picard",
    "ProblemSpec",
    "Result",
    "Space",
    "Status",
    "Step",
    "Stepper",
    "hookimpl",
    "sensitivity",
    "solve",
    "solve_batch",
]


def __getattr__(name: str) -> ModuleType:
    """Import `accel.jax` or `accel.torch` on first use, as their libraries are optional."""
    if name in ("jax", "torch"):
        return importlib.import_module(f"accel.{name}")
    raise AttributeError(f"module 'accel' has no attribute {name!r}")
