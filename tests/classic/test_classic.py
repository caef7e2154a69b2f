import numpy as np
import pytest

import accel
from accel_classic import Bratu, HEquation, PoissonMixture
from support.suite import laplacian


@pytest.mark.parametrize("omega", [0.5, 0.99])
def test_the_mean_of_h_is_known(omega):
    mean = accel.solve(HEquation(omega=omega)).x.mean()
    assert mean == pytest.approx(2 / omega * (1 - np.sqrt(1 - omega)))


def test_the_mixture_has_the_published_estimates():
    x = accel.solve(PoissonMixture(), rtol=1e-10).x
    assert x == pytest.approx([0.6401146, 2.6634044, 1.2560951], abs=2e-7)


def test_bratu_solves_the_five_point_equations():
    u = accel.solve(Bratu(16, 5.0), rtol=1e-12).x.ravel()
    assert 16**2 * laplacian(15) @ u == pytest.approx(5 * np.exp(u))


def test_bratu_has_no_solution_past_its_turning_point():
    assert not accel.solve(Bratu(16, 7.0), raise_on_failure=False, max_evaluations=300).converged
