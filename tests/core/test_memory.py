"""A memory spares evaluations in a sequence, and changes no answer."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel
from accel.testing import contractions
from accel_classic import Bratu, PoissonMixture
from support import sequences
from support.families import plain_loop
from support.strategies import EVERY


def run(sequence, memory, **settings):
    """Return the answers, and the evaluations of all solves."""
    counts = []

    def solve(g, x0, atol):
        result = accel.solve(g, x0, rtol=0, atol=atol, memory=memory, **settings)
        counts.append(result.evaluations)
        return result.x

    return np.array(sequences.followed(sequence, solve)), sum(counts)


def drifting(time, size=12):
    """A slow contraction whose fixed point moves."""
    rates = np.linspace(0.3, 0.97, size)
    return lambda x: (
        rates * np.sin(x) / 2 + rates * x / 2 + 0.02 * np.cos(time / 9 + np.arange(size))
    )


def taught(**settings):
    """Return a memory of `drifting` up to the time 5, and the last answer."""
    memory, x = accel.Memory(), np.zeros(12)
    for time in range(6):
        x = accel.solve(drifting(time), x, memory=memory, **settings).x
    return memory, x


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda: sequences.tube(10, steps=30), 0.35),
        (sequences.vibrating_chain, 0.55),
        (sequences.lasso_path, 0.7),
        (sequences.unrelated, 1.05),
    ],
)
def test_it_spares_evaluations_and_gives_the_same_answers(make, most):
    (expected, warm), (found, remembering) = run(make(), None), run(make(), accel.Memory())
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()
    assert remembering <= most * warm


@pytest.mark.parametrize("name", EVERY)
def test_every_strategy_gains(name):
    def sequence():
        return sequences.along(drifting, range(12), np.zeros(12), 1e-9)

    expected, warm = run(sequence(), None, accelerator=EVERY[name])
    found, remembering = run(sequence(), accel.Memory(), accelerator=EVERY[name])
    assert found == pytest.approx(expected, abs=1e-6)
    assert remembering < 0.9 * warm


@pytest.mark.parametrize("seed", [*range(12), 63, 92, 174, 401, 427, 486])
def test_at_a_pitchfork_it_takes_the_plain_loops_branch(seed):
    memory = accel.Memory()

    def solve(g, x0, atol):
        x = accel.solve(g, x0, rtol=0, atol=atol, memory=memory).x
        assert x == pytest.approx(plain_loop(g, x0, rtol=1e-7)[0], abs=1e-3)
        return x

    assert len(sequences.followed(sequences.pitchfork(seed), solve)) > 2


@pytest.mark.parametrize("size", [1, 9])
def test_leaving_a_saddle_does_not_teach_the_way_into_it(size):
    memory = accel.Memory()
    for gain in np.linspace(1.1, 1.3, 8):
        factors = np.r_[gain, np.linspace(0.2, 0.8, size - 1)]
        x = accel.solve(lambda x, f=factors: np.tanh(f * x), np.full(size, 1e-3), memory=memory).x
        assert x[0] > 0.5


@given(contractions(), st.integers(0, 99))
def test_a_memory_of_any_other_map_leaves_the_answer_right(g, seed):
    memory, x0, rng = accel.Memory(), g.initial_guess(), np.random.default_rng(seed)
    factors = 1 - 10 ** rng.uniform(-4, 1, x0.shape)
    accel.solve(lambda x: factors * x + 1, x0, memory=memory, raise_on_failure=False)
    result = accel.solve(g, memory=memory)
    assert g.product.norm(result.x - g.solution) <= 1e-5 * g.product.norm(x0 - g.solution)


def test_a_run_that_gives_up_its_memory_goes_on_as_one_without():
    def edgy(x):
        if np.abs(x).max() > 1.5:
            raise ValueError("outside")
        return np.cos(x)

    memory, x0 = accel.Memory(), np.linspace(0, 0.1, 9)
    accel.solve(lambda x: 0.75 * x + 1 - x0, x0, memory=memory)
    result, alone = accel.solve(edgy, x0, memory=memory), accel.solve(edgy, x0)
    assert "started over without the memory: g failed" in result.history[1].events
    assert result.residuals[2:] == alone.residuals[1:]


def test_weights_may_change_and_a_state_may_have_parts():
    def parted(time):
        def g(x):
            value = drifting(time)(np.r_[x["u"], x["z"].real, x["z"].imag])
            return {"u": value[:4], "z": value[4:8] + 1j * value[8:]}

        return g

    memory, x, counts = accel.Memory(), {"u": np.zeros(4), "z": np.zeros(4, complex)}, []
    for time in range(10):
        space = accel.Space({"u": 10.0 ** (time % 3), "z": 1})
        result = accel.solve(parted(time), x, space=space, memory=memory)
        x, counts = result.x, [*counts, result.evaluations]
    assert x["u"] == pytest.approx(accel.solve(drifting(9), np.zeros(12)).x[:4])
    assert max(counts[-3:]) < 0.6 * counts[0]


def test_another_shape_is_refused_until_the_memory_is_cleared():
    memory = taught()[0]
    with pytest.raises(ValueError, match=r"shape \(12,\), and this x is float64 of shape \(3, 4\)"):
        accel.solve(np.cos, np.zeros((3, 4)), memory=memory)
    memory.clear()
    assert accel.solve(np.cos, np.zeros((3, 4)), memory=memory).converged
    with pytest.raises(TypeError, match=r"must be an accel\.Memory\(\)"):
        accel.solve(np.cos, 1.0, memory=accel.Memory)


def test_its_size_is_bounded():
    memory, sizes = accel.Memory(pairs=15), []
    for time in range(12):
        accel.solve(drifting(time, 400), np.zeros(400), memory=memory)
        sizes.append(len(pickle.dumps(memory)))
    assert max(sizes) == sizes[0] < 1.1 * 15 * 2 * 400 * 8


def test_a_copy_takes_the_same_steps_and_a_run_that_breaks_down_leaves_no_trace():
    memory, x = taught()
    twins = pickle.loads(pickle.dumps(memory)), copy.deepcopy(memory), copy.copy(memory)
    values = iter([x + 1, x + 3])
    accel.solve(lambda x: next(values, np.nan * x), x, memory=memory, raise_on_failure=False)
    first, *others = (accel.solve(drifting(6), x, memory=m).residuals for m in (memory, *twins))
    assert others == [first] * 3


@pytest.mark.parametrize("stop", [1, 2, 3, 5])
@pytest.mark.parametrize("accelerator", [accel.Auto(), accel.Anderson()])
def test_a_checkpoint_holds_the_memory(tmp_path, stop, accelerator):
    def interrupt(step, x):
        if step.evaluation == stop:
            raise KeyboardInterrupt

    (memory, x), path, new = taught(), tmp_path / "run.ckpt", accel.Memory()
    twin, own = copy.deepcopy(memory), {"accelerator": accelerator}
    with pytest.raises(accel.Interrupted):
        accel.solve(drifting(6), x, memory=memory, checkpoint=path, callback=interrupt, **own)
    with pytest.raises(ValueError, match="its memory= is given, not left out"):
        accel.solve(drifting(6), x, resume=path, **own)
    resumed = accel.solve(drifting(6), x, memory=new, resume=path, **own)
    assert resumed.residuals == accel.solve(drifting(6), x, memory=twin, **own).residuals
    first, second = (accel.solve(drifting(7), resumed.x, memory=m).residuals for m in (new, twin))
    assert first == second


def test_a_loop_of_ones_own_gains_and_may_run_past_convergence():
    memory, x, firsts = accel.Memory(), np.zeros(12), []
    for time in range(8):
        g, stepper, residuals = drifting(time), accel.Auto().start(memory=memory), []
        for _ in range(60):
            residuals.append(np.linalg.norm((gx := g(x)) - x))
            x = stepper.step(x, gx)
        firsts.append(np.argmax(np.array(residuals) < 1e-9))
        assert max(residuals[firsts[-1] :]) < 1e-8
    assert firsts[-1] < 0.6 * firsts[0]


def test_a_merit_never_rises():
    memory, x = accel.Memory(), None
    for extra in range(0, 60, 10):
        mixture, merits = PoissonMixture(counts=(162 + extra, 267, 271, 185, 111, 61, 27, 8)), []

        def note(step, x, mixture=mixture, merits=merits):
            merits.append(mixture.merit(x))

        result = accel.solve(mixture, x, memory=memory, callback=note)
        x, aside = result.x, [("tested" in " ".join(step.events)) for step in result.history]
        taken = [own for own, is_test in zip(merits, [False, *aside], strict=False) if not is_test]
        assert max(taken) <= merits[0] + 1e-9 * abs(merits[0])


def test_the_error_allows_for_modes_that_only_the_memory_has_seen():
    memory = accel.Memory()

    def solve(g, x0, atol):
        result = accel.solve(g, x0, rtol=0, atol=100 * atol, memory=memory)
        exact = accel.solve(g, result.x, rtol=0, atol=atol / 100).x
        assert np.linalg.norm(result.x - exact) < 4 * result.error
        return exact

    assert len(sequences.followed(sequences.tube(10, steps=20), solve)) == 20


def test_a_sweep_gains_and_survives_a_change_of_shape(cli):
    words = "sweep elastic-tube --vary stiffness=10:12:5 --vary cells=40,50 --json"
    runs = [cli(words + flag).json["runs"] for flag in ("", " --memory")]
    cold, warm = (sum(run["evaluations"] for run in own) for own in runs)
    expected, found = ([run["quantities"]["maximum"] for run in own] for own in runs)
    assert (found, warm < 0.8 * cold) == (pytest.approx(expected, rel=1e-5), True)


@pytest.mark.parametrize("size", [9, 30])
def test_an_entry_that_g_has_begun_to_hold_stays_where_it_starts(size):
    def sweep(x, held):
        y = np.r_[x[0], (x[:-2] + x[2:]) / 2, x[-1]]
        y[held] = x[held]
        return y

    memory, x0 = accel.Memory(), np.r_[1.0, np.zeros(size - 1)]
    for _ in range(4):
        accel.solve(sweep, x0, args=([],), memory=memory)
    expected = np.r_[np.linspace(1, 0, 6), np.zeros(size - 6)]
    assert accel.solve(sweep, x0, args=([5],), memory=memory).x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("accelerator", [accel.Auto(), accel.Anderson()])
def test_a_memory_of_slow_maps_is_soon_left_aside_for_a_fast_one(accelerator):
    rng = np.random.default_rng(0)
    matrix, memory, own = (
        rng.normal(size=(20, 20)) / 10,
        accel.Memory(),
        {"accelerator": accelerator},
    )
    for kept in (0.97, 0.97, 0.97, 0.2):

        def g(x, kept=kept, bias=rng.normal(size=20)):  # noqa: B008  One for each map
            return kept * x + (1 - kept) * np.tanh(bias + matrix @ x)

        result = accel.solve(g, np.zeros(20), memory=memory, **own)
    assert result.evaluations <= accel.solve(g, np.zeros(20), **own).evaluations + 3


def test_a_damping_that_is_built_into_g_does_not_spoil_the_gain():
    def damped(strength):
        return lambda u: 0.9 * u + 0.1 * Bratu(12, strength)(u)

    def sequence():
        return sequences.along(damped, np.linspace(3, 6, 15), np.zeros((11, 11)), 1e-10)

    assert run(sequence(), accel.Memory())[1] < 0.8 * run(sequence(), None)[1]


@pytest.mark.parametrize(("size", "unequal"), [(8, 0), (8, 2), (20, 2), (300, 0)])
def test_a_total_that_every_map_conserves_does_not_drift(size, unequal):
    rng, memory = np.random.default_rng(size), accel.Memory()
    first, more = rng.random((2, size, size)) ** (size / 2) + 3 * np.eye(size)
    capacities, x = 1 + unequal * rng.random(size), np.ones(size)
    for share in np.linspace(0, 0.5, 100):
        moves = (first + share * more) / (first + share * more).sum(axis=0)
        moves *= capacities / capacities[:, None]
        x = accel.solve(lambda x, moves=moves: moves @ x, x, atol=1e-9, memory=memory).x
    assert capacities @ x == pytest.approx(capacities.sum(), rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_chain_keeps_its_total_from_any_start(seed):
    rng, memory, size = np.random.default_rng(seed), accel.Memory(), 30
    rates, trend = rng.dirichlet(np.full(size, 0.05), size) + 1e-5, rng.normal(size=(size, size))
    for time in range(8):
        moves = rates * np.exp(0.03 * time * trend)
        moves = 0.9 * np.eye(size) + 0.1 * moves / moves.sum(axis=1, keepdims=True)
        start = rng.dirichlet(np.ones(size))
        result = accel.solve(np.matmul, start, args=(moves,), atol=1e-10, memory=memory)
        assert result.x.sum() == pytest.approx(1, abs=1e-6)  # The noise of its shortest steps
