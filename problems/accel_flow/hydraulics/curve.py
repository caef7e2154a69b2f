"""A duct's laminar flow curve: the mean wall stress τ against the mean speed V."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from accel.toolkit import Array
from accel_flow.model.rheology import Law, stresses, yield_stress

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# A rule on [0, 1] that crowds towards 0, where a law has its fractional powers
_SHARES, _SHARE_WEIGHTS = ((_NODES + 1) / 2) ** 4, 2 * ((_NODES + 1) / 2) ** 3 * _WEIGHTS
# A thinning fluid has a turbulent flow's stress only at rates far beyond any real one.
_WALL_RATES = np.r_[np.geomspace(1e-9, 1e10, 720), np.geomspace(1e10, 1e40, 200)[1:]]
_RINGS, _LEAST_INDEX = 200, 1e-4
_WIDEST = 100.0  # In the logarithm, how far a root is looked for
_FAR_BELOW = 5.0  # Likewise, from the slowest point


class LaminarCurve:
    """Cubic in the logarithms between known points, and a power law beyond them.

    `indices` are the slopes n′ = d ln τ/d ln V, which Metzner and Reed (1955) call the flow index.
    Below the slowest point, the power law is that of the stress above the `onset`. Its power is at
    most the second of the `powers`, and far below at least the first. The onset is None if a
    turning wall has broken the yield stress. τ then becomes proportional to V, and odd in it.
    """

    def __init__(
        self, speeds: Array, stresses: Array, indices: Array, onset: float | None = 0.0,
        is_exact: bool = False, powers: tuple[float, float] = (0.0, 1.0),
    ) -> None:  # fmt: skip
        order = np.argsort(speeds)
        self._x, self._y = np.log(speeds[order]).tolist(), np.log(stresses[order]).tolist()
        self._slopes, self._is_exact = indices[order].tolist(), is_exact
        self._is_broken, self._least_power = onset is None, powers[0]
        # The share of the slowest point's stress that is above the onset
        excess = 1 - (onset or 0.0) / math.exp(self._y[0])
        self._excess = min(max(excess, self._slopes[0] / powers[1]), 1.0)

    def at(self, speed: float) -> tuple[float, float]:
        """Return τ and n′."""
        x, xs, ys, slopes = math.log(speed), self._x, self._y, self._slopes
        k = bisect.bisect(xs, x)
        if k == 0 and self._is_broken:
            ratio, index = math.exp(x - xs[0]), min(max(slopes[0], _LEAST_INDEX), 1.0)
            square = index + (1 - index) * ratio**2
            return math.exp(ys[0]) * ratio / math.sqrt(square), index / square
        if k == 0:
            way, power = x - xs[0], slopes[0] / self._excess
            more = max(self._least_power - power, 0.0) * (way < -_FAR_BELOW)
            above = self._excess * math.exp(power * way + more * (way + _FAR_BELOW))
            share = above + (1 - self._excess)
            return math.exp(ys[0]) * share, (power + more) * above / share
        if k == len(xs):
            return math.exp(ys[-1] + slopes[-1] * (x - xs[-1])), slopes[-1]
        width, (first, last) = xs[k] - xs[k - 1], slopes[k - 1 : k + 1]
        t, mean = (x - xs[k - 1]) / width, (ys[k] - ys[k - 1]) / width
        square, cube = 3 * mean - 2 * first - last, first + last - 2 * mean
        stress = math.exp(ys[k - 1] + width * t * (first + t * (square + t * cube)))
        # Solved points may be from different meshes, so over a short way their slopes are surer.
        trust = 1.0 if self._is_exact else min(width, 1.0) ** 2
        slope = first + t * (2 * square + 3 * t * cube)
        return stress, trust * slope + (1 - trust) * (first + t * (last - first))


def pipe_curve(law: Law, diameter: float) -> LaminarCurve:
    """Return the curve of a round pipe without slip, by Rabinowitsch's and Mooney's relation."""
    apparent = apparent_rates(law, _WALL_RATES)
    indices = apparent / (4 * _WALL_RATES - 3 * apparent)
    return LaminarCurve(apparent * diameter / 8, stresses(law, _WALL_RATES), indices, is_exact=True)


def apparent_rates(law: Law, wall_rates: Array) -> Array:
    """Return 8V/D of a pipe with these shear rates at its wall."""
    at_wall, inside = _excess(law, wall_rates)[:, None], _excess(law, np.outer(wall_rates, _SHARES))
    wall, own = yield_stress(law) + at_wall, yield_stress(law) + inside
    # 1 − (τ/τ_w)³, written so that it does not cancel near the yield stress
    lack = (at_wall - inside) / wall * (1 + own / wall + (own / wall) ** 2)
    return np.asarray(4 / 3 * wall_rates * (lack @ _SHARE_WEIGHTS))


def pipe_power(law: Law, apparent_rate: float) -> tuple[Array, Array]:
    """Return the shear rates in a pipe with this 8V/D, and in proportion the power at each."""
    wall = root(lambda own: apparent_rates(law, np.array([own]))[0] - apparent_rate, apparent_rate)
    edges = np.linspace(0, wall, _RINGS + 1)
    rates = (edges[1:] + edges[:-1]) / 2
    # The radius is in proportion to the stress.
    widths = np.diff(_excess(law, edges[1:]), prepend=0)
    return rates, rates * stresses(law, rates) ** 2 * widths


def wall_state(law: Law, rate: float) -> tuple[float, float]:
    """Return the stress at a shear rate, and the mean of the stresses up to that rate."""
    values = yield_stress(law) + _excess(law, rate * np.append(_SHARES, 1))
    return float(values[-1]), float(values[:-1] @ _SHARE_WEIGHTS)


def root(rising: Callable[[float], float], guess: float) -> float:
    """Return the positive number at which a rising function is 0, or raise an ArithmeticError."""
    from scipy.optimize import brentq  # Slow to import

    def in_logarithms(x: float) -> float:
        return rising(guess * math.exp(x))

    if not (first := in_logarithms(0)):
        return guess
    near, far = 0.0, -math.copysign(0.25, first)
    while in_logarithms(far) * first > 0:
        near, far = far, far + math.copysign(min(abs(far), 2), far)
        if abs(far) > _WIDEST:
            raise ArithmeticError("no flow rate gives this loss of pressure")
    return guess * math.exp(brentq(in_logarithms, near, far, xtol=1e-13))


def _excess(law: Law, rates: Array) -> Array:
    return np.asarray(law.excess_viscosity(rates) * rates)
