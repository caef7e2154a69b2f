"""The wall stress of a duct in any regime, from its laminar curve and published correlations.

With Fanning's factor f = 2τ/(ρV²), the laminar curve defines Re = 16/f and the flow index n′. For
a pipe that is Metzner and Reed's number, and for a Newtonian fluid in any duct it is Jones's.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from accel_flow.hydraulics.curve import LaminarCurve, apparent_rates, root, wall_state
from accel_flow.hydraulics.slip import shared
from accel_flow.model.conditions import Slip
from accel_flow.model.rheology import Law, stresses, yield_stress

LAMINAR, TRANSITIONAL, TURBULENT = "laminar", "transitional", "turbulent"
SURELY_LAMINAR = 2100.0  # The Reynolds number below which any fluid is

# Dodge and Metzner measured down to the first index. Below it their stress can fall as V rises.
_INDICES = 0.36, 1.5
# A turning pipe evens out the flow round the gap. That raises the laminar loss by at most the
# ratio of a concentric annulus's to a fully eccentric one's.
MOST_EVENING = 2.5
_FANN_RATES = np.array([511.0, 1022.0])  # At 300 and 600 rpm, from which API takes its index


class Conduit(NamedTuple):
    """A duct with its fluid. `diameter` is the hydraulic one.

    With a `slip`, the `curve` is that without it, and sets the regime of the speed that is left.
    That is exact in a pipe. Elsewhere the wall's stress varies, so the laminar one is `solved`.
    Where a wall turns, the correlations take the curve that it has when `still`, and turbulence
    comes no later than on that one.
    """

    curve: LaminarCurve
    diameter: float
    roughness: float
    density: float
    law: Law
    slip: Slip | None = None
    solved: LaminarCurve | None = None
    still: LaminarCurve | None = None

    def for_correlations(self) -> "Conduit":
        """Return the duct with no turning wall, of which they know nothing."""
        return self._replace(curve=self.still or self.curve, still=None)


Correlation = Callable[[Conduit, float], float]


def check_roughness(roughness: float, diameter: float) -> None:
    """Refuse a roughness that would fill the bore."""
    if 2 * roughness >= diameter:
        raise ValueError(
            f"a roughness of {roughness / diameter:.3g} times the hydraulic diameter would fill "
            'the bore; check the unit of each, as in "0.05 mm"'
        )


def reynolds(duct: Conduit, speed: float) -> float:
    """Return the generalized Reynolds number."""
    return 8 * duct.density * speed**2 / duct.curve.at(speed)[0]


def turbulence(duct: Conduit, speed: float) -> float:
    """Return a number that rises from 0 to 1 through the transition of API RP 13D."""
    own = (reynolds(duct, speed) - 3470 + 1370 * min(duct.curve.at(speed)[1], 1)) / 800
    return max(own, turbulence(duct.for_correlations(), speed)) if duct.still else own


def as_if_still(duct: Conduit) -> Conduit:
    """Return a duct whose Reynolds number is no less than this one's would be with no turning."""
    return duct._replace(density=MOST_EVENING * duct.density, still=None)


def is_past_turning(duct: Conduit, speed: float) -> bool:
    """Tell whether a still duct's flow is so turbulent that no turning wall changes its loss."""
    speed = shearing_speed(duct, speed)
    if not speed or turbulence(duct, speed) < 1:
        return False
    return dodge_metzner(duct, speed) >= MOST_EVENING * duct.curve.at(speed)[0]


def shearing_speed(duct: Conduit, speed: float) -> float:
    """Return the mean speed less any slip."""
    sticking = partial(_sticking, duct, FrictionMethod())
    return shared(speed, duct.slip, sticking)[0] if duct.slip else speed


def regime(duct: Conduit, speed: float) -> str:
    """Return the regime at a mean speed."""
    speed = speed and shearing_speed(duct, speed)
    share = turbulence(duct, speed) if speed else 0.0
    return LAMINAR if share <= 0 else TRANSITIONAL if share < 1 else TURBULENT


def laminar_twin(duct: Conduit, speed: float) -> float:
    """Return the speed of the laminar flow that has Dodge and Metzner's (1959) stress at `speed`.

    Their Re and n′ belong to the curve's tangent there, which makes their formula explicit in it.
    """

    def excess(twin: float) -> float:
        stress, index = duct.curve.at(twin)
        n, unit = min(max(index, _INDICES[0]), _INDICES[1]), math.sqrt(2 * stress / duct.density)
        smooth = 4 * n**-0.75 * math.log10(16 * (twin / unit) ** n) - 0.4 * n**-1.2
        return unit * _roughened(smooth, duct) - speed

    return speed if excess(speed) >= 0 else root(excess, speed)


def dodge_metzner(duct: Conduit, speed: float) -> float:
    """Return their turbulent stress, which for a Newtonian fluid is Colebrook's."""
    return duct.curve.at(laminar_twin(duct, speed))[0]


def wilson_thomas(duct: Conduit, speed: float) -> float:
    """Return Wilson and Thomas's (1985), for the pipe whose laminar curve meets the duct's."""
    law, diameter, twin = duct.law, duct.diameter, laminar_twin(duct, speed)
    rate, known = 8 * twin / diameter, duct.curve.at(twin)[0]
    if known > 1.01 * yield_stress(law):
        rate = root(lambda own: wall_state(law, own)[0] - known, rate)
        diameter = min(8 * twin / apparent_rates(law, np.array([rate]))[0], 2 * diameter)

    def excess(rate: float) -> float:
        stress, mean = wall_state(law, rate)
        friction, ratio = math.sqrt(stress / duct.density), 2 * mean / stress
        plug = min(yield_stress(law) / stress, 1 - 1e-12)
        smooth = 2.5 * math.log(duct.density * diameter * friction * rate / stress)
        smooth += (
            11.6 * (ratio - 1) - 2.5 * math.log(ratio / (1 - plug)) + 2.5 * plug * (1 + plug / 2)
        )
        return friction * math.sqrt(2) * _roughened(smooth / math.sqrt(2), duct) - speed

    return wall_state(law, root(excess, rate))[0]


def api(duct: Conduit, speed: float) -> float:
    """Return that of API RP 13D."""
    low, high = stresses(duct.law, _FANN_RATES)
    digits = math.log10(min(max(math.log2(high / low), 0.1), _INDICES[1]))
    factor = (digits + 3.93) / 50 / reynolds(duct, speed) ** ((1.75 - digits) / 7)
    return duct.density * speed**2 / 2 / _roughened(factor**-0.5, duct) ** 2


CORRELATIONS = dodge_metzner, wilson_thomas, api


class FrictionMethod(NamedTuple):
    """The last arguments of `stress_at`."""

    correlation: Correlation = dodge_metzner
    share: float | None = None


def stress_at(
    duct: Conduit,
    speed: float,
    correlation: Correlation = dodge_metzner,
    share: float | None = None,
) -> float:
    """Return the mean wall stress. It is never below the laminar one, and rises with the speed.

    Through the transition it is a geometric mean of the two, unless the turbulent `share` is given.
    """
    sticking = partial(_sticking, duct, FrictionMethod(correlation, share))
    if duct.slip is None:
        return sticking(speed)
    shearing, stress = shared(speed, duct.slip, sticking)
    if duct.solved is None:
        return stress
    # What the sum of the two speeds misses of the laminar solution fades through the transition.
    laminar = shared(speed, duct.slip, lambda own: duct.curve.at(own)[0])[1]
    weight = 1 - min(max(turbulence(duct, shearing), 0), 1) if shearing else 1
    return float(stress * (duct.solved.at(speed)[0] / laminar) ** weight)


def _sticking(duct: Conduit, method: FrictionMethod, speed: float) -> float:
    """Return the stress of `stress_at`, were there no slip."""
    correlation, share = method
    laminar = duct.curve.at(speed)[0]
    own = min(turbulence(duct, speed), 1.0)
    share = share if share is not None and 0 < own < 1 else own
    if share <= 0:
        return laminar
    still = duct.for_correlations()
    least = min(laminar, MOST_EVENING * still.curve.at(speed)[0])
    return float(laminar * (max(correlation(still, speed), least) / laminar) ** share)


def variants(regimes: Sequence[str]) -> list[list[FrictionMethod]]:
    """Return the choices that span the range, each with a method for each of these ducts.

    Turbulence's onset is unsure, so it may come all at once, at either end of the transition.
    """
    shares = (None, 0.0, 1.0) if TRANSITIONAL in regimes else (None,)
    usual = CORRELATIONS if set(regimes) - {LAMINAR} else CORRELATIONS[:1]
    return [
        [FrictionMethod(correlation, share if own == TRANSITIONAL else None) for own in regimes]
        for correlation in usual
        for share in shares
    ]


def _roughened(smooth: float, duct: Conduit) -> float:
    """Return 1/√f of a rough wall from that of a smooth one, as Colebrook (1939) joins them."""
    if not duct.roughness or smooth <= 0:
        return smooth
    return -4 * math.log10(10 ** (-smooth / 4) + duct.roughness / (3.7 * duct.diameter))
