"""Varied fixed-point maps. `Auto` was tuned on TUNING; HELD_OUT played no part in that."""

import numpy as np
from scipy import linalg, sparse, special

import accel_flow
from accel_classic import Bratu, HEquation, PoissonMixture


def own(operator):
    return operator, operator.initial_guess()


def laplacian(n):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sparse.kronsum(line, line).tocsr()


def shrink(x, amount):
    return np.sign(x) * np.maximum(abs(x) - amount, 0)


def regression(seed, rows, columns):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(rows, columns)) / np.sqrt(rows)
    truth = rng.normal(size=columns) * (rng.random(columns) < 0.1)
    return a, a @ truth + 0.02 * rng.normal(size=rows)


def pagerank(seed=0, n=3000, alpha=0.99):
    rng = np.random.default_rng(seed)
    source = np.repeat(np.arange(n), 4)
    nearby = (source + rng.integers(-20, 21, len(source))) % n
    target = np.where(rng.random(len(source)) < 0.02, rng.integers(0, n, len(source)), nearby)
    links = sparse.csr_array((np.full(len(source), 0.25), (target, source)), shape=(n, n))
    return lambda x: alpha * (links @ x) + (1 - alpha) / n, np.full(n, 1 / n)


def proximal_lasso(seed=1):
    a, b = regression(seed, 100, 300)
    step = 1 / linalg.norm(a, 2) ** 2
    return lambda x: shrink(x - step * a.T @ (a @ x - b), 0.02 * step), np.zeros(300)


def value_iteration(seed=2, states=300, actions=8):
    rng = np.random.default_rng(seed)
    target = (np.arange(states)[:, None, None] + rng.integers(-5, 6, (states, actions, 3))) % states
    chance, reward = (
        rng.dirichlet(np.ones(3), (states, actions)),
        rng.normal(size=(states, actions)),
    )
    return lambda v: (reward + 0.99 * (chance * v[target]).sum(2)).max(1), np.zeros(states)


def self_consistent_field(seed=0, n=80, electrons=8):
    """A one-dimensional Hartree model at finite temperature, whose plain iteration sloshes."""
    x = np.linspace(-10, 10, n)
    h = x[1] - x[0]
    coulomb = 1 / np.hypot(x[:, None] - x, 1)
    nuclei = np.linspace(-7, 7, electrons) + np.random.default_rng(seed).normal(0, 0.2, electrons)
    external = -(1 / np.hypot(x[:, None] - nuclei, 1)).sum(1)

    def g(density):
        diagonal = 1 / h**2 + external + h * coulomb @ density
        levels, orbitals = linalg.eigh_tridiagonal(diagonal, np.full(n - 1, -0.5 / h**2))
        low, high = levels[0] - 5, levels[-1] + 5
        for _ in range(60):
            filling = special.expit(((middle := (low + high) / 2) - levels) / 0.05)
            low, high = (middle, high) if filling.sum() < electrons else (low, middle)
        return orbitals**2 @ filling / h

    return g, np.full(n, electrons / (n * h))


def non_contractive(seed=3, n=200):
    rng = np.random.default_rng(seed)
    q = linalg.qr(rng.normal(size=(n, n)))[0]
    a, b = q * np.linspace(-4, 0.9, n) @ q.T, rng.normal(size=n)
    return lambda x: a @ x + 0.05 * np.tanh(x) + b, np.zeros(n)


def obstacle(seed=0, n=24):
    """Projected Jacobi for a membrane over a bump."""
    a, t = laplacian(n), np.linspace(-1, 1, n)
    bump = (0.5 - 2 * ((t[:, None] - 0.1 * seed) ** 2 + t**2)).ravel()
    return lambda u: np.maximum(bump, u - a @ u / 4), np.zeros(n * n)


def jacobi(seed=0, n=32):
    a, b = laplacian(n), np.random.default_rng(seed).random(n * n)
    return lambda u: u + (b - a @ u) / 4, np.zeros(n * n)


def logistic_regression(seed=4):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(400, 60)) * np.geomspace(1, 0.05, 60)
    labels = rng.random(400) < special.expit(a @ rng.normal(size=60) * 2)
    step = 4 / linalg.norm(a, 2) ** 2
    return lambda x: x - step * (a.T @ (special.expit(a @ x) - labels) + 0.1 * x), np.zeros(60)


def cavity(tau_s, epsilon):
    return lambda: own(accel_flow.BinghamCavity(cells=32, tau_s=tau_s, epsilon=epsilon).operator())


def admm_lasso():
    a, b = regression(5, 150, 400)
    inverse = linalg.inv(a.T @ a + np.eye(400))

    def g(v):
        z = shrink(v, 0.01)
        return v + inverse @ (a.T @ b + 2 * z - v) - z

    return g, np.zeros(400)


def sinkhorn():
    rng = np.random.default_rng(6)
    cost = ((rng.random((100, 1, 2)) - rng.random((100, 2))) ** 2).sum(2) / 0.005
    return (
        lambda f: -special.logsumexp(-special.logsumexp(f[:, None] - cost, 0) - cost, 1),
        np.zeros(100),
    )


def gaussian_mixture():
    """EM for the means and weights of three overlapping Gaussians, without its likelihood."""
    rng = np.random.default_rng(7)
    data = rng.normal(rng.choice([-1.5, 0, 1.5], 2000, p=[0.3, 0.3, 0.4]))

    def g(x):
        shares = special.softmax(x[3:, None] - (data - x[:3, None]) ** 2 / 2, axis=0)
        return np.r_[shares @ data / shares.sum(1), np.log(shares.mean(1))]

    return g, np.r_[-2, 0.3, 2, np.log([1 / 3] * 3)]


def nonnegative_least_squares():
    rng = np.random.default_rng(8)
    a, b = rng.normal(size=(120, 100)) + 0.3, rng.normal(size=120) + 2
    step = 1 / linalg.norm(a, 2) ** 2
    return lambda x: np.maximum(x - step * a.T @ (a @ x - b), 0), np.zeros(100)


def market_shares():
    """The Berry–Levinsohn–Pakes contraction, with a small outside share."""
    rng = np.random.default_rng(9)
    tastes = 2 * rng.normal(size=(200, 3)) @ rng.normal(size=(3, 40))

    def log_shares(utility):
        chances = special.softmax(np.c_[np.zeros(200), utility + tastes], axis=1)
        return np.log(chances[:, 1:].mean(0))

    observed = log_shares(rng.normal(size=40) - 3)
    return lambda utility: utility + observed - log_shares(utility), np.zeros(40)


def tensor_factors():
    """Regularized alternating least squares for a tensor of rank 3 with collinear factors."""
    rng = np.random.default_rng(10)
    truth = rng.normal(size=(3, 15, 3)) + 1.5 * rng.normal(size=(3, 15, 1))
    tensor = np.einsum("ir,jr,kr->ijk", *truth) + 0.1 * rng.normal(size=(15, 15, 15))

    def g(factors):
        for mode in range(3):
            b, c = (factors[other] for other in range(3) if other != mode)
            right = np.einsum("ijk,jr,kr->ri", np.moveaxis(tensor, mode, 0), b, c)
            factors[mode] = np.linalg.solve((b.T @ b) * (c.T @ c) + np.eye(3), right).T
        return factors

    return g, rng.normal(size=(3, 15, 3))


def convection_diffusion():
    """Damped Jacobi for −Δu + 40·∂u/∂x + u³ = 50, upwinded."""
    n, h = 24, 1 / 25
    upwind = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n * n, n * n))
    a = laplacian(n) + 40 * h * upwind
    return lambda u: u - 0.8 * (a @ u + h * h * (u**3 - 50)) / a.diagonal(), np.zeros(n * n)


CAVITIES = {
    f"cavity τ_s={tau_s} ε={epsilon:g}": cavity(tau_s, epsilon)
    for tau_s, epsilon in [(2, 1e-4), (5, 1e-4), (5, 1e-8), (10, 1e-8)]
}
TUNING = {
    "H-equation ω=0.99": lambda: own(HEquation()),
    "H-equation ω=1": lambda: own(HEquation(omega=1.0)),
    "Bratu λ=3": lambda: own(Bratu(strength=3.0)),
    "Bratu λ=6.8": lambda: own(Bratu(strength=6.8)),
    "Poisson mixture EM": lambda: own(PoissonMixture()),
    "PageRank": pagerank,
    "proximal-gradient lasso": proximal_lasso,
    "value iteration": value_iteration,
    "self-consistent field": self_consistent_field,
    "non-contractive": non_contractive,
    "obstacle (non-smooth)": obstacle,
    "Jacobi": jacobi,
    "logistic regression": logistic_regression,
    **CAVITIES,
}
HELD_OUT = {
    "ADMM lasso": admm_lasso,
    "Sinkhorn": sinkhorn,
    "Gaussian mixture EM": gaussian_mixture,
    "non-negative least squares": nonnegative_least_squares,
    "market shares": market_shares,
    "tensor factors": tensor_factors,
    "convection–diffusion": convection_diffusion,
    "Bingham channel": lambda: own(accel_flow.BinghamChannel(cells=32, epsilon=1e-5).operator()),
}


def linear(eigenvalues, seed=0):
    rng = np.random.default_rng(seed)
    q = linalg.qr(rng.normal(size=(len(eigenvalues),) * 2))[0]
    a, b = q * eigenvalues @ q.T, rng.normal(size=len(eigenvalues))
    return lambda x: a @ x + b, np.zeros(len(b))


def rotation(seed=0, n=60):
    a = linalg.expm(np.triu(t := np.random.default_rng(seed).normal(size=(n, n))) - np.triu(t).T)
    return lambda x: 0.5 * (x + a @ x) + 1, np.zeros(n)


def network(seed, n, gain):
    rng = np.random.default_rng(seed)
    a, b = gain * rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=n)
    return lambda x: np.tanh(a @ x + b), np.zeros(n)


# Small maps on which the plain iteration is hopeless, or a careless safeguard would be.
AWKWARD = {
    "repelling line": lambda: (lambda x: 2 * x - 1, np.zeros(1)),
    "slow line": lambda: (lambda x: 0.999999 * x + 1, np.zeros(1)),
    "chaotic logistic map": lambda: (lambda x: 3.9 * x * (1 - x), np.full(1, 0.3)),
    "cubic": lambda: (lambda x: x**3 - 1, np.full(1, 1.5)),
    "Hénon map": lambda: (
        lambda x: np.array([1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]]),
        np.zeros(2),
    ),
    "all repelling": lambda: linear(np.linspace(1.5, 3, 50)),
    "saddle": lambda: linear(np.r_[np.linspace(-0.5, 0.8, 47), 1.2, 1.5, 2]),
    "weak saddle": lambda: linear(np.r_[np.linspace(0, 0.9, 49), 1.01]),
    "stiff": lambda: linear(1 - np.geomspace(10, 1000, 50)),
    "rotation": rotation,
    "small network": lambda: network(1, 8, 2.5),
    "large network": lambda: network(2, 100, 1.5),
    "long molecule": lambda: self_consistent_field(3, electrons=14),
}
