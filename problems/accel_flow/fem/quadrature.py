"""Symmetric rules of degree 5 on a segment, a triangle and a tetrahedron.

Both engines use these, and their symmetry makes results independent of how a cell is numbered.
"""

import itertools
import math

import numpy as np

from accel.toolkit import Array

_ROOT = math.sqrt(15)
_GAUSS = 0.5 - _ROOT / 10
_KEAST = 0.25 - math.sqrt(7 / 52) / 2

# Each orbit is a barycentric point with its weight: Gauss's rule, Radon's, and Keast's.
_ORBITS: dict[int, list[tuple[tuple[float, ...], float]]] = {
    1: [((0.5, 0.5), 4 / 9), ((_GAUSS, 1 - _GAUSS), 5 / 18)],
    2: [
        ((1 / 3,) * 3, 9 / 40),
        *(
            (((6 + root) / 21,) * 2 + ((9 - 2 * root) / 21,), (155 + root) / 1200)
            for root in (_ROOT, -_ROOT)
        ),
    ],
    3: [
        ((0.25,) * 4, 6544 / 36015),
        ((1 / 3,) * 3 + (0.0,), 81 / 2240),
        ((1 / 11,) * 3 + (8 / 11,), 161051 / 2304960),
        ((_KEAST,) * 2 + (0.5 - _KEAST,) * 2, 338 / 5145),
    ],
}


def rule(dim: int) -> tuple[Array, Array]:
    """Return barycentric points, of shape (n, dim + 1), and weights that sum to 1."""
    pairs = [
        (point, weight)
        for orbit, weight in _ORBITS[dim]
        for point in sorted(set(itertools.permutations(orbit)))
    ]
    return np.array([point for point, _ in pairs]), np.array([weight for _, weight in pairs])
