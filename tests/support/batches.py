"""Batches of small problems. Each function returns a `Batch`."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Batch(NamedTuple):
    """A map of all members, their starts and their arguments. The map also takes `xp=jax.numpy`."""

    g: Callable
    x0: np.ndarray
    args: tuple

    def member(self, index):
        """Return one member's own map and start."""
        args = [arg[index : index + 1] for arg in self.args]
        return lambda x: self.g(np.asarray(x)[None], *args)[0], self.x0[index]


def colebrook(count=10_000):
    """1/√f of a rough pipe in turbulent flow."""
    rng = np.random.default_rng(0)

    def g(x, reynolds, roughness, xp=np):
        return -2 * xp.log10(roughness / 3.7 + 2.51 * x / reynolds)

    args = 10 ** rng.uniform(3.6, 8, count), 10 ** rng.uniform(-6, -1.5, count)
    return Batch(g, np.full(count, 7.0), args)


def kepler(count=10_000):
    """The eccentric anomaly of an orbit."""
    rng = np.random.default_rng(1)
    mean, eccentricity = rng.uniform(0, 2 * np.pi, count), rng.uniform(0, 0.95, count)
    return Batch(lambda x, m, e, xp=np: m + e * xp.sin(x), mean.copy(), (mean, eccentricity))


def markets(count=94, products=24, people=20):
    """Berry's contraction for the mean utilities, in markets of the size of Nevo's."""
    rng = np.random.default_rng(2)
    traits, tastes = rng.normal(size=(count, products, 4)), rng.normal(size=(count, 4, people))
    liking = np.exp(traits * [1.5, 1, 0.7, 0.5] @ tastes)

    return markets_with(_log_shares(rng.normal(-4.5, 1, (count, products)), liking, np), liking)


def _log_shares(delta, liking, xp):
    odds = xp.exp(delta)[:, :, None] * liking
    return xp.log((odds / (1 + odds.sum(axis=1, keepdims=True))).mean(axis=2))


def markets_with(seen, liking):
    """The same for these logarithms of shares, and each person's factor for each product."""

    def g(delta, seen, liking, xp=np):
        return delta + seen - _log_shares(delta, liking, xp)

    return Batch(g, seen - np.log1p(-np.exp(seen).sum(axis=1, keepdims=True)), (seen, liking))


# Methane, propane, n-pentane and n-decane: critical temperature (K) and pressure (bar), and ω
_CRITICAL = np.array(
    [[190.6, 369.8, 469.7, 617.7], [46.0, 42.5, 33.7, 21.1], [0.011, 0.152, 0.252, 0.492]]
)


def _repeated(count, step, value, xp):
    if xp is np:
        return functools.reduce(lambda own, _: step(own), range(count), value)
    import jax

    return jax.lax.fori_loop(0, count, lambda _, own: step(own), value)


def _log_fugacities(shares, root_a, b, is_liquid, xp):
    """By Peng and Robinson's equation, whose root Newton's method finds from either side."""
    mix_root, mix_b = ((shares * own).sum(axis=1, keepdims=True) for own in (root_a, b))
    a, z = mix_root**2, 1.01 * mix_b if is_liquid else 1 + mix_b
    c2, c1, c0 = mix_b - 1, a - 3 * mix_b**2 - 2 * mix_b, mix_b * (mix_b**2 + mix_b - a)
    z = _repeated(
        12, lambda z: z - (((z + c2) * z + c1) * z + c0) / ((3 * z + 2 * c2) * z + c1), z, xp
    )
    ratio = xp.log((z + (1 + 2**0.5) * mix_b) / (z + (1 - 2**0.5) * mix_b)) / (8**0.5 * mix_b)
    return b / mix_b * (z - 1) - xp.log(z - mix_b) - a * (2 * root_a / mix_root - b / mix_b) * ratio


def flashes(count=1000):
    """Successive substitution for ln K of an oil and its gas. K = 1 is a false solution."""
    rng, (critical, at_critical, omega) = np.random.default_rng(3), _CRITICAL
    feed = rng.dirichlet([30, 6, 6, 8], count)
    t, p = (
        rng.uniform(300, 420, (count, 1)) / critical,
        rng.uniform(20, 150, (count, 1)) / at_critical,
    )
    alpha = 1 + (0.37464 + 1.54226 * omega - 0.26992 * omega**2) * (1 - np.sqrt(t))

    def g(log_k, feed, root_a, b, xp=np):
        k = xp.exp(log_k) - 1
        low, high = -1 / k.max(axis=1, keepdims=True), -1 / k.min(axis=1, keepdims=True)

        def newton(vapour):  # For Rachford and Rice's equation, with its two poles taken out
            terms = k / (1 + vapour * k)
            value, slope = ((feed * own).sum(axis=1, keepdims=True) for own in (terms, -(terms**2)))
            poles = 1 / (vapour - low) - 1 / (high - vapour)
            following = vapour - value / (slope + value * poles)
            return xp.clip(following, (9 * low + vapour) / 10, (9 * high + vapour) / 10)

        liquid = feed / (1 + _repeated(10, newton, (low + high) / 2, xp) * k)
        gas = liquid * (k + 1)
        return _log_fugacities(liquid, root_a, b, True, xp) - _log_fugacities(
            gas, root_a, b, False, xp
        )

    wilson = 5.373 * (1 + omega) * (1 - 1 / t) - np.log(p)
    return Batch(g, wilson, (feed, np.sqrt(0.45724 * p) / t * alpha, 0.0778 * p / t))


BATCHES = {"Colebrook": colebrook, "Kepler": kepler, "markets": markets, "flashes": flashes}
