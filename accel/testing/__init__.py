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
from accel.testing.examples import (
    Example,
    in_complex,
    in_single_precision,
    scaled,
    shifted,
    side_by_side,
    slowed,
    with_kinks,
)
from accel.testing.judging import Outcome, judge
from accel.testing.maps import (
    InnerProduct,
    KnownMap,
    contractions,
    inner_products,
    linear_maps,
    smooth_maps,
)
from accel.testing.operators import check_operator
from accel.testing.surveys import Survey, survey, zoo

__all__ = [
    "Example",
    "InnerProduct",
    "KnownMap",
    "Outcome",
    "Survey",
    "bistable_maps",
    "check_accelerator",
    "check_basins",
    "check_operator",
    "contractions",
    "in_complex",
    "in_single_precision",
    "inner_products",
    "judge",
    "linear_maps",
    "scaled",
    "shifted",
    "side_by_side",
    "slowed",
    "smooth_maps",
    "survey",
    "with_kinks",
    "zoo",
]
