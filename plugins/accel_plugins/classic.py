"""Registers the classic problems."""

import accel
from accel_classic import Bratu, ElasticTube, HEquation, PoissonMixture


@accel.hookimpl
def accel_problems() -> list[accel.ProblemSpec]:
    """Return the problems."""
    return [
        accel.ProblemSpec("h-equation", "Chandrasekhar's H-equation", HEquation),
        accel.ProblemSpec("poisson-mixture", "EM for a mixture of two Poissons", PoissonMixture),
        accel.ProblemSpec("bratu", "Bratu's equation on the unit square", Bratu),
        accel.ProblemSpec("elastic-tube", "A coupled step of flow in a soft tube", ElasticTube),
    ]
