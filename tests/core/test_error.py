"""`result.error` says how far off x may be, and `verify` measures it."""

import json
import math
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import accel
from accel_classic import Bratu
from support import suite
from support.processes import python
from support.strategies import EVERY


def slow(size, gap, seed=0):
    """A linear map with one slow mode, its start and its solution."""
    g, x0 = suite.linear(1 - np.geomspace(gap, 1, size), seed)
    matrix = np.array([g(unit) - g(x0) for unit in np.eye(size)]).T
    return g, x0, np.linalg.solve(np.eye(size) - matrix, g(x0))


@pytest.mark.parametrize("name", EVERY)
def test_the_history_gives_the_error_within_a_factor_and_at_no_cost(name):
    g, x0, solution = slow(30, 0.02)
    result = accel.solve(g, x0, accelerator=EVERY[name], rtol=1e-5, max_evaluations=5000)
    assert 0.3 < result.error / np.linalg.norm(result.x - solution) < 30
    assert not any("checked" in event for step in result.history for event in step.events)


@pytest.mark.parametrize("start", [1e-8, 1e-15, 1e-30])
def test_growth_from_a_tiny_start_is_not_taken_for_a_slow_mode(start):
    result = accel.solve(lambda n: 3 * n / (1 + n), np.full(9, start), accelerator=accel.Picard())
    assert (result.error < 1e-12, result.notices) == (True, ())


@pytest.mark.parametrize("name", ["auto", "picard"])
@pytest.mark.parametrize("size", [1, 30, 200])
@pytest.mark.parametrize("seed", range(3))
def test_a_second_fixed_point_at_zero_is_not_taken_for_a_slow_mode(name, size, seed):
    rng = np.random.default_rng(seed)
    powers, answer = (
        rng.uniform(0.3, 0.9, size),
        10 ** rng.uniform(-6, -3) * rng.uniform(1, 3, size),
    )
    result = accel.solve(
        lambda x: answer * np.abs(x / answer) ** powers, np.ones(size), accelerator=EVERY[name]
    )
    assert np.linalg.norm(result.x - answer) / 5 <= result.error < 1e-3 * np.linalg.norm(answer)


def test_a_run_that_never_moves_has_no_basis_for_an_error():
    assert accel.solve(lambda x: x / 2, np.zeros(9)).error is None


@pytest.mark.parametrize("name", ["auto", "anderson", "picard"])
@pytest.mark.parametrize("size", [1, 4, 40])
def test_verify_measures_the_error(name, size):
    g, x0, solution = slow(size, 0.01, seed=size)
    result = accel.solve(
        lambda x: g(x) + 1e-3 * np.sin(x - solution) ** 2, x0,
        accelerator=EVERY[name], rtol=1e-6, verify=True, max_evaluations=5000,
    )  # fmt: skip
    assert result.error == pytest.approx(np.linalg.norm(result.x - solution), rel=0.1, abs=1e-11)
    assert (result.repels, result.notices) == (False, ())


def test_verify_takes_about_one_more_solve():
    plain, verified = (accel.solve(*suite.jacobi(), verify=verify) for verify in (False, True))
    assert verified.residuals[: plain.evaluations] == plain.residuals
    assert verified.evaluations <= 2.5 * plain.evaluations


@pytest.mark.parametrize(("size", "verify"), [(2, False), (6, False), (50, True)])
@pytest.mark.parametrize("gap", [1e-7, 1e-8])
def test_a_mode_too_slow_for_the_residual_gets_a_notice(size, verify, gap):
    rates = np.r_[1 - gap, np.full(size - 1, 0.5)]
    start = np.r_[0.8, np.full(size - 1, -9.0)]
    with pytest.warns(UserWarning, match="off by|too weakly"):
        result = accel.solve(lambda x: 1 + rates * (x - 1), start, verify=verify)
    assert result.error > 0.5 * np.linalg.norm(result.x - 1) > 0.05


def test_single_precision_that_stops_short_says_so():
    def g(u):  # A heated rod in kelvin, whose peak is 301
        padded = np.pad(u, 1, constant_values=300)
        return (padded[:-2] + padded[2:] + 8 / 101**2) / 2

    t = np.arange(1, 101) / 101
    with pytest.warns(UserWarning, match="off by .* higher precision"):
        result = accel.solve(g, np.full(100, 300, np.float32))
    assert 0.1 < result.error / np.linalg.norm(result.x - 300 - 4 * t * (1 - t)) < 10


def in_single(g, offset):
    """The same map of x + `offset`, rounded to single precision."""
    return lambda y: (g(y.astype(float) - offset) + offset).astype(np.float32)


SIZES = [(1, False), (4, False), (30, False), (1, True), (4, True)]


def alone_or_in_a_batch(g, x0, batched):
    if not batched:
        return accel.solve(g, x0)
    return accel.solve_batch(lambda rows: np.array([g(row) for row in rows]), x0[None])


@pytest.mark.parametrize(("size", "batched"), SIZES)
@pytest.mark.parametrize("offset", [10, 273, 5000])
def test_a_slow_map_whose_first_step_is_lost_in_single_precision_says_so(offset, size, batched):
    x0 = np.full(size, offset, np.float32)
    way = 2e4 * float(np.spacing(x0[0]))  # So each step is two units in the last place.
    with pytest.warns(UserWarning, match="off by|too weakly"):
        alone_or_in_a_batch(in_single(lambda x: x + 1e-4 * (way - x), offset), x0, batched)


@pytest.mark.parametrize(("size", "batched"), SIZES)
@pytest.mark.parametrize("offset", [10, 100, 273])
def test_a_start_within_single_precision_of_a_saddle_says_so(offset, size, batched):
    def magnet(m):
        return np.tanh(1.5 * (np.roll(m, 1) + m + np.roll(m, -1)) / 3)

    ulps = np.random.default_rng(size).integers(2, 5, size)
    x0 = (offset + ulps * np.spacing(np.float32(offset))).astype(np.float32)
    with pytest.warns(UserWarning, match="repels|too weakly"):
        alone_or_in_a_batch(in_single(magnet, offset), x0, batched)


@pytest.mark.parametrize("size", [1, 4, 30])
@pytest.mark.parametrize("rate", [0.5, 0.99])
def test_a_start_at_the_solution_in_single_precision_gets_its_error_and_no_notice(size, rate):
    x0 = np.full(size, 300 + 2 / (1 - rate) * np.spacing(np.float32(300)), np.float32)
    result = accel.solve(in_single(lambda x: rate * x, 300), x0)
    assert result.notices == ()
    assert result.error == pytest.approx(np.linalg.norm(result.x - 300), rel=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_inside_a_map_of_single_precision_raises_no_alarm(seed):
    matrix = (np.random.default_rng(seed).normal(size=(50, 50)) / 9).astype(np.float32)
    cold = accel.solve(lambda x: matrix @ x + 1, np.zeros(50, np.float32), verify=True)
    warm = accel.solve(lambda x: matrix @ x + 1, cold.x)
    assert (cold.notices, warm.notices, warm.evaluations < 20) == ((), (), True)


def raking(table):
    table = table * ([150, 80, 38] / table.sum(1))[:, None]
    return table * [38, 80, 150] / table.sum(0)


CONTINUA = {
    "raking": (raking, [[90.0, 9, 1], [9, 50, 9], [1, 9, 90]]),
    "epidemic": (
        lambda z: z + z[1] * np.array([-0.3 * z[0], 0.3 * z[0] - 0.1, 0.1]),
        [0.99, 0.01, 0],
    ),
    "doubling": (lambda z: np.array([z[0] ** 2, z[1] * (1 + z[0] ** 2)]), [0.99, 1]),
    "shortest paths": (lambda d: np.minimum(d, np.r_[0, 1 + d[:-1]]), [1e4] * 50),
    "Sinkhorn in logarithms": suite.sinkhorn(),
}


@pytest.mark.parametrize("name", CONTINUA)
def test_verify_notices_a_continuum(name):
    g, x0 = CONTINUA[name]
    with pytest.warns(UserWarning, match="not isolated"):
        assert accel.solve(g, np.array(x0), verify=True).error == math.inf


@pytest.mark.filterwarnings("ignore:This fixed point is not isolated")
@pytest.mark.parametrize("size", [30, 200])
def test_verify_notices_a_continuum_among_equal_rates(size):
    def error(seed):
        rng, half = np.random.default_rng(seed), size // 2
        table = rng.normal(size=(half, half))

        def backfit(x):  # Any number may pass from all rows to all columns.
            rows = (table - x[half:]).mean(axis=1)
            return np.r_[rows, (table - rows[:, None]).mean(axis=0)]

        return accel.solve(backfit, rng.normal(size=size), verify=True).error

    assert [seed for seed in range(60) if error(seed) != math.inf] == []


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize("small", [0, 1e-4])
def test_an_entry_near_zero_raises_no_alarm_in_single_precision(small, verify):
    for rng in map(np.random.default_rng, range(10)):
        modes, solution = np.linalg.qr(rng.normal(size=(4, 4)))[0], np.r_[small, 1 + rng.random(3)]
        matrix = modes * np.linspace(0, 0.9, 4) @ modes.T
        args = np.float32(matrix), np.float32(solution - matrix @ solution)
        result = accel.solve(lambda x, a, b: a @ x + b, np.ones(4, "f"), args=args, verify=verify)
        assert (result.notices, result.error < 1e-3) == ((), True)


def beside_slow_modes(seed, kind, nulls):
    """Return a map and a start, with `nulls` free directions and others nearly as slow."""
    rng = np.random.default_rng(seed)
    size = rng.choice([5, 6, 10, 20])
    rates, slow = rng.uniform(0.1, 1, size), slice(nulls, nulls + rng.integers(1, 3))
    rates[:nulls] = 0
    rates[slow] *= 10 * math.sqrt(np.finfo(kind).eps)
    modes = np.linalg.qr(rng.normal(size=(size, size)))[0] if seed % 2 else np.eye(size)
    centre, coupling = rng.uniform(1, 4, size), rng.normal(0, 0.3, nulls) * (seed % 3 > 0)

    def g(x):
        y = (x - centre) @ modes
        w = -rates * y
        w[:nulls] = coupling * y[-1] * (1 + np.sin(y[:nulls]))
        return (x + modes @ w).astype(kind)

    way = rng.normal(0, 0.3, size)
    way[slow] = 0
    return g, (centre + modes @ way).astype(kind)


@pytest.mark.filterwarnings("ignore:This fixed point is not isolated")
@pytest.mark.parametrize("nulls", [1, 2])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_verify_notices_a_continuum_beside_modes_that_rounding_hides(kind, nulls):
    runs = (accel.solve(*beside_slow_modes(seed, kind, nulls), verify=True) for seed in range(100))
    assert [seed for seed, run in enumerate(runs) if run.error != math.inf] == []


@pytest.mark.parametrize("offset", [300, 5000, 8000])
def test_verify_notices_a_continuum_with_an_offset_in_single_precision(offset):
    g, x0 = CONTINUA["raking"]
    start = np.float32(offset) + np.array(x0, np.float32)
    with pytest.warns(UserWarning, match="not isolated"):
        assert accel.solve(in_single(g, offset), start, verify=True).error == math.inf


@pytest.mark.parametrize("offset", [30, 100, 273])
@pytest.mark.filterwarnings("ignore:x may be off")
def test_verify_finds_a_point_with_an_offset_isolated_in_single_precision(offset):
    half = np.linspace(0.8, 0.95, 5)
    start = np.full(5, offset + 1, np.float32)
    result = accel.solve(in_single(lambda n: n / (n + half), offset), start, verify=True)
    assert 0.1 < result.error / np.linalg.norm(result.x - offset - (1 - half)) < 10


@pytest.mark.parametrize("rate", [0.2, 0.5])
@pytest.mark.filterwarnings("ignore:x may be off")
def test_verify_sees_a_saddle_in_pascals_in_single_precision(rate):
    g = in_single(lambda p: p + rate * p * (1 - (p / 100) ** 2), 101325)
    with pytest.warns(UserWarning, match="repels"):
        assert accel.solve(g, np.full(1, 101325, np.float32), verify=True).repels


@pytest.mark.parametrize("name", ["anderson", "picard", "squarem"])
def test_verify_sees_a_saddle_in_whose_direction_the_run_never_moved(name):
    rates = np.r_[1.05, np.linspace(0, 0.9, 29)]
    settings = {"x0": np.r_[0, np.ones(29)] + 3, "accelerator": EVERY[name]}
    assert not accel.solve(lambda x: 3 + rates * (x - 3), **settings).repels
    with pytest.warns(UserWarning, match="repels"):
        assert accel.solve(lambda x: 3 + rates * (x - 3), verify=True, **settings).repels


def test_verify_works_in_any_units_and_keeps_the_signs_of_entries():
    units = np.geomspace(1e-9, 1e9, 12)
    limits = np.r_[0, np.ones(11)]

    def g(x):
        assert x.min() >= 0
        return units * (limits + (x / units - limits) / 2)

    result = accel.solve(g, 3 * units, verify=True)
    assert (result.error < 1e-6 * units.max(), result.notices) == (True, ())


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("rate", [1.2, 2, 3])
def test_no_budget_lets_a_run_end_on_a_saddle_without_a_word(rate, batched):
    solve, said = accel.solve_batch if batched else accel.solve, set()
    for budget in range(1, 80):
        with warnings.catch_warnings(action="ignore"):
            result = solve(
                lambda x: np.tanh([0.5, rate] * x), np.array([[1.0, 0]]),
                max_evaluations=budget, raise_on_failure=False,
            )  # fmt: skip
        if np.all(result.converged):
            (notice,) = result.notices
            said.add(re.search("repels|raise max_evaluations", notice)[0])
    assert said == {"repels", "raise max_evaluations"}


def test_verify_says_so_if_the_budget_is_too_small():
    needed = accel.solve(*suite.jacobi()).evaluations
    with pytest.warns(UserWarning, match="could not measure"):
        result = accel.solve(*suite.jacobi(), verify=True, max_evaluations=needed + 5)
    assert (result.converged, result.evaluations, result.error > 0) == (True, needed + 5, True)


@pytest.mark.parametrize("size", [3, 30])
@pytest.mark.parametrize("level", [1e-10, 1e-6])
def test_noise_is_not_taken_for_repulsion(size, level):
    for rng in map(np.random.default_rng, range(10)):
        result = accel.solve(
            lambda x, rng=rng: np.cos(x) + level * rng.normal(size=size), np.zeros(size),
            atol=100 * level, verify=size > 3,
        )  # fmt: skip
        assert (result.repels, result.error < math.inf) == (False, True)


@pytest.mark.ranks
def test_two_ranks_verify_together():
    script = """
from mpi4py import MPI
import numpy as np, accel
comm = MPI.COMM_WORLD
rates = np.array_split(np.linspace(0, 0.99, 41), 2)[comm.rank]
result = accel.solve(
    lambda x: rates * x + 1, 0 * rates, space=accel.Space(comm=comm), rtol=1e-5, verify=True
)
error = comm.allreduce(np.sum((result.x - 1 / (1 - rates)) ** 2)) ** 0.5
assert abs(result.error / error - 1) < 0.1
"""
    python("-m", "mpi4py", "-c", script, ranks=2)


@pytest.mark.parametrize("iteration", ["picard", "newton"])
def test_the_command_verifies_a_flow_and_reports_the_error(iteration, cli):
    words = f"solve bingham-cavity --cells 6 --epsilon 0.1 --engine skfem --iteration {iteration}"
    record = cli(f"{words} --rtol 1e-4 --verify --json").json
    assert (record["notices"], record["repels"]) == ([], False)
    assert record["residual"] / 3 < record["error"] < 30 * record["residual"]
    assert "iteration error" in cli(words).out.splitlines()[-1]


def test_a_problem_keeps_a_verify_flag_of_its_own(cli, monkeypatch):
    @dataclass(frozen=True)
    class Own(Bratu):
        verify: bool = False

    spec = accel.ProblemSpec("bratu", "With a flag of its own", Own)
    monkeypatch.setattr("accel.cli.problems._spec", lambda registry, name: spec)
    plain, flagged = (cli(f"solve bratu --cells 8 --json {flag}").json for flag in ("", "--verify"))
    assert (flagged["parameters"]["verify"], flagged["evaluations"]) == (True, plain["evaluations"])


def test_compare_says_when_the_strategies_end_at_different_points(cli, tmp_path):
    (tmp_path / "magnet.py").write_text("import numpy\ndef g(m): return numpy.tanh(2 * m)\n")
    words = f"compare {tmp_path}/magnet.py:g --x0"
    assert "2 different fixed points: picard, auto; anderson." in cli(f"{words} 0.1").out
    assert json.loads(cli(f"{words} 2 --json").out)["notices"] == []


def test_compare_tells_apart_the_points_of_a_continuum(cli, tmp_path):
    (tmp_path / "epidemic.py").write_text(
        "def g(x):\n    s, i, r = x\n    return [s - .3*s*i, .9*i + .3*s*i, r + .1*i]\n"
    )
    out = cli(f"compare {tmp_path}/epidemic.py:g --x0 .99,.01,0 -a auto -a anderson").out
    assert "converged, but the point is not isolated" in out
    assert "2 different fixed points" in out


@pytest.mark.parametrize("x0", [1e4, 1e10])
def test_a_probe_far_from_the_way_does_not_set_the_scale_of_the_error(x0):
    result = accel.solve(lambda x: (x + 2 / x) / 2, x0)
    assert 1 / 3 < result.error / abs(result.x - 2**0.5) < 3
