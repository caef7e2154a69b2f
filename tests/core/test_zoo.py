"""Generated maps have the answers that they claim, and the default is right on a sample of them."""

import numpy as np
import pytest

import accel
from accel import testing
from accel.testing import Example, judge, survey, zoo
from accel.testing.surveys import generated
from support.zoo import HELD_OUT, TUNING

BASE = Example.of("magnet", lambda m: np.tanh([2, 1.5, 3] * m), [0.1, -0.2, 0.01])
CHANGES = {
    "side by side": lambda e: testing.side_by_side(e, testing.in_complex(e)),
    "shifted": lambda e: testing.shifted(e, 273),
    "scaled": lambda e: testing.scaled(e, np.array([1e-6, 1, -1e6])),
    "slowed": lambda e: testing.slowed(e, 10),
    "single": testing.in_single_precision,
    "complex": testing.in_complex,
    "kinks": testing.with_kinks,
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_plain_loop_ends_at_the_solution_of_a_changed_map(name):
    example = CHANGES[name](BASE)
    x = example.x0
    for _ in range(2000):
        x = example.g(x)
    assert (x.dtype, example.error(x) < 1e-6 < example.error(example.x0)) == (
        example.x0.dtype,
        True,
    )
    assert not np.array_equal(example.g(example.x0), BASE.g(BASE.x0))


def test_a_map_on_which_the_loop_fails_or_that_is_rounded_is_refused():
    with pytest.raises(ValueError, match="does not converge"), np.errstate(all="ignore"):
        Example.of("doubling", lambda x: 2 * x, [1.0])
    with pytest.raises(ValueError, match="in_single_precision last"):
        testing.shifted(testing.in_single_precision(BASE), 1)


class Jump:
    """Goes to one point, whatever the map."""

    def __init__(self, to):
        self.to = np.array(to, float)

    def start(self, space=None):
        return self

    def step(self, x, gx):
        return self.to


@pytest.mark.parametrize(
    ("accelerator", "settings", "grade"),
    [
        (accel.Picard(), {}, "right"),
        (Jump(-BASE.solution), {}, "elsewhere"),
        (Jump([0, 0, 0]), {}, "silently wrong"),
        (Jump([0, 0, 0]), {"verify": True}, "warned"),
        (Jump([5, 5, 5]), {}, "failed"),
    ],
)
def test_each_way_to_end_gets_its_grade(accelerator, settings, grade):
    assert judge(accelerator, BASE, **settings).grade == grade


@pytest.fixture(scope="module")
def sample():
    return list(zoo(124, seed=1, families=TUNING + HELD_OUT))


def test_the_default_is_never_silently_wrong_at_an_isolated_point(sample):
    found = survey(accel.Auto(), [example for example in sample if example.isolated])
    assert list(map(str, found.graded("silently wrong") + found.graded("misled"))) == []
    assert len(found.graded("right")) > 0.95 * len(found.outcomes)
    assert "silently wrong" in str(found)


def test_verify_notices_the_continua_in_double_precision(sample):
    continua = [example for example in sample if not example.isolated and example.exact is None]
    found = survey(accel.Auto(), continua, verify=True)
    assert len(continua) > 5
    assert {run.result.error for run in found.outcomes if run.result.converged} == {np.inf}


@pytest.mark.parametrize("number", [60, 86, 92, 96, 182, 243])
def test_verify_claims_no_isolation_that_its_differences_are_too_coarse_for(number):
    families = [family for family in TUNING if not generated(family, 1, 0).isolated]
    example = generated(families[number % len(families)], 77, number)
    offset = (0, 30, 100)[number % 7 % 3] * np.abs(example.solution).max()
    coarse = testing.in_single_precision(testing.shifted(example, offset))
    with pytest.warns(UserWarning, match="not isolated"):
        assert accel.solve(coarse.g, coarse.x0, verify=True).error == np.inf


@pytest.mark.parametrize(("seed", "number"), [(12, 675), (13, 493), (13, 2001)])
def test_a_large_offset_hides_no_continuum_in_double_precision(seed, number):
    example = generated(TUNING[number % len(TUNING)], seed, number)
    assert ("shifted" in example.name, example.isolated, example.exact) == (True, False, None)
    with pytest.warns(UserWarning, match="not isolated"):
        assert accel.solve(example.g, example.x0, verify=True).error == np.inf


def test_a_map_on_which_the_loop_fails_is_drawn_again():
    def family(factors):
        def growth(rng):
            factor = next(factors)
            return lambda x: factor * x + 1, np.zeros(2)

        return growth

    with np.errstate(all="ignore"):
        (example,) = zoo(1, families=[family(iter([2.0, 3.0, 0.5]))])
        assert judge(accel.Picard(), example).grade == "right"
        with pytest.raises(ValueError, match='does not converge on "growth"'):
            list(zoo(1, families=[family(iter([2.0] * 9))]))
