"""The published properties hold for our accelerators, and catch wrong ones."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given

import accel
from accel.testing import check_accelerator, check_operator, contractions
from accel_classic import Bratu, HEquation, PoissonMixture
from support.strategies import EVERY

PAPERS = [
    accel.Anderson(0),
    accel.Anderson(1),
    accel.Anderson(20),
    accel.Anderson(3, damping=0.6),
    accel.Anderson(4, damping=lambda k: 0.5 + 1 / k, restart=4),
    accel.Anderson(5, min_sine=0.5),
    accel.Anderson(5, min_sigma=0.9),
]


@pytest.mark.parametrize("accelerator", PAPERS)
def test_anderson_is_the_papers_algorithm(accelerator):
    check_accelerator(accelerator, like=accelerator, examples=10)


@pytest.mark.parametrize("accelerator", EVERY.values(), ids=EVERY)
def test_every_strategy_is_sound(accelerator):
    check_accelerator(accelerator, examples=10)


@dataclass(frozen=True)
class Textbook:
    """Anderson acceleration of depth 3 and damping 0.7, with at most one fault."""

    fault: str = ""

    def start(self, space=None):
        return TextbookStepper(self.fault, accel.Space() if self.fault == "no space" else space)


class TextbookStepper:
    def __init__(self, fault, space):
        self.fault, self.space, self.x, self.w = fault, space, [], []

    def step(self, x, gx):
        fault, w = self.fault, gx - x
        self.x.append(x if fault == "keeps x" else x.copy())
        self.w.append(w)
        if len(self.x) == 1:
            return x + (0.7 if fault == "damped start" else 1) * w
        e, f = (np.diff(rows[-4:], axis=0) for rows in (self.x, self.w))
        if fault == "stale column" and len(self.x) > 4:
            f[0] = self.w[-4] - self.w[-5]
        lengths = np.array([self.space.norm(row) or 1 for row in f])[:, None]
        e, f = e / lengths, f / lengths
        gram = self.space.inner(f, f)
        if fault == "absolute shift":
            gram += 1e-12 * np.diagflat(lengths**-2.0)
        gamma = np.linalg.lstsq(gram, self.space.inner(f, w), rcond=1e-15)[0]
        if fault == "divides by zero":
            gamma *= self.space.norm(w) / np.float64(self.space.norm(w))
        sign = -1 if fault == "misprinted sign" else 1
        return x + sign * 0.7 * w - gamma @ (e + (1 if fault == "undamped F" else 0.7) * f)


LIKE = accel.Anderson(3, damping=0.7)


def test_an_independent_anderson_passes():
    check_accelerator(Textbook(), like=LIKE)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("fault", "like", "broken"),
    [
        ("misprinted sign", LIKE, "obeys_the_one_step_bound"),
        ("stale column", LIKE, "obeys_the_one_step_bound"),
        ("undamped F", LIKE, "obeys_the_one_step_bound"),
        ("damped start", LIKE, "obeys_the_one_step_bound"),
        ("no space", LIKE, "obeys_the_one_step_bound|follows_gmres"),
        ("no space", None, "is_invariant.*isometry"),
        ("absolute shift", None, "is_invariant.*scaling"),
        ("keeps x", None, "owns_its_state"),
        ("divides by zero", None, "rests_at_the_solution"),
    ],
)
def test_a_wrong_accelerator_fails_a_property(fault, like, broken):
    with pytest.raises(AssertionError, match=broken):
        check_accelerator(Textbook(fault), like=like)


@pytest.mark.parametrize("ignored", [{"min_sine": 0.5}, {"min_sigma": 0.9}, {"restart": 3}])
def test_an_accelerator_that_ignores_a_safeguard_fails(ignored):
    with pytest.raises(AssertionError, match=r"takes_the_papers_steps|one_step_bound"):
        check_accelerator(accel.Anderson(5), like=accel.Anderson(5, **ignored))


@given(contractions())
def test_the_maps_have_the_constants_that_they_claim(g):
    norm, step = g.product.norm, np.cos(7 * g.x0)
    assert g(g.solution) == pytest.approx(g.solution)
    assert norm(g(g.x0 + step) - g(g.x0)) <= (1 + 1e-9) * g.lipschitz * norm(step)
    bend = g(g.x0 + step) - 2 * g(g.x0) + g(g.x0 - step)
    assert norm(bend) <= g.curvature * norm(step) ** 2 + 1e-9
    assert g.space().norm(step) == pytest.approx(norm(step))


@pytest.mark.parametrize("operator", [HEquation(), PoissonMixture(), Bratu(16)])
def test_the_classic_problems_are_sound(operator):
    check_operator(operator)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"__call__": lambda _, x: x + np.random.default_rng().random()}, "earlier calls"),
        ({"__call__": lambda _, x: x[:1]}, "shape"),
        ({"merit": lambda _, x: -x @ x}, "raised the merit"),
        (
            {"merit": lambda _, x: x @ x, "merit_slope": lambda _, x, d: lambda t: x @ d},
            "integrates",
        ),
        ({"derivative": lambda _, x, d: -np.cos(x) * d / 2}, "Taylor"),
        ({"project": lambda _, x: x / 2}, "project"),
    ],
)
def test_a_wrong_operator_fails(methods, message):
    operator = type("Wrong", (), {"__call__": lambda _, x: np.sin(x) / 2} | methods)()
    with pytest.raises(AssertionError, match=message):
        check_operator(operator, np.ones(2))


def test_a_misuse_of_the_check_is_named():
    with pytest.raises(TypeError, match="must be an object"):
        check_accelerator(Textbook)
    with pytest.raises(TypeError, match="like must be"):
        check_accelerator(Textbook(), like=accel.Auto())
