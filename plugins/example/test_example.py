import pytest
from accel_example import Aitken, Kepler
from accel_wary import Wary

import accel
from accel.testing import check_accelerator, check_operator


@pytest.mark.parametrize("accelerator", [Aitken(), Wary()])
def test_the_accelerators_are_sound(accelerator):
    check_accelerator(accelerator)


def test_kepler_is_a_sound_operator():
    check_operator(Kepler())


def test_the_mean_distance_is_one_plus_half_the_squared_eccentricity():
    orbit = Kepler(eccentricity=0.5)
    anomaly = accel.solve(orbit, accelerator=Aitken()).x
    assert orbit.quantities(anomaly)["mean_distance"] == pytest.approx(1.125)
