import numpy as np
import pytest

import accel
from accel_classic import Bratu, ElasticTube, HEquation, PoissonMixture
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


def test_a_stiff_tube_has_the_pressure_that_speeds_up_a_rigid_column():
    tube = ElasticTube(stiffness=1e4, time_step=0.05)
    pressure = tube.quantities(accel.solve(tube).x)["inlet_pressure"]
    assert pressure == pytest.approx(0.1 * np.sin(np.pi * 0.05) ** 2 / 0.05, rel=1e-4)


@pytest.mark.parametrize(("stiffness", "converges"), [(60, False), (70, True)])
def test_added_mass_makes_the_plain_coupling_of_a_soft_tube_diverge(stiffness, converges):
    run = accel.solve(
        ElasticTube(stiffness=stiffness), accelerator=accel.Picard(), raise_on_failure=False
    )
    assert (run.converged, accel.solve(ElasticTube(stiffness=stiffness)).converged) == (
        converges,
        True,
    )
