"""The default strategy: safeguarded Anderson acceleration, with continuation past saddles."""

import functools
from dataclasses import dataclass, field

from accel.accelerators.auto.logarithms import LogTransform
from accel.accelerators.auto.safeguarded import SafeguardedAnderson
from accel.accelerators.auto.safeguards import Safeguard, SlopeGuard
from accel.accelerators.auto.scalar import SecantShortcut
from accel.history.least_squares import History
from accel.method.interface import Context, Method
from accel.method.strategy import Strategy
from accel.spaces import is_euclidean
from accel.system.options import check_integer


@dataclass(frozen=True)
class Auto(Strategy):
    """Anderson acceleration that needs no tuning, and aims where the plain iteration would end.

    Near a saddle it follows the plain iteration away, in long strides. If the operator has a merit
    function, each extrapolation is cut to where the merit is lower than after a plain step.
    Otherwise it is kept within a trust radius, and undone if the residual jumps. If g fails at an
    extrapolated point, the run steps back and goes on.

    Attributes:
        depth: The most columns kept. The run holds about 2·depth + 12 vectors.
    """

    depth: int = field(default=20, metadata={"help": "the most columns kept"})

    def __post_init__(self) -> None:
        check_integer("depth", self.depth, 1)

    def start_method(self, context: Context) -> Method:
        if context.slope:
            return SafeguardedAnderson(History(self.depth, context), SlopeGuard(context))
        if context.preconditioned:
            return SafeguardedAnderson(History(self.depth, context), Safeguard(context))
        whole = functools.partial(_whole_method, self.depth, context)
        is_scalar = context.size == 1 and is_euclidean(context.space) and not context.merit
        return SecantShortcut(whole, context) if is_scalar else whole()


def _whole_method(depth: int, context: Context) -> LogTransform:
    return LogTransform(History(depth, context), context)
