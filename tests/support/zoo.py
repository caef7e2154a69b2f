"""The families of the zoo beside the bundled ones. HELD_OUT played no part in any tuning."""

import numpy as np

from accel.testing.families import CONTINUA, ISOLATED
from support import families


def seeded(make, isolated=True):
    def family(rng):
        return make(int(rng.integers(2000, 2**31)))[:2]

    family.__name__, family.isolated = make.__name__, isolated
    return family


def geometric_median(rng):
    """Weiszfeld's iteration."""
    points = rng.standard_t(3, size=(40, size := rng.integers(2, 12))) * np.geomspace(1, 0.1, size)

    def g(x):
        weights = 1 / np.sqrt(((points - x) ** 2).sum(1) + 1e-6)
        return weights @ points / weights.sum()

    return g, 3 * rng.normal(size=size)


def riccati(rng):
    """The cost of a linear regulator. Its other solutions are indefinite, and repel."""
    size = rng.integers(1, 6)
    a, b = rng.normal(size=(size, size)), rng.normal(size=(size, 2))
    a *= rng.uniform(0.8, 1.15) / np.abs(np.linalg.eigvals(a)).max()

    def g(p):
        gain = np.linalg.solve(10 * np.eye(2) + b.T @ p @ b, b.T @ p @ a)
        p = 0.1 * np.eye(size) + a.T @ p @ (a - b @ gain)
        return (p + p.T) / 2

    return g, np.zeros((size, size))


def loss_network(rng):
    """Erlang's reduced-load equations, for the chance that each link is full."""
    links = rng.integers(3, 25)
    routes, loads = rng.random((2 * links, links)) < 2 / links, rng.uniform(1, 4, 2 * links)

    def g(blocked):
        passing = loads * np.where(routes, 1 - blocked, 1).prod(1)
        offered, full = passing @ routes / (1 - blocked), np.ones(links)
        for lines in range(1, 9):
            full = offered * full / (lines + offered * full)
        return (blocked + full) / 2

    return g, np.zeros(links)


def oligopoly(rng):
    """Firms adjust their outputs towards Cournot's best replies, and the dearest close."""
    costs = rng.uniform(0, 5, rng.integers(2, 20))
    return (
        lambda q: q + (np.maximum((10 - costs - q.sum() + q) / 2, 0) - q) / len(q),
        rng.uniform(0, 3, len(costs)),
    )


def deconvolution(rng):
    """Richardson and Lucy's iteration, in which an entry at zero stays there."""
    t = np.arange(rng.integers(3, 25))
    blur = np.exp(-np.abs(t[:, None] - t) / rng.uniform(0.4, 1))
    blur /= blur.sum(0)
    seen = blur @ rng.uniform(0.5, 5, len(t))
    return lambda x: x * (blur.T @ (seen / (blur @ x))), np.ones(len(t))


TUNING = (
    *ISOLATED,
    *map(seeded, [
        families.power_iteration, families.spin_glass, families.double_wells,
        families.competing_species, families.fuzzy_clusters, families.hills,
    ]),
    *CONTINUA,
)  # fmt: skip
HELD_OUT = (geometric_median, riccati, loss_network, oligopoly, deconvolution)
