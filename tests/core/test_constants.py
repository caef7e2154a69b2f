"""Entries that g only hands on bring no rounding, however large they are."""

import warnings

import numpy as np
import pytest

import accel

SPINS = 12


def mean_field(seed, constant, strength=2.0):
    """A damped map with saddles, behind as many constants as it has unknowns; and its start."""
    rng = np.random.default_rng(seed)
    couplings, field = rng.normal(size=(SPINS, SPINS)) / SPINS**0.5, rng.normal(0, 0.05, SPINS)

    def g(x):
        constants, spins = x[..., :SPINS], x[..., SPINS:]
        pull = np.tanh(strength * (spins @ (couplings + couplings.T) / 2 + field))
        return np.concatenate([constants, (spins + pull) / 2], axis=-1)

    return g, np.r_[constant * np.linspace(1, 2, SPINS), np.zeros(SPINS)]


def looped(g, x):
    for _ in range(1500):
        x = g(x)
    return x[SPINS:]


@pytest.mark.parametrize("seed", range(8))
def test_a_large_constant_hides_no_saddle(seed):
    g, start = mean_field(seed, 1e13)
    result, expected = accel.solve(g, start), looped(g, start)
    assert result.x[SPINS:] == pytest.approx(expected, abs=1e-5)
    assert result.error < 1e-5
    assert accel.solve_batch(g, start[None]).x[0, SPINS:] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_constant_hides_no_saddle_from_a_memory(seed):
    memory = accel.Memory()
    for strength in np.linspace(0.5, 2, 4):
        g, start = mean_field(seed, 1e13, strength)
        found = accel.solve(g, start, memory=memory).x[SPINS:]
        assert found == pytest.approx(looped(g, start), abs=1e-4)


def test_a_large_constant_does_not_hide_that_a_point_repels():
    def repels(seed, constant):
        with warnings.catch_warnings(action="ignore"):
            problem = mean_field(seed, constant)
            return accel.solve(
                *problem, accelerator=accel.Anderson(), raise_on_failure=False
            ).repels

    usual = [repels(seed, 1) for seed in range(8)]
    assert any(usual)
    assert [repels(seed, 1e13) for seed in range(8)] == usual


def chain(rng, size):
    moves = rng.dirichlet(np.full(size, 0.05), size) + 1e-5
    return 0.9 * np.eye(size) + 0.1 * moves / moves.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(("kind", "constant"), [(np.float32, 101325.0), (np.float64, 1.7e18)])
def test_a_large_constant_does_not_change_the_total_of_a_chain(kind, constant):
    for rng in map(np.random.default_rng, range(40)):
        moves = chain(rng, size := rng.integers(7, 30))
        start = {"p": rng.dirichlet(np.ones(size)).astype(kind), "constant": constant}
        found = accel.solve(lambda d, m=moves: d | {"p": (d["p"] @ m).astype(kind)}, start).x
        assert found["p"].sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:x may be off", "ignore:This fixed point is not isolated")
@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize(("kind", "size"), [(np.float32, 2e7), (np.float64, 6e23)])
def test_a_large_unknown_does_not_change_the_total_of_a_chain(kind, size, coupling):
    """In the seeds from 472 on, the norm is due to change just as the map is asked about 2x."""

    def g(x, moves):
        return np.r_[0.7 * x[0] + 0.3 * size * (1 + coupling * x[1]), x[1:] @ moves].astype(kind)

    for rng in map(np.random.default_rng, [*range(22), 472, 610, 669]):
        moves = chain(rng, count := rng.integers(7, 30))
        start = np.r_[size / 2, rng.dirichlet(np.ones(count))].astype(kind)
        found = accel.solve(g, start, args=(moves,), raise_on_failure=False).x
        assert found[1:].sum() == pytest.approx(1, abs=5e-3)


def test_a_constant_beside_few_unknowns_is_no_continuum():
    result = accel.solve(lambda d: d | {"x": np.cos(d["k"] * d["x"])}, {"x": 0.5, "k": 1.0})
    assert (result.x["x"], result.notices) == (pytest.approx(0.7390851332), ())
    assert result.error < 1e-8
