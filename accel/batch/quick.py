"""The steps of a batch's easy members, all in one call of a kernel.

They are Anderson's, within a trust radius, and are undone if the residual rises. Where a mode grows
they are the plain iteration's. With few unknowns, g′ is measured at the answer. A member that
stalls, or whose answer is not plainly an isolated, attracting point, is in doubt.
"""

import math

import numpy as np

from accel.accelerators.auto.positivity import KEPT
from accel.batch.form import Form, Numbers
from accel.history.ritz import LEAST_SINE
from accel.kernels import members as kernels
from accel.run.answer_check import FEW
from accel.spaces import Array
from accel.stopping.accuracy import notable_share
from accel.stopping.componentwise import NOISY_ULPS, entry_shares
from accel.stopping.convergence import ULPS, WAIT, least_felt
from accel.stopping.jacobian import SMALL
from accel.stopping.limits import MOST_FIRST, Limits
from accel.stopping.probes import nearly_nothing
from accel.stopping.resting import hidden_drift
from accel.system.memory import require_memory

# With more unknowns, a step's time is in arithmetic, and the default's longer history pays.
MOST_UNKNOWNS = 200
_DEPTHS = FEW, 12  # A record keeps the measured g′ in the place of F.
_PATIENCE = 15
_FIRST_RADIUS, _RADIUS_GROWTH = 2.0, 2.0
_SLOW_GROWTH = 0.25
_MOST_SQUARINGS, _MOST_DRIFT = 14, 0.05  # The error of g′ grows with each power of it.


class QuickSteps:
    """The iterations of all members. `points` has the next point of each."""

    def __init__(self, starts: Array, form: Form, limits: Limits) -> None:
        (count, size), precision = starts.shape, form.precision
        self._starts, self.points = starts, starts.copy()
        length = kernels.record_size(size, min(size, max(size // 4, _DEPTHS[0]), _DEPTHS[1]))
        require_memory(8 * count * length, f"a batch of {count:,} members", "solve it in parts")
        self._records = np.zeros((count, length))
        self._shares = np.broadcast_to(entry_shares(limits, form.precisions), size).copy()
        root = math.sqrt(precision)
        rules = kernels.Rules(
            atol=limits.atol, rtol=limits.rtol, most_first=MOST_FIRST,
            rounding=ULPS * precision, noise=NOISY_ULPS * precision, wait=WAIT,
            nothing=nearly_nothing(precision), patience=_PATIENCE, least_sine=LEAST_SINE,
            first_radius=_FIRST_RADIUS, radius_growth=_RADIUS_GROWTH, slow_growth=_SLOW_GROWTH,
            kept=KEPT, least_kept=math.inf if form.is_complex else root,
            few=FEW, difference=root, squarings=min(math.log2(_MOST_DRIFT / root), _MOST_SQUARINGS),
            small=SMALL, lost=least_felt(precision),
            drift=hidden_drift(precision) if size <= FEW else 0.0,  # More would all be in doubt.
            most_error=notable_share(limits) * math.sqrt(max(limits.rtol, precision)),
        )  # fmt: skip
        self._rules = np.array(rules)

    def tell(self, members: Numbers, values: Array) -> Numbers:
        """Take g at these members' points, and return how each of them fares."""
        with np.errstate(all="ignore"):
            return kernels.stride(
                self._records, self.points, self._starts, members, values, self._shares, self._rules
            )

    def latest(self) -> tuple[Array, Array]:
        """Return each member's last accepted point, and the residual there."""
        records, size = self._records, self.points.shape[1]
        return records[:, kernels.HEAD : kernels.HEAD + size], records[:, kernels.RESIDUAL]

    def has_arrived(self, members: Numbers) -> Numbers:
        """Tell which have met the tolerance, and only measure g′."""
        return np.asarray(self._records[members, kernels.HEAD - 1] > 0)
