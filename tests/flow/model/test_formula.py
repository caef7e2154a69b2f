import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accel_flow.model.formula import Formula

POINT = np.array([[0.3], [-1.7]])

leaves = st.one_of(
    st.floats(0, 9).map(lambda value: (repr(value), value)),
    st.sampled_from([("x", 0.3), ("Y", -1.7), ("pi", math.pi)]),
)


def branches(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda p: (f"({p[0][0]} + {p[1][0]})", p[0][1] + p[1][1])),
        pairs.map(lambda p: (f"({p[0][0]} - 2*{p[1][0]})", p[0][1] - 2 * p[1][1])),
        pairs.map(lambda p: (f"({p[0][0]}/(1 + {p[1][0]}^2))", p[0][1] / (1 + p[1][1] ** 2))),
        pairs.map(lambda p: (f"max({p[0][0]}, {p[1][0]})", max(p[0][1], p[1][1]))),
        parts.map(lambda p: (f"sin({p[0]})", math.sin(p[1]))),
    )


@settings(max_examples=150)
@given(st.recursive(leaves, branches, max_leaves=12))
def test_a_formula_has_the_value_of_its_arithmetic(pair):
    assert Formula(pair[0])(POINT)[0] == pytest.approx(pair[1], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2*3**2", 18), ("1/2", 0.5)]
)
def test_precedence_is_that_of_mathematics(text, value):
    assert Formula(text)(POINT)[0] == value


@settings(max_examples=400)
@given(st.text(max_size=20) | st.text("xy019.e+-*/^(),_ sin[]'", max_size=14))
def test_any_text_gives_finite_values_or_a_value_error(text):
    try:
        values = Formula(text)(POINT)
    except ValueError as error:
        assert "formula" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "may hold only"),
        ("(lambda: 1)()", "may hold only"),
        ("x if y else 1", "may hold only"),
        ("1 # 2", "cannot read"),
        ("4y", "products with"),
        ("0,5*y", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("sine(x)", 'did you mean "sin'),
        ("t", 'unknown name "t"'),
        ("z", "two-dimensional"),
        ("sqrt(y)", r"no finite value at \(0.3, -1.7\)"),
        ("9^9^9^9", "no finite value"),
        ("9" * 400, "no finite value"),
        ("x+" * 600 + "x", "longer than 1000"),
        ("(" * 300 + "x" + ")" * 300, "nested"),
        ("-" * 900 + "x", "nested"),
    ],
)
def test_a_bad_formula_is_refused_with_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        Formula(text)(POINT)
