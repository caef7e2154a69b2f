"""Families of small maps from many fields. Each makes a map and a start from a generator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from accel.spaces import Array
from accel.testing.examples import Map
from accel.testing.maps import orthogonal

Family = Callable[[Generator], tuple[Map, Any]]


def _size(rng: Generator, most: int = 60) -> int:
    """Return a size that is as often a few unknowns as many."""
    return round(float(np.exp(rng.uniform(np.log(2), np.log(most)))))


def symmetric(rng: Generator) -> tuple[Map, Any]:
    """An affine map with real modes, the slowest of which loses 0.3% to 30% in a step."""
    q = orthogonal(rng, size := _size(rng))
    a = q * (1 - np.geomspace(10 ** rng.uniform(-2.5, -0.5), 1.6, size)) @ q.T
    b = rng.normal(size=size)
    return lambda x: a @ x + b, np.zeros(size)


def spiral(rng: Generator) -> tuple[Map, Any]:
    """An affine map that turns as it contracts, in axes of unequal length."""
    size = _size(rng, 20)
    lengths = 3 ** rng.uniform(-1, 1, size)
    a = (np.eye(size) + orthogonal(rng, size)) / 2 * rng.uniform(0.9, 0.99)
    a, b = lengths[:, None] * a / lengths, rng.normal(size=size)
    return lambda x: a @ x + b, np.zeros(size)


def heated_rod(rng: Generator) -> tuple[Map, Any]:
    """Jacobi's iteration for steady heat conduction."""
    size = _size(rng, 40)
    source = rng.uniform(0, 16, size) / (size + 1) ** 2
    return lambda u: (np.r_[0, u[:-1]] + np.r_[u[1:], 0] + source) / 2, np.zeros(size)


def transport(rng: Generator) -> tuple[Map, Any]:
    """Upwind steps towards a steady flow, in which news travels one cell in each step."""
    size, courant, kept = _size(rng, 300), min(rng.uniform(0.5, 1.4), 1), rng.choice([1, 0.99])
    return lambda u: u + courant * (np.r_[1, kept * u[:-1]] - u), np.zeros(size)


def network(rng: Generator) -> tuple[Map, Any]:
    """The equilibrium of a recurrent layer."""
    size = _size(rng)
    a, b = rng.normal(size=(size, size)), rng.normal(size=size) / 3
    a *= rng.uniform(0.5, 0.97) / np.abs(np.linalg.eigvals(a)).max()
    return lambda x: (x + np.tanh(a @ x + b)) / 2, np.zeros(size)


def value_iteration(rng: Generator) -> tuple[Map, Any]:
    """Bellman's equation of a Markov decision process."""
    size, discount = _size(rng), 1 - 10 ** rng.uniform(-2, -1)
    target, reward = rng.integers(size, size=(size, 4, 2)), rng.normal(size=(size, 4))
    return lambda v: (reward + discount * v[target].mean(axis=2)).max(axis=1), np.zeros(size)


def pagerank(rng: Generator) -> tuple[Map, Any]:
    """The ranks of pages that link mostly to their neighbours."""
    size, follow = _size(rng) + 2, rng.uniform(0.85, 0.99)
    pages, links = np.arange(size).repeat(2), np.zeros((size, size))
    np.add.at(links, ((pages + rng.integers(-2, 4, 2 * size)) % size, pages), 0.5)
    return lambda x: follow * links @ x + (1 - follow) / size, np.full(size, 1 / size)


def lasso(rng: Generator) -> tuple[Map, Any]:
    """Proximal gradient steps, which set many coefficients to zero."""
    size = _size(rng, 40)
    a, b = rng.normal(size=(size + 5, size)) + 0.3, rng.normal(size=size + 5)
    step, penalty = 1 / np.linalg.norm(a, 2) ** 2, 0.2 * np.abs(a.T @ b).max()

    def g(x: Array) -> Any:
        y = x - step * a.T @ (a @ x - b)
        return np.sign(y) * np.maximum(np.abs(y) - step * penalty, 0)

    return g, np.zeros(size)


def obstacle(rng: Generator) -> tuple[Map, Any]:
    """Projected Jacobi for a string over a bump."""
    t = np.linspace(-1, 1, _size(rng, 40) + 3)
    bump = 0.5 - 2 * (t - rng.uniform(-0.4, 0.4)) ** 2
    return lambda u: np.maximum(bump, (np.r_[0, u[:-1]] + np.r_[u[1:], 0]) / 2), 0 * t


def logistic_regression(rng: Generator) -> tuple[Map, Any]:
    """Gradient descent, with a ridge."""
    size = _size(rng, 20)
    a = rng.normal(size=(60, size)) * np.geomspace(1, 0.2, size)
    labels = rng.random(60) < special.expit(a @ rng.normal(size=size))
    step = 3 / np.linalg.norm(a, 2) ** 2
    return lambda x: x - step * (a.T @ (special.expit(a @ x) - labels) + 0.3 * x), np.zeros(size)


def growth(rng: Generator) -> tuple[Map, Any]:
    """Beverton and Holt's populations, each with a fixed point at zero that repels."""
    size = _size(rng, 12) - 1
    half = 1 - 10 ** rng.uniform(-2, -0.5, size)
    return lambda n: n / (n + half), 10 ** rng.uniform(-2, 0.5, size)


def green_function(rng: Generator) -> tuple[Map, Any]:
    """Of the Bethe lattice at some energies. Each has a second root, which repels."""
    size = _size(rng, 12) - 1
    z = rng.uniform(-2.5, 2.5, size) + 1j * 10 ** rng.uniform(-1.5, -0.5)
    return lambda green: 1 / (z - green), np.zeros(size, complex)


def radiative_transfer(rng: Generator) -> tuple[Map, Any]:
    """Chandrasekhar's H-equation, which has a second solution near its first."""
    size = _size(rng)
    mu = (np.arange(size) + 0.5) / size
    kernel = (1 - 10 ** rng.uniform(-4, -1)) / 2 / size * mu[:, None] / (mu[:, None] + mu)
    return lambda h: 1 / (1 - kernel @ h), np.ones(size)


def square_roots(rng: Generator) -> tuple[Map, Any]:
    """Heron's method, which is Newton's, from far away."""
    squares = 10 ** rng.uniform(-2, 4, _size(rng, 20) - 1)
    return lambda x: (x + squares / x) / 2, np.ones_like(squares)


def magnet(rng: Generator) -> tuple[Map, Any]:
    """The mean field of a ring of spins below its critical temperature, from near the saddle."""
    size, coupling = _size(rng, 30), rng.uniform(1.05, 2)

    def g(m: Array) -> Any:
        return np.tanh(coupling * (np.roll(m, 1) + m + np.roll(m, -1)) / 3)

    return g, rng.uniform(0, 1, size) * 10 ** rng.uniform(-4, -1)


def market_shares(rng: Generator) -> tuple[Map, Any]:
    """The contraction of Berry, Levinsohn and Pakes."""
    size = _size(rng, 30)
    tastes = rng.uniform(0.5, 2) * rng.normal(size=(20, 2)) @ rng.normal(size=(2, size))

    def log_shares(utility: Array) -> Any:
        odds = np.exp(utility + tastes)
        return np.log((odds / (1 + odds.sum(axis=1, keepdims=True))).mean(axis=0))

    observed = log_shares(rng.normal(size=size) - 1)
    return lambda utility: utility + observed - log_shares(utility), np.zeros(size)


def orbits(rng: Generator) -> tuple[Map, Any]:
    """Kepler's equation at several times, for an eccentric orbit."""
    anomalies, eccentricity = rng.uniform(0.01, 3, _size(rng) - 1), rng.uniform(0.5, 0.99)
    return lambda e: anomalies + eccentricity * np.sin(e), anomalies


def raking(rng: Generator) -> tuple[Map, Any]:
    """Iterative proportional fitting of a table. Every table with the right sums is fixed."""
    size = rng.integers(2, 6)
    rows, columns = 100 * rng.dirichlet(np.full(size, 4), 2)

    def g(table: Array) -> Any:
        table = table * (rows / table.sum(axis=1))[:, None]
        return table * columns / table.sum(axis=0)

    return g, 10 ** rng.uniform(-0.5, 0.5, (size, size)) + 10 * np.eye(size)


def epidemic(rng: Generator) -> tuple[Map, Any]:
    """The SIR model. Every state with no infected is fixed."""
    spread, recovery = rng.uniform(0.2, 0.5), rng.uniform(0.08, 0.15)

    def g(x: Array) -> Any:
        infections, recoveries = spread * x[0] * x[1], recovery * x[1]
        return x + np.array([-infections, infections - recoveries, recoveries])

    return g, np.array([0.99, 0.01, 0])


def matrix_scaling(rng: Generator) -> tuple[Map, Any]:
    """Sinkhorn's iteration. Every multiple of a solution is one."""
    t = np.linspace(0, 1, _size(rng) + 5)
    a, b = (special.softmax(-(((t - rng.uniform(0.2, 0.8)) / 0.3) ** 2)) for _ in range(2))
    kernel = np.exp(-((t[:, None] - t) ** 2) / 10 ** rng.uniform(-2, -1))
    return lambda u: a / (kernel @ (b / (kernel @ u))), np.ones_like(t)


ISOLATED: tuple[Family, ...] = (
    symmetric, spiral, heated_rod, transport, network, value_iteration, pagerank, lasso, obstacle,
    logistic_regression, growth, green_function, radiative_transfer, square_roots, magnet,
    market_shares, orbits,
)  # fmt: skip
CONTINUA: tuple[Family, ...] = (raking, epidemic, matrix_scaling)
