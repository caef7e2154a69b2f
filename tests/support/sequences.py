"""Sequences of related fixed-point problems.

Each is a generator that yields `(g, x0, atol)`, and is sent the solution. The start is always the
solution before. Those in `HELD_OUT` were written after the constants of `accel.Memory` were fixed.
"""

import functools

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import expit, logsumexp

from accel_classic import Bratu, ElasticTube


def followed(sequence, solve):
    """Return the answers of `solve(g, x0, atol)` along a sequence."""
    answers = []
    try:
        problem = next(sequence)
        while True:
            answers.append(solve(*problem))
            problem = sequence.send(answers[-1])
    except StopIteration:
        return answers


def along(make, parameters, x, atol):
    for parameter in parameters:
        x = yield make(parameter), x, atol


def search_path(start, end, count, seed):
    """Return parameters as an optimizer tries them: ever shorter steps, with some that miss."""
    rng, gap = np.random.default_rng(seed), np.subtract(start, end)
    return [end + 0.85**k * gap * (1 + 0.3 * rng.normal(size=len(gap))) for k in range(count)]


def tube(stiffness, time_step=0.01, steps=50):
    model = ElasticTube(stiffness=stiffness, time_step=time_step)
    x, state = model.initial_guess(), None
    for _ in range(steps):
        x = yield functools.partial(model, before=state), x, 1e-8 / stiffness**2
        state = model.advance(x, state)


def market_fit(products=25, people=200):
    """Berry's contraction in one market, along a search for the spread of tastes."""
    rng = np.random.default_rng(1)
    traits, tastes = rng.normal(size=(products, 3)), rng.normal(size=(3, people))

    def log_shares(delta, spread):
        odds = np.exp(delta[:, None] + traits * spread @ tastes)
        return np.log((odds / (1 + odds.sum(axis=0))).mean(axis=1))

    truth = np.array([1.5, 1.0, 0.5])
    seen = log_shares(rng.normal(-2.5, 1, products), truth)

    def make(spread):
        return lambda delta: delta + seen - log_shares(delta, spread)

    return along(make, search_path([0.5, 0.5, 1.2], truth, 40, 2), seen, 1e-11)


def bus_engine_fit(states=90, discount=0.995):
    """Rust's expected values, along a search for the costs of replacing and of running."""
    miles = np.arange(states)
    later = np.minimum(miles[:, None] + np.arange(3), states - 1)

    def make(costs):
        def g(value):
            keep = discount * value - 1e-3 * costs[1] * miles
            return np.logaddexp(keep, keep[0] - costs[0])[later] @ [0.35, 0.6, 0.05]

        return g

    return along(make, search_path([7, 4], np.array([10, 2.5]), 25, 3), np.zeros(states), 1e-9)


def bratu_path():
    def make(strength):
        return Bratu(cells=24, strength=strength)

    return along(make, np.linspace(1, 6.75, 40), np.zeros((23, 23)), 1e-9)


def moving_front(cells=100, steps=50):
    """Implicit steps of Fisher's equation, with the reaction lagged."""
    bands = np.array([[-4.0], [9], [-4]]) * np.ones(cells)
    bands[1, [0, -1]] = 5
    u = expit(10.0 - np.arange(cells)) + 1e-6
    for _ in range(steps):

        def g(v, before=u):
            return solve_banded((1, 1), bands, before + 0.5 * v * (1 - v), check_finite=False)

        u = yield g, u, 1e-9


def lasso_path(rows=80, columns=60):
    """Proximal gradient steps, as the penalty falls."""
    rng = np.random.default_rng(4)
    design = rng.normal(size=(rows, columns)) + 0.3 * rng.normal(size=(rows, 1))
    data = design[:, :8] @ rng.normal(size=8) + 0.5 * rng.normal(size=rows)
    step, most = np.linalg.norm(design, 2) ** -2, np.abs(design.T @ data).max()

    def make(penalty):
        def g(x):
            moved = x + step * design.T @ (data - design @ x)
            return np.sign(moved) * np.maximum(np.abs(moved) - step * penalty, 0)

        return g

    return along(make, most * np.geomspace(0.9, 0.02, 40), np.zeros(columns), 1e-9)


def unrelated(size=40, count=40, seed=5):
    """Networks that share nothing but their size."""
    rng = np.random.default_rng(seed)

    def make(_):
        rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
        matrix = rotation * rng.uniform(-0.5, 1, size) @ rotation.T * rng.uniform(0.5, 0.99)
        bias = 10 ** rng.uniform(-1.5, 0) * rng.normal(size=size)
        return lambda x: np.tanh(matrix @ x + bias)

    return along(make, range(count), np.zeros(size), 1e-9)


TUNING = {
    "elastic tube, mild": functools.partial(tube, 100),
    "elastic tube, stiff": functools.partial(tube, 10),
    "market fit": market_fit,
    "bus engine fit": bus_engine_fit,
    "Bratu path": bratu_path,
    "moving front": moving_front,
    "Lasso path": lasso_path,
}


def pitchfork(seed):
    """A slightly biased mode that loses its stability on the way, among others that drift."""
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 5, 8, 20, 40]))
    frame = np.linalg.qr(rng.normal(size=(size, size)))[0]
    frame += rng.choice([0, 0.3]) * rng.normal(size=(size, size)) / np.sqrt(size)
    inverse, factors = np.linalg.inv(frame), rng.uniform(-0.5, 0.95, size - 1)
    bias, drift = rng.choice([-1, 1]) * 10 ** rng.uniform(-5, -2), rng.normal(size=size - 1)
    bend, centre = 0.3 * rng.normal(size=size - 1), rng.normal(size=size) * rng.integers(2)

    def make(gain):
        def g(x):
            lead, *rest = frame @ (x - centre)
            valley = bend * lead**2 + drift * np.sin(gain)
            rest = valley + factors * (rest - valley)
            return centre + inverse @ np.r_[np.tanh(gain * lead + bias), rest]

        return g

    gains = np.linspace(rng.uniform(0.3, 0.8), rng.uniform(1.2, 2), rng.integers(4, 16))
    return along(make, gains[np.abs(gains - 1) > 0.01], centre, 1e-10)


def radiating_plate(cells=24, steps=40):
    """Implicit steps of heat conduction under a circling torch, by Jacobi's sweeps."""
    y, x = np.mgrid[:cells, :cells] / cells - 0.5
    temperature = np.ones((cells, cells))
    for step in range(steps):
        torch = np.exp(
            -40 * ((x - 0.3 * np.cos(step / 15)) ** 2 + (y - 0.3 * np.sin(step / 15)) ** 2)
        )

        def g(t, source=temperature + 0.5 * torch):
            edged = np.pad(t, 1, mode="edge")
            around = edged[2:, 1:-1] + edged[:-2, 1:-1] + edged[1:-1, 2:] + edged[1:-1, :-2]
            return (source + 5 * around + 0.05) / (21 + 0.05 * t**3)

        temperature = yield g, temperature, 1e-8


def vibrating_chain(sites=30):
    """The self-consistent charges of a Hubbard chain, along its molecular dynamics."""
    rng = np.random.default_rng(6)
    levels, phases, rates = rng.normal(size=sites), *rng.uniform(0.5, 6, (2, sites - 1))

    def make(time):
        hopping = np.diag(1 + 0.1 * np.sin(rates * time + phases), 1)

        def g(charges):
            energies, orbitals = np.linalg.eigh(np.diag(levels + 4 * charges) - hopping - hopping.T)
            return orbitals**2 @ expit((2 - energies) / 0.1)

        return g

    return along(make, 0.05 * np.arange(40), np.full(sites, 0.5), 1e-9)


def moving_cloud(points=50):
    """Sinkhorn's potential, as one cloud of points drifts towards another. One entry is pinned."""
    rng = np.random.default_rng(7)
    source, target, drift = rng.random((3, points, 2))

    def make(time):
        cost = ((source + time * (drift - 0.5))[:, None] - target) ** 2
        cost = cost.sum(axis=2) / 0.02

        def g(f):
            f = -logsumexp(-logsumexp(f[:, None] - cost, axis=0) - cost, axis=1)
            return f - f[0]

        return g

    return along(make, 0.004 * np.arange(40), np.zeros(points), 1e-9)


def savings_fit(wealths=60):
    """The value of saving with a smoothed choice, along a search for two tastes."""
    wealth, incomes = np.linspace(0, 6, wealths), np.array([[0.5], [1.5]])
    spent = np.maximum((1.02 * wealth + incomes)[..., None] - wealth, 1e-3)

    def make(tastes):
        utility = (spent ** (1 - tastes[0]) - 1) / (1 - tastes[0])

        def g(value):
            expected = tastes[1] * np.array([[0.8, 0.2], [0.2, 0.8]]) @ value
            return 0.1 * logsumexp((utility + expected[:, None]) / 0.1, axis=2)

        return g

    path = search_path([1.5, 0.93], np.array([2.5, 0.96]), 30, 8)
    return along(make, path, np.zeros((2, wealths)), 1e-9)


HELD_OUT = {
    "radiating plate": radiating_plate,
    "vibrating chain": vibrating_chain,
    "moving cloud": moving_cloud,
    "savings fit": savings_fit,
}
