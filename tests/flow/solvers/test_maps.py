"""What the paper proves of the Bingham operator, and how the iterations behave."""

import dataclasses
import gc
import json
import re
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import accel
import accel_flow
from accel.testing import check_operator
from accel_flow import Bingham, BinghamCavity, Flow, Velocity
from accel_flow.engines.backend import LinearSolveError, Robustness
from accel_flow.engines.superlu import SuperLU
from accel_flow.meshes.grids import unit_box

few = settings(max_examples=15)
cases = given(st.floats(0.1, 20), st.sampled_from([1e-1, 1e-3, 1e-6]), st.integers(0, 999))


def stirred(yield_stress, epsilon):
    """Return Picard's map for a fluid between resting walls, with the norm ‖Du‖."""
    fluid, walls = Bingham(viscosity=1.5, yield_stress=yield_stress), {"default": Velocity((0, 0))}
    flow = Flow(unit_box((4, 4)), fluid, walls, body_force=("300*y", "-90*x*x"), epsilon=epsilon)
    return accel_flow.operator(flow, iteration="picard", norm="h1", engine="skfem")


def divergence_free(operator, rng):
    return operator(rng.normal(size=len(operator.initial_guess())) * 10 ** rng.uniform(-2, 1))


@few
@cases
def test_the_form_is_strongly_monotone(yield_stress, epsilon, seed):
    operator, rng = stirred(yield_stress, epsilon), np.random.default_rng(seed)
    u, v = divergence_free(operator, rng), divergence_free(operator, rng)
    slope = operator.merit_slope(v, u - v)  # t ↦ a(v + t(u − v), u − v) − (f, u − v)
    assert slope(1) - slope(0) >= 2 * 1.5 * operator.space().norm(u - v) ** 2 * (1 - 1e-8)


@few
@cases
def test_every_value_obeys_the_a_priori_bound(yield_stress, epsilon, seed):
    # The Newtonian solution has 2μ‖Du‖ equal to the dual norm of f.
    operator, newtonian = stirred(yield_stress, epsilon), stirred(0, 1)
    norm, u = operator.space().norm, divergence_free(operator, np.random.default_rng(seed))
    assert 0 < norm(u) <= norm(newtonian(newtonian.initial_guess()))


@few
@cases
def test_each_picard_step_lowers_the_energy(yield_stress, epsilon, seed):
    operator = stirred(yield_stress, epsilon)
    u, energies = divergence_free(operator, np.random.default_rng(seed)), []
    for _ in range(6):
        energies.append(operator.merit(u))
        u = operator(u)
    assert np.diff(energies).max() <= 1e-12 * np.abs(energies).max()
    assert energies[-1] < energies[0]


@few
@cases
def test_the_derivative_passes_taylors_test_with_order_two(yield_stress, epsilon, seed):
    operator, rng = stirred(yield_stress, max(epsilon, 1e-3)), np.random.default_rng(seed)
    u, h = rng.normal(size=(2, len(operator.initial_guess())))
    value, slope, norm = operator(u), operator.derivative(u, h), operator.space().norm
    errors = [norm(operator(u + t * h) - value - t * slope) for t in (1e-2, 1e-3, 1e-4, 1e-5)]
    *_, coarse, fine = (error for error in errors if error > 1e-9)  # G's own noise is 1e-11.
    assert np.log10(coarse / fine) == pytest.approx(2, abs=0.05)


def test_the_cavity_passes_the_published_checks(engine):
    check_operator(BinghamCavity(cells=6, epsilon=1e-2, engine=engine).operator())


def test_every_depth_and_iteration_reaches_one_solution():
    problem = BinghamCavity(cells=6, epsilon=1e-2)
    expected = accel.solve(
        dataclasses.replace(problem, iteration="newton").operator(), rtol=1e-12
    ).x
    operator = problem.operator()
    for accelerator in (*map(accel.Anderson, (0, 1, 5, 10)), accel.Auto()):
        x = accel.solve(operator, accelerator=accelerator, rtol=1e-11).x
        assert x == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("tau_s", [0.1, 10, 1000])
@pytest.mark.parametrize("epsilon", [1e-2, 1e-6, 1e-10])
def test_newton_needs_at_most_thirty_solves(engine, tau_s, epsilon):
    cells = {"skfem": 16, "dolfinx": 32}[engine]  # The finer mesh starts from the coarser.
    flow = BinghamCavity(cells=cells, tau_s=tau_s, epsilon=epsilon).flow()
    assert accel_flow.solve(flow, engine=engine).quantities["linear_solves"] <= 30


def test_the_guard_shortens_a_step_that_would_raise_the_energy():
    class Overshooting:
        __call__ = staticmethod(lambda x: -4 * x)
        merit_slope = staticmethod(lambda x, d: lambda t: (x + t * d) * d)

    guard = BinghamCavity(cells=2, iteration="newton").operator().accelerator()
    result = accel.solve(Overshooting(), 1.0, accelerator=guard)
    assert (result.history[1].damping, result.evaluations) == (pytest.approx(0.2), 3)


def test_shortcuts_are_options_and_keep_the_solution(engine):
    runs = []
    for on in (True, None):
        problem = BinghamCavity(
            cells=48, epsilon=0.3, engine=engine, coarse_start=on, reuse_factors=on
        )
        x = accel.solve(operator := problem.operator()).x
        runs.append((x, operator.quantities(x)))
    (quick, saved), (exact, spent) = runs
    assert saved["factorizations"] < saved["linear_solves"] / 2
    assert saved["coarse_linear_solves"] > 0
    assert (spent["factorizations"], spent["coarse_linear_solves"]) == (spent["linear_solves"], 0)
    assert quick == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("flag", "shown"), [("", "no"), ("--coarse-start", "yes")])
def test_compare_gives_every_strategy_one_map_and_names_its_shortcuts(cli, tmp_path, flag, shown):
    words = f"compare bingham-cavity --cells 48 --epsilon 1 {flag} -a anderson -a auto"
    done = cli(f"{words} --max-evaluations 2 --output", tmp_path)
    first, second = json.loads((tmp_path / "compare.json").read_text())["runs"]
    assert first["residuals"] == pytest.approx(second["residuals"], rel=1e-6)
    assert re.search(f"coarse start +{shown}", done.out)


@pytest.mark.parametrize("iteration", ["picard", "newton"])
@pytest.mark.parametrize("cells", [12, 10])
def test_a_warm_start_is_cheaper_and_ends_at_the_same_flow(iteration, cells):
    earlier = accel_flow.solve(BinghamCavity(cells=cells, tau_s=4.9).flow())
    flow = BinghamCavity(cells=12, tau_s=5, probe=[(0.5, 0.5)]).flow()
    cold, warm = (
        accel_flow.solve(flow, iteration=iteration, start=s).quantities for s in (None, earlier)
    )
    assert warm["linear_solves"] < cold["linear_solves"]
    assert warm["probes"][0] == pytest.approx(cold["probes"][0], abs=1e-6)


def test_an_operator_is_freed_without_the_garbage_collector(engine):
    gc.disable()
    try:
        solution = accel_flow.solve(BinghamCavity(cells=4).flow(), engine=engine)
        linear = solution._operator.linear
        watched = [weakref.ref(part) for part in (linear, linear.stokes)]
        del solution, linear
        assert [part() for part in watched] == [None, None]
    finally:
        gc.enable()


@pytest.mark.parametrize("fault", ["raises", "garbage", "nan"])
@pytest.mark.parametrize("always", [False, True])
def test_a_failed_linear_solve_is_retried_or_reported(monkeypatch, fault, always):
    problem = BinghamCavity(cells=4, engine="skfem", iteration="newton")
    expected, prepare, solve = accel.solve(problem.operator()).x, SuperLU.prepare, SuperLU.solve
    rng = np.random.default_rng(0)

    def noting(self, system, robustness):
        self.broken = always or robustness is not Robustness.STURDY
        prepare(self, system, robustness)

    def faulty(self, rhs, rtol):
        if self.broken and fault == "raises":
            raise LinearSolveError("no luck")
        noise = rng.normal(size=len(rhs)) if fault == "garbage" else rhs * np.nan
        return noise if self.broken else solve(self, rhs, rtol)

    monkeypatch.setattr(SuperLU, "prepare", noting)
    monkeypatch.setattr(SuperLU, "solve", faulty)
    result = accel.solve(problem.operator(), raise_on_failure=False)
    if always:
        assert (result.status, "LinearSolveError" in result.message) == ("failed", True)
    else:
        assert result.x == pytest.approx(expected, abs=1e-7)
