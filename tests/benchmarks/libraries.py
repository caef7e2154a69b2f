"""Iterations of other people's libraries, each as a map that calls the library for one step.

The libraries are in the `bench` extra. Each function yields `Task`s.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from support.batches import markets_with


class Task(NamedTuple):
    """A map and its start, the loss by which answers rank, and the library's own accelerator.

    `own(g, x0)` is a peer as in `support.peers`.
    """

    g: Callable
    x0: np.ndarray
    loss: Callable | None = None
    own: Callable | None = None


@contextlib.contextmanager
def quietly():
    """A library that is told to take one step warns that it has not converged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def mixture_em(starts=10):
    """scikit-learn's Gaussian mixture on iris, from random shares and from random data points."""
    from sklearn.datasets import load_iris
    from sklearn.mixture import GaussianMixture
    from sklearn.mixture._gaussian_mixture import _compute_precision_cholesky

    data = load_iris().data

    def task(init, seed):
        with quietly():
            model = GaussianMixture(3, init_params=init, random_state=seed, max_iter=1).fit(data)

        def parameters():
            return np.r_[model.weights_, model.means_.ravel(), model.covariances_.ravel()]

        def expectation(x):
            model.weights_, model.means_ = x[:3] / x[:3].sum(), x[3:15].reshape(3, 4)
            model.covariances_ = x[15:].reshape(3, 4, 4)
            model.precisions_cholesky_ = _compute_precision_cholesky(model.covariances_, "full")
            return model._e_step(data)

        def g(x):
            model._m_step(data, expectation(x)[1])
            return parameters()

        return Task(g, parameters(), lambda x: -expectation(x)[0])

    for seed in range(starts):
        yield task("random", seed)
        yield task("random_from_data", seed)


def nmf(starts=5):
    """scikit-learn's NMF of iris at rank 2, by coordinate descent and by multiplicative updates."""
    from sklearn import config_context
    from sklearn.datasets import load_iris
    from sklearn.decomposition import non_negative_factorization

    data = load_iris().data

    def task(solver, seed):
        def g(x):
            with quietly(), config_context(assume_finite=True, skip_parameter_validation=True):
                left, right, _ = non_negative_factorization(
                    data, x[:150].copy(), x[150:].T.copy(), 2,
                    init="custom", solver=solver, max_iter=1, tol=0,
                )  # fmt: skip
            return np.r_[left, right.T]

        x0 = abs(np.random.default_rng(seed).normal(size=(154, 2))) * np.sqrt(data.mean() / 2)
        return Task(g, x0, lambda x: np.linalg.norm(data - x[:150] @ x[150:].T))

    for seed in range(starts):
        yield task("cd", seed)
        yield task("mu", seed)


def cp_als(starts=5):
    """TensorLy's alternating least squares at ranks 2 and 3, for its tensor of serology data."""
    import tensorly
    from tensorly.datasets import load_covid19_serology
    from tensorly.decomposition import parafac

    tensor = np.asarray(load_covid19_serology().tensor)
    cuts = np.cumsum(tensor.shape)[:-1]

    def task(rank, seed):
        def model(x):
            return tensorly.cp_tensor.CPTensor((np.ones(rank), np.split(x.copy(), cuts)))

        def g(x):
            return np.vstack(parafac(tensor, rank, n_iter_max=1, init=model(x), tol=0).factors)

        x0 = np.random.default_rng(seed).random((sum(tensor.shape), rank))
        return Task(g, x0, lambda x: np.linalg.norm(tensor - model(x).to_tensor()))

    for seed in range(starts):
        yield task(2, seed)
        yield task(3, seed)


# Rounded from the estimates that PyBLP gives for Nevo's problem
SIGMA = np.diag([0.558, 3.31, -0.0058, 0.093])
PI = np.array(
    [[2.29, 0, 1.28, 0], [588.3, -30.2, 0, 11.05], [-0.385, 0, 0.052, 0], [0.748, 0, -1.35, 0]]
)


def nevos_problem():
    """Return PyBLP's problem of the demand for cereals."""
    import pandas
    import pyblp

    pyblp.options.verbose = False
    return pyblp.Problem(
        (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        ),
        pandas.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION),
        pyblp.Formulation("0 + income + income_squared + age + child"),
        pandas.read_csv(pyblp.data.NEVO_AGENTS_LOCATION),
    )


def nevos_markets():
    """Return the 94 markets at those estimates, as a batch. All people have the same weight."""
    problem = nevos_problem()
    products, people, count = problem.products, problem.agents, problem.T
    tastes = (people.nodes @ SIGMA.T + people.demographics @ PI.T).reshape(count, -1, 4)
    liking = np.exp(products.X2.reshape(count, -1, 4) @ tastes.swapaxes(1, 2))
    return markets_with(np.log(products.shares.reshape(count, -1)), liking)


def market_shares(every=4):
    """PyBLP's contraction in Nevo's cereal markets, at his estimates and at five times those."""
    import pyblp

    problem = nevos_problem()

    def squarem(g, x0):
        settings = {"atol": 1e-300, "max_evaluations": 10**6}
        pyblp.Iteration("squarem", settings)._iterate(x0, lambda x, *_: (g(x), None, None))

    tasks = []

    def capture(x0, contraction, callback):
        """Stand in for PyBLP's iteration, to be handed the contraction of each market."""
        tasks.append(Task(lambda x: contraction(x)[0], x0.copy(), own=squarem))
        return x0, True

    for factor in (1, 5):
        with quietly():
            problem.solve(
                factor * SIGMA, factor * PI, method="1s",
                optimization=pyblp.Optimization("return"), iteration=pyblp.Iteration(capture),
            )  # fmt: skip
        yield from tasks[: problem.T : every]
        tasks.clear()


MOLECULES = {
    "water": "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587",
    "stretched water": "O 0 0 0; H 0 1.4 1.1; H 0 -1.4 1.1",
    "nitrogen": "N 0 0 0; N 0 0 1.098",
    "carbon monoxide": "C 0 0 0; O 0 0 1.128",
    "lithium fluoride": "Li 0 0 0; F 0 0 1.564",
    "hydrogen chain": "; ".join(f"H 0 0 {1.2 * atom}" for atom in range(10)),
}


def self_consistent_field():
    """PySCF's Hartree–Fock and LDA, as a map on the Fock matrix in the 6-31G basis."""
    from pyscf import dft, gto, scf

    def task(atoms, method):
        field = method(gto.M(atom=atoms, basis="6-31g", verbose=0))
        core, overlap = field.get_hcore(), field.get_ovlp()
        latest = {}

        def density(fock):
            energies, orbitals = field.eig(fock, overlap)
            return np.asarray(field.make_rdm1(orbitals, field.get_occ(energies, orbitals)))

        def fock(density):
            latest["density"] = density
            return core + np.asarray(field.get_veff(dm=density))

        def diis(counted, x):
            """PySCF's loop, at one Fock matrix a step."""
            extrapolation = scf.diis.CDIIS(field)
            while True:
                built = counted(x).reshape(core.shape)
                x = extrapolation.update(overlap, latest["density"], built).ravel()

        x0 = fock(field.get_init_guess())
        return Task(lambda x: fock(density(x)), x0, lambda x: field.energy_tot(density(x)), diis)

    for atoms in MOLECULES.values():
        yield task(atoms, scf.RHF)
        yield task(atoms, dft.RKS)


def sinkhorn():
    """POT's Sinkhorn–Knopp step on the scaling u, between two bells, from its own start."""
    import ot

    points = np.linspace(0, 1, 100)[:, None]
    cost = ot.dist(points)

    def task(blur, centre):
        a, b = ot.datasets.make_1D_gauss(100, 20, 5), ot.datasets.make_1D_gauss(100, centre, 10)

        def step(u):
            warm = np.log(u), np.zeros(100)
            with quietly():
                return ot.sinkhorn(a, b, cost, blur, numItermax=1, warmstart=warm, log=True)

        def misfit(u):
            return abs(step(u)[0].sum(axis=0) - b).sum()

        return Task(lambda u: step(u)[1]["u"], np.full(100, 0.01), misfit)

    for blur in (0.03, 0.01, 0.003):
        for centre in (30, 45, 60):
            yield task(blur, centre)


LIBRARIES = {
    "scikit-learn mixture EM": mixture_em,
    "scikit-learn NMF": nmf,
    "TensorLy CP-ALS": cp_als,
    "PyBLP contraction": market_shares,
    "PySCF SCF": self_consistent_field,
    "POT Sinkhorn": sinkhorn,
}
