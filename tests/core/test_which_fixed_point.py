"""`auto` ends where the plain loop does, and says so when it cannot."""

import math

import numpy as np
import pytest
from scipy import special

import accel
from accel.testing import check_basins
from support import families, suite


@pytest.mark.parametrize(
    ("g", "x0", "right"),
    [
        (lambda m: np.tanh(2 * m), 0.1, 0.957504),
        (lambda m: np.tanh(2 * m), -1e-12, -0.957504),
        (lambda m: np.tanh(2 * m), np.float32(0.01), 0.957504),
        (lambda z: 1 - np.exp(-2.5 * z), 0.01, 0.892645),
        (lambda k: 1.5 * k / (1 + k / 100), 1.0, 50),
        (lambda k: 1.5 * k / (1 + k / 1e12), 1.0, 5e11),
        (lambda k: 1.5 * k / (1 + k / 1e-12), 1.0, 5e-13),
    ],
)
def test_a_start_near_a_repelling_point_leaves_it(g, x0, right):
    result = accel.solve(g, x0)
    assert result.x == pytest.approx(right, rel=1e-6, abs=0)
    assert (result.repels, result.notices) == (False, ())


@pytest.mark.parametrize("strength", [0.1, 0.5, 1.0])
def test_no_step_leaps_over_a_basin(strength):
    for x0 in np.linspace(0.03, 6.2, 40):
        assert accel.solve(lambda x: x + strength * np.sin(x), x0).x == pytest.approx(np.pi)


def test_power_iteration_finds_the_dominant_eigenvector():
    for rng in map(np.random.default_rng, range(100)):
        b = rng.normal(size=(3, 3))
        a = b @ b.T
        x = accel.solve(lambda x, a: a @ x / np.linalg.norm(a @ x), rng.normal(size=3), args=(a,)).x
        assert x @ a @ x == pytest.approx(np.linalg.eigvalsh(a)[-1])


@pytest.mark.parametrize("name", families.TUNING)
def test_a_family_ends_no_worse_than_the_plain_loop_in_fewer_evaluations(name):
    worse, ours, plains = 0, 0, 0
    for g, x0, loss in map(families.TUNING[name], range(10)):
        result, (x, plain) = accel.solve(g, x0), families.plain_loop(g, x0)
        worse += loss(result.x) > loss(x) + 1e-6
        ours, plains = ours + result.evaluations, plains + plain
        assert families.growth(g, result.x) < 1e-4
    assert worse <= 1
    assert ours < 0.45 * plains


def test_a_merit_function_does_not_bring_the_saddle_back():
    for g, x0, loss in map(families.spin_glass, range(5)):
        found = accel.solve(g, x0, merit=loss).x
        assert loss(found) <= loss(families.plain_loop(g, x0)[0]) + 1e-9


def test_the_property_holds_for_auto_and_fails_for_anderson():
    check_basins(accel.Auto())
    check_basins(accel.Picard(), examples=5)
    with pytest.raises(AssertionError, match=r"stays_in_its_basin.*saddle"):
        check_basins(accel.Anderson())


@pytest.mark.parametrize(("blur", "centre"), [(0.01, 0.6), (0.005, 0.5), (0.03, 0.3)])
def test_sinkhorn_meets_its_marginals(blur, centre):
    t = np.linspace(0, 1, 100)
    kernel = np.exp(-((t[:, None] - t) ** 2) / blur)
    a, b = (special.softmax(-(((t - c) / w) ** 2) / 2) for c, w in ((0.2, 0.05), (centre, 0.1)))

    def g(u):
        assert u.min() > 0
        return a / (kernel @ (b / (kernel.T @ u)))

    result = accel.solve(g, np.full(100, 0.01))
    assert abs(result.x * (kernel @ (b / (kernel.T @ result.x))) - a).sum() < 1e-6
    assert result.evaluations <= families.plain_loop(g, np.full(100, 0.01))[1] + 3


def test_entries_that_the_plain_loop_keeps_positive_stay_so():
    for family in (families.nonnegative_factors, families.competing_species):
        for g, x0, _ in map(family, range(4)):
            least = []
            accel.solve(g, x0, callback=lambda _, x, least=least: least.append(x.min()))
            assert min(least) >= 0


def test_an_entry_that_has_nearly_died_out_grows_back():
    def g(n):  # The second species can live only once the first has shrunk to its own level.
        return n * np.exp(0.1 * np.array([1 - n[0], 1.5 - n[0] - n[1]]))

    assert accel.solve(g, np.array([30.0, 1e-9])).x == pytest.approx([1, 0.5], rel=1e-5)


def test_an_entry_that_must_change_its_sign_does():
    result = accel.solve(lambda x: 0.999 * x - 1, 1000.0)
    assert (result.x, result.evaluations < 15) == (pytest.approx(-1000), True)


def test_a_total_that_the_map_conserves_is_kept():
    chain = np.diag(np.full(39, 0.3), 1) + np.diag(np.full(39, 0.2), -1)
    chain += np.diag(1 - chain.sum(axis=0))
    x = accel.solve(lambda x: chain @ x, np.full(40, 1 / 40)).x
    geometric = (2 / 3) ** np.arange(40)
    assert x == pytest.approx(geometric / geometric.sum(), abs=1e-7)


@pytest.mark.parametrize("spread", [3, 10])
def test_market_shares_are_met_where_tastes_differ_widely(spread):
    for rng in map(np.random.default_rng, range(8)):
        tastes = spread * rng.normal(size=(20, 3)) @ rng.normal(size=(3, 24)) / 2
        observed = np.log(rng.dirichlet(np.ones(24)) / 2)

        def log_shares(utility, tastes=tastes):
            chances = special.softmax(np.c_[np.zeros(20), utility + tastes], axis=1)
            return np.log(chances[:, 1:].mean(axis=0))

        x = accel.solve(lambda d, s=observed: d + s - log_shares(d), observed).x
        assert log_shares(x) == pytest.approx(observed, abs=1e-6)


@pytest.mark.parametrize(("diagonal", "size"), [(0.9, 5), (0.7, 20), (1.1, 5)])
@pytest.mark.filterwarnings("ignore:This fixed point repels")
def test_growth_that_passes_is_not_taken_for_repulsion(diagonal, size):
    a = diagonal * np.eye(size) + 0.6 * np.eye(size, k=1)
    result = accel.solve(lambda x: a @ x + 1, np.zeros(size))
    assert result.x == pytest.approx(np.linalg.solve(np.eye(size) - a, np.ones(size)), rel=1e-4)
    assert result.repels == (diagonal > 1)


@pytest.mark.parametrize(
    ("g", "x0", "right"),
    [
        (lambda x: 2 * x - 1, 0.0, 1),
        (lambda x: 1.001 * x - 1, 0.0, 1000),
        (lambda x: x + np.tanh(x - 1), 0.0, 1),
        (lambda x: x + math.log(x), 0.5, 1),
        (lambda x: math.exp(x) - 2, 2.0, 1.1461932),
        (lambda z: (1.2 + 0.5j) * z + 1, 0j, -1 / (0.2 + 0.5j)),
    ],
)
def test_a_fixed_point_that_repels_is_found_and_named(g, x0, right):
    with pytest.warns(UserWarning, match="repels"):
        result = accel.solve(g, x0)
    assert (result.x, result.repels, len(result.notices)) == (pytest.approx(right), True, 1)


@pytest.mark.filterwarnings("ignore:This fixed point repels")
@pytest.mark.parametrize("name", suite.AWKWARD)
def test_awkward_maps_converge_and_repel_as_their_derivative_says(name):
    g, x0 = suite.AWKWARD[name]()
    result = accel.solve(g, x0)
    assert np.linalg.norm(g(result.x) - result.x) <= 1e-8 * np.linalg.norm(g(x0) - x0)
    assert result.repels == (families.growth(g, result.x) > 0)


@pytest.mark.parametrize(
    ("g", "x0"), [(lambda m: np.tanh(2 * m), 0.1), suite.AWKWARD["all repelling"]()]
)
def test_anderson_says_what_its_history_shows(g, x0):
    with pytest.warns(UserWarning, match="repels"):
        result = accel.solve(g, x0, accelerator=accel.Anderson())
    assert result.repels
    assert not any("repels" in event for step in result.history for event in step.events)


@pytest.mark.filterwarnings("ignore")
def test_anderson_never_claims_that_an_attracting_point_repels():
    claims = []
    for family in families.TUNING.values():
        for g, x0, _ in map(family, range(4)):
            result = accel.solve(
                g, x0, accelerator=accel.Anderson(), max_evaluations=200, raise_on_failure=False
            )
            claims += [families.growth(g, result.x)] if result.repels else []
    assert len(claims) > 3
    assert min(claims) > 0


@pytest.mark.parametrize("seed", range(40))
def test_a_turning_map_is_solved_without_going_round(seed):
    a, b = 10 ** np.random.default_rng(seed).uniform(-1.5, 1.5, 2) if seed else (1, 1)
    result = accel.solve(lambda x: x + np.array([a * (x[1] - 1), b * (2 - x[0])]), np.zeros(2))
    assert (result.x, result.repels) == (pytest.approx([2, 1]), False)
    assert result.evaluations <= (60 if seed else 19)


@pytest.mark.parametrize("p", [0.9, 0.95, 0.98, 0.995])
@pytest.mark.parametrize("q", [0.9, 0.97, 0.995])
def test_a_jump_to_a_repelling_zero_is_undone_by_the_plain_iteration(p, q):
    result = accel.solve(
        lambda z: np.array([z[0] / (z[0] + p), q * (1 + z[1])]), np.array([1.0, 0])
    )
    assert (result.x, result.notices) == (pytest.approx([1 - p, q / (1 - q)], rel=1e-4), ())


@pytest.mark.parametrize("seed", range(30))
def test_no_population_ends_on_its_repelling_zero_beside_many_other_unknowns(seed):
    rng = np.random.default_rng(seed)
    half, rates = 1 - 10 ** rng.uniform(-2, -0.5, 5), rng.uniform(0.9, 0.99, 10)
    result = accel.solve(
        lambda x: np.r_[x[:5] / (x[:5] + half), rates * (100 + x[5:])],
        np.r_[np.ones(5), np.zeros(10)], max_evaluations=5000,
    )  # fmt: skip
    assert result.x[:5] == pytest.approx(1 - half, rel=1e-3)


@pytest.mark.parametrize("z", [1.3 + 0.05j, 0.4 + 0.1j, -1.7 + 0.03j, 0.9 + 0.2j])
def test_of_two_roots_it_takes_the_one_that_undamped_steps_reach(z):
    root = (z - np.sqrt(z - 2) * np.sqrt(z + 2)) / 2
    assert accel.solve(lambda green: 1 / (z - green), 0j).x == pytest.approx(root)


def test_a_run_that_is_saved_while_it_checks_its_answer_resumes(tmp_path):
    def solved(**settings):
        start = np.array([1.0, 0])
        return accel.solve(lambda z: [z[0] / (z[0] + 0.98), 0.9 * (1 + z[1])], start, **settings)

    whole, path = solved(), tmp_path / "run"
    plain = [step.evaluation for step in whole.history if "to check" in "".join(step.events)]

    def stop(step, x):
        if step.evaluation == plain[len(plain) // 2]:
            raise StopIteration

    assert solved(checkpoint=path, callback=stop).status == "stopped"
    assert solved(resume=path).residuals == whole.residuals


@pytest.mark.parametrize(("size", "courant"), [(13, 1), (200, 1), (500, 1), (60, 0.9), (150, 0.65)])
def test_transport_costs_little_more_than_the_plain_loop(size, courant):
    def g(x):
        return x + courant * (np.r_[1.0, x[:-1]] - x)

    result, plain = accel.solve(g, np.zeros(size)), families.plain_loop(g, np.zeros(size))[1]
    assert result.x == pytest.approx(1)
    assert result.evaluations <= 1.5 * plain + 10


@pytest.mark.parametrize("seed", [70, 136, 633, 826, 834])
def test_a_run_that_was_thrown_out_of_its_basin_comes_back_whatever_the_units(seed):
    """The chances that a branching process dies out. Above 1, the iteration runs away."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 12)
    offspring = rng.random((size, size)) * (rng.random((size, size)) < 0.4)
    offspring += np.eye(size) * rng.random(size)
    offspring *= rng.uniform(0.9, 1.5) / max(abs(np.linalg.eigvals(offspring)))
    units = 10.0 ** np.random.default_rng(seed).integers(-3, 4, size)
    expected = np.zeros(size)
    for _ in range(3000):
        expected = np.exp(offspring @ (expected - 1))
    with np.errstate(over="ignore"):
        result = accel.solve(lambda x: units * np.exp(offspring @ (x / units - 1)), np.zeros(size))
    assert result.x / units == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:This fixed point repels")
@pytest.mark.parametrize("size", [3, 12])
def test_an_entry_that_grows_below_atol_is_not_passed_over(size):
    def g(x):
        return np.r_[x[0] * (1.01 - x[0] / 2), np.cos(x[1:])]

    result = accel.solve(g, np.r_[1e-9, np.linspace(0, 1, size - 1)], atol=1e-10)
    assert result.repels or result.x[0] == pytest.approx(0.02, rel=1e-4)
