"""Make fixed-point iterations converge fast.

The names in ``__all__`` are the public interface. Of the submodules only `accel.testing` and
`accel.toolkit` are public.
"""

from accel.accelerators.anderson import Anderson
from accel.accelerators.auto.strategy import Auto
from accel.accelerators.ngmres import NGMRES
from accel.accelerators.picard import Picard
from accel.accelerators.squarem import SQUAREM
from accel.batch.api import solve_batch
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
    "solve",
    "solve_batch",
]
