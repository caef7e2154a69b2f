"""accel as a SNES type, and the manual's page on DOLFINx on two ranks."""

import re

import numpy as np
import pytest
from scipy import optimize

import accel
from support import families
from support.processes import ROOT, python

pytestmark = pytest.mark.dolfinx


def solved(function, start, rhs=None, prepare=None, **options):
    from accel.petsc import PETSc

    snes, database, seen = PETSc.SNES().create(PETSc.COMM_SELF), PETSc.Options("own_"), []
    options = {"snes_type": "python", "snes_python_type": "accel.petsc.SNES"} | options
    for name, value in options.items():
        database[name] = value
    snes.setOptionsPrefix("own_")
    x = PETSc.Vec().createWithArray(np.array(start, float), comm=PETSc.COMM_SELF)
    snes.setFunction(lambda _, x, f: np.copyto(f.array_w, function(x.array_r)), x.duplicate())
    snes.setMonitor(lambda _, iteration, norm: seen.append((iteration, norm)))
    snes.setFromOptions()
    for name in options:
        del database[name]
    if prepare:
        prepare(snes)
    with np.errstate(all="ignore"):
        snes.solve(rhs and PETSc.Vec().createWithArray(np.array(rhs), comm=PETSc.COMM_SELF), x)
    return x.array.copy(), snes.getConvergedReason(), seen


def test_it_solves_with_a_right_hand_side_and_calls_the_monitors():
    x, reason, seen = solved(lambda x: x - np.cos(x) / 2, [0, 1], rhs=[0.1, 0.2], snes_rtol=1e-12)
    assert (reason > 0, x - np.cos(x) / 2) == (True, pytest.approx([0.1, 0.2]))
    assert [iteration for iteration, _ in seen] == list(range(len(seen)))


def test_the_strategy_and_the_limits_come_from_options():
    x, reason, _ = solved(lambda x: x - np.cos(x), [1], snes_accel="picard", snes_max_it=2)
    assert (reason, x) == (-5, pytest.approx([np.cos(np.cos(1))]))


def test_a_residual_that_is_not_finite_is_petscs_reason():
    assert solved(np.log, [-1.0])[1] == -4


def bounded(lower, upper):
    from accel.petsc import PETSc

    sides = (PETSc.Vec().createWithArray(side, comm=PETSc.COMM_SELF) for side in (lower, upper))
    return lambda snes: snes.setVariableBounds(*sides)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("strategy", ["auto", "anderson"])
def test_with_bounds_it_finds_the_constrained_minimum_and_never_leaves_them(seed, strategy):
    rng = np.random.default_rng(seed)
    matrix, target = np.eye(8) + 0.1 * rng.standard_normal((8, 8)), 2 * rng.standard_normal(8)
    lower, upper = np.where(rng.random(8) < 0.7, 0, -np.inf), np.ones(8)

    def gradient(x):
        assert ((lower <= x) & (x <= upper)).all()
        return matrix.T @ (matrix @ x - target) / 2

    x, reason, _ = solved(gradient, [3] * 8, prepare=bounded(lower, upper), snes_accel=strategy)
    expected = optimize.lsq_linear(matrix, target, (lower, upper), "bvls").x
    assert (reason > 0, x) == (True, pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize(("size", "scale"), [(1e8, 1e-9), (1, 1e9), (1e-6, 1e3)])
def test_with_bounds_the_tolerance_is_relative_whatever_the_scale_of_f(size, scale):
    x, reason, _ = solved(
        lambda x: scale * ((x / size) ** 2 - [4, 400]), [size, size],
        prepare=bounded(np.zeros(2), np.full(2, 10.0 * size)),
        npc_snes_type="vinewtonrsls", npc_snes_max_it=1, npc_snes_fd=True, npc_snes_atol=0,
    )  # fmt: skip
    assert (reason > 0, x / size) == (True, pytest.approx([2, 10]))


RICHARDSON = {
    "npc_snes_type": "nrichardson", "npc_snes_max_it": 1, "npc_snes_linesearch_type": "basic",
    "npc_snes_linesearch_damping": 0.5,
}  # fmt: skip


@pytest.mark.parametrize(
    "options",
    [{}, {"snes_max_it": 50}, {"snes_max_it": 1}, {"snes_max_funcs": 2}, RICHARDSON,
     RICHARDSON | {"snes_npc_side": "left"}],
)  # fmt: skip
def test_it_agrees_with_petscs_anderson_on_limits_hooks_and_the_first_step(options):
    def outcome(kind):
        found = {}

        def update(snes, iteration):
            if iteration < 2:
                found[f"update {iteration}"] = snes.getSolutionUpdate().array_r.sum() * iteration

        def prepare(snes):
            snes.setUpdate(update)
            found.update(max_it=snes.getTolerances()[3], max_funcs=snes.getMaxFunctionEvaluations())

        x, reason, seen = solved(
            lambda x: x - np.cos(x) / 2, [0, 1, 3], prepare=prepare, snes_type=kind, **options
        )
        return found | {"x": x.sum(), "reason": reason, "first": seen[0][1], "second": seen[1][1]}

    assert outcome("python") == pytest.approx(outcome("anderson"), rel=1e-6)


def test_short_steps_of_a_small_residual_do_not_pass_for_convergence():
    matrix = 2 * np.eye(24) - np.eye(24, k=1) - np.eye(24, k=-1)
    x, reason, _ = solved(lambda x: 1e-6 * (matrix @ x + 0.01), np.zeros(24), snes_max_it=2000)
    assert reason < 0 or x == pytest.approx(np.linalg.solve(matrix, np.full(24, -0.01)), rel=1e-3)


def test_an_update_hook_may_move_x():
    def prepare(snes):
        snes.setUpdate(lambda snes, iteration: iteration or snes.getSolution().set(-2))

    x, reason, _ = solved(lambda x: x - np.tanh(2 * x), [2], prepare=prepare)
    assert (reason > 0, x) == (True, pytest.approx([-0.957504]))


def test_it_keeps_entries_positive_as_the_default_of_solve_does():
    seen = []

    def variances(x):
        seen.append(x.min())
        return x - np.sqrt(x) * [0.1, 0.01, 1]

    x, reason, _ = solved(variances, [50, 80, 1e-3], snes_rtol=1e-12)
    assert (reason > 0, x) == (True, pytest.approx([0.01, 1e-4, 1]))
    assert min(seen) > 0


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", [families.double_wells, families.competing_species])
def test_it_ends_where_solve_does_and_not_on_a_saddle(family, seed):
    g, x0, _ = family(seed)
    x, reason, _ = solved(lambda x: x - g(x), x0, snes_rtol=1e-10, snes_stol=0)
    assert (reason > 0, x) == (True, pytest.approx(accel.solve(g, x0).x, abs=1e-5))
    assert families.growth(g, x) < 1e-6


@pytest.mark.parametrize("strategy", ["auto", "anderson"])
def test_a_solution_that_repels_is_named_and_the_probes_leave_no_trace(strategy):
    kept = []
    with pytest.warns(UserWarning, match="repels"):
        x, reason, seen = solved(
            lambda x: 1 - x, [0.0, 3.0], prepare=kept.append,
            snes_accel=strategy, snes_divergence_tolerance=1e100,
        )  # fmt: skip
    assert (reason > 0, x, kept[0].getPythonContext().repels) == (True, pytest.approx([1, 1]), True)
    assert kept[0].getFunction()[0].norm() == seen[-1][1]


def test_it_steps_back_from_a_point_where_the_function_is_not_finite():
    seen = []
    x, reason, _ = solved(lambda x: seen.append(x[0]) or -9 * np.log(-x), [-9], snes_rtol=1e-12)
    assert max(seen) > 0
    assert (reason > 0, x) == (True, pytest.approx([-1]))


@pytest.mark.ranks
def test_the_page_on_dolfinx_runs_on_two_ranks():
    page = (ROOT / "docs" / "dolfinx.md").read_text("utf-8")
    script = "".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    python("-m", "mpi4py", "-c", script, ranks=2)


def test_a_memory_spares_iterations_in_later_solves():
    counts, rates = [], np.linspace(0.05, 1, 20)

    def earlier_solves(snes):
        snes.setMonitor(lambda _, iteration, norm: counts.append(iteration))
        x, rhs = snes.getFunction()[0].duplicate(), snes.getFunction()[0].duplicate()
        for load in np.linspace(0.01, 0.02, 5):
            x.set(0), rhs.set(load)
            snes.solve(rhs, x)

    def function(x):
        return rates * (x + x**3 / 10)

    totals = []
    for has_memory in (False, True):
        x, reason, _ = solved(
            function, [0] * 20, [0.022] * 20, earlier_solves, snes_accel_memory=has_memory
        )
        assert (reason > 0, function(x)) == (True, pytest.approx(0.022))
        totals.append(counts[-1])
    assert totals[1] < 0.6 * totals[0]
