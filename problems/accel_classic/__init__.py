"""Small classic fixed-point problems, on NumPy and SciPy alone."""

from accel_classic.bratu import Bratu
from accel_classic.elastic_tube import ElasticTube
from accel_classic.h_equation import HEquation
from accel_classic.poisson_mixture import PoissonMixture

__all__ = ["Bratu", "ElasticTube", "HEquation", "PoissonMixture"]
