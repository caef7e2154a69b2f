"""Test an accelerator or an operator against the theory, with Hypothesis.

This needs the ``testing`` extra. Every check is seeded, and raises AssertionError with the
property that failed and a small example.
"""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError("accel.testing needs Hypothesis: pip install hypothesis") from error

from accel.testing.basins import bistable_maps
from accel.testing.checks import check_accelerator, check_basins
from accel.testing.maps import (
    InnerProduct,
    KnownMap,
    contractions,
    inner_products,
    linear_maps,
    smooth_maps,
)
from accel.testing.operators import check_operator

__all__ = [
    "InnerProduct",
    "KnownMap",
    "bistable_maps",
    "check_accelerator",
    "check_basins",
    "check_operator",
    "contractions",
    "inner_products",
    "linear_maps",
    "smooth_maps",
]
