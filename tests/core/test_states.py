"""g gets the kind of state that the user gave, and so does the result."""

import collections
import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import accel
from support.processes import python

DOTTIE = 0.7390851332151607


class Pair(NamedTuple):
    a: float
    b: float


@dataclasses.dataclass(frozen=True)
class Model:
    mean: float
    weights: np.ndarray
    order: int = 3
    name: str = "model"
    total: float = dataclasses.field(init=False)

    def __post_init__(self):
        object.__setattr__(self, "total", float(np.sum(self.weights)))


def test_a_nested_state_keeps_every_kind():
    def g(x):
        model, (short, long) = x["model"], x["parts"]
        assert (type(x), type(x["pair"]), type(model.order)) == (type(x0), Pair, int)
        assert (short.dtype, model.total) == (np.float32, model.weights.sum())
        return {
            "parts": (np.cos(short), long / 2 + 1j),
            "pair": Pair(np.cos(x["pair"].b), x["pair"].a),
            "model": Model(model.total, np.cos(model.weights)),
        }

    x0 = collections.OrderedDict(
        model=Model(0, np.zeros(2)),
        pair=Pair(0, 1),
        parts=(np.zeros(2, np.float32), np.zeros((3, 1), complex)),
    )
    x = accel.solve(g, x0).x
    assert (list(x), x["model"].name, x0["model"].mean) == (list(x0), "model", 0)
    assert [x["model"].mean / 2, *x["pair"], *x["parts"][0]] == pytest.approx([DOTTIE] * 5)
    assert x["parts"][1] == pytest.approx(np.full((3, 1), 2j))


def test_equal_arrays_in_a_tuple_reach_g_as_one_array_and_come_back_as_they_were():
    x = accel.solve(lambda x: np.cos(x.T).T, (np.zeros(2), np.ones(2))).x
    assert [type(x), *map(type, x)] == [tuple, np.ndarray, np.ndarray]


def test_a_loop_of_ones_own_takes_a_dict():
    x, stepper = {"u": 0.0}, accel.Auto().start()
    for _ in range(9):
        x = stepper.step(x, {"u": np.cos(x["u"])})
    assert x == {"u": pytest.approx(DOTTIE)}


def loop(g, x):
    for _ in range(200):
        x = g(x)
    return x


def test_a_data_frame_keeps_its_own_methods():
    def g(table):
        return (table - table.mean()) / 2 + data

    data = pd.DataFrame({"a": [1, 2, 6], "b": [0.5, 0, 9]}, index=list("xyz"))
    pd.testing.assert_frame_equal(accel.solve(g, data).x, loop(g, data))


def test_a_series_is_matched_by_label():
    def g(s):
        return s / 2 + pd.Series({"a": 1.0, "b": 2.0, "c": 4.0})

    x0 = pd.Series(0.0, index=list("cab"), name="s")
    x = accel.solve(g, x0, bounds=(pd.Series({"a": 1, "b": 3, "c": 7}), None)).x
    assert (x.name, list(x.index), list(x)) == ("s", list("cab"), pytest.approx([8, 2, 4]))
    with pytest.raises(ValueError, match=r"g\(x\) has the labels"):
        accel.solve(g, x0.rename({"c": "d"}))


def test_xarray_objects_are_matched_by_dimension_and_label():
    coords = {"site": ["n", "s"], "time": [0, 1]}
    source = xr.DataArray([[1.0, 2], [3, 4]], coords, attrs={"units": "K"})
    backwards = source.T.isel(site=[1, 0])
    x = accel.solve(lambda a: backwards + a.mean("time") / 2, source).x
    xr.testing.assert_allclose(x, source + source.mean("time"))
    assert x.attrs == {"units": "K"}
    both = accel.solve(lambda d: d / 2 + source, xr.Dataset({"u": source, "v": 0 * source})).x
    xr.testing.assert_allclose(both["v"], 2 * source)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_matrix_multiplies_as_one():
    a = np.matrix([[0.1, 0.4], [0.3, 0.2]])
    x = accel.solve(lambda x: x * x / 4 + a, a).x
    assert type(x) is np.matrix
    assert np.allclose(x, loop(lambda x: x @ x / 4 + a, np.asarray(a)))


def test_bounds_and_weights_may_have_the_structure_of_x():
    def g(x):
        assert x["p"] <= 2
        assert x["u"].min() >= 0.5
        return {"p": x["p"] / 2 + 1, "u": x["u"] / 2 + 1}

    result = accel.solve(
        g, {"p": 0.0, "u": np.zeros(2)},
        bounds=({"u": [0.5, 1]}, {"p": 2, "u": None}), space=accel.Space({"u": 16, "p": 3}),
    )  # fmt: skip
    assert result.residuals[0] ** 2 == pytest.approx(3 + 16 * (0.75**2 + 0.5**2))
    x0 = np.zeros(1), np.zeros(3)
    for weight in ((4, 7), (np.full(1, 4), np.full(3, 7))):
        result = accel.solve(lambda x: (x[0] / 2 + 1, x[1] / 2 + 1), x0, space=accel.Space(weight))
        assert result.residuals[0] == pytest.approx(5)


class WithUnits(np.ndarray):
    pass


def with_units():
    array = np.ones(2).view(WithUnits)
    array.units = "m"
    return array


@pytest.mark.parametrize(
    ("x0", "message"),
    [
        (with_units(), "cannot rebuild a WithUnits.*inside g"),
        ({"a": sparse.eye_array(2)}, r"x0\['a'\] must be made of numbers"),
        ((np.ma.array([1.0]), np.ma.array([1.0])), "masked"),
        (pd.DataFrame({"name": ["a"]}), "move labels to its index"),
        (pd.DataFrame({"u": [1.0], "v": [1.0]}).astype({"v": object}), r"astype\(float\)"),
        ({1.0, 2.0}, "cannot rebuild a set"),
    ],
)
def test_what_cannot_be_handed_back_is_refused(x0, message):
    with pytest.raises(TypeError, match=message):
        accel.solve(lambda x: x, x0)


@pytest.mark.parametrize(
    ("x0", "g", "message"),
    [
        (np.ones(3), lambda x: (x, 0.1), "tuple of x and 1 more"),
        (1.0, lambda x: (x, 0.1), "tuple of x and 1 more"),
        ({"a": 1.0}, lambda x: (x, {}), "tuple of x and 1 more"),
        ({"a": 1.0}, lambda x: {"b": 1.0}, r"parts \['b'\], but x has \['a'\]"),
        ({"a": 1.0, "b": 1.0}, lambda x: {"b": 1.0}, r"parts \['b'\]"),
        ({"a": 1.0}, lambda x: {"a": [1, 2]}, r"g\(x\)\['a'\] has shape \(2,\)"),
        ({"a": 1.0}, lambda x: None, "is None, where x has a dict"),
        (
            Model(0, np.ones(1)),
            lambda x: Model(0, x.weights, 4),
            r"g\(x\).order is 4.*cannot change",
        ),
    ],
)
def test_a_value_of_another_structure_is_named(x0, g, message):
    with pytest.raises((TypeError, ValueError), match=message):
        accel.solve(g, x0)


def test_a_checkpoint_of_a_dict_resumes_and_refuses_other_keys(tmp_path):
    def g(x):
        return {key: np.cos(value) for key, value in x.items()}

    path = tmp_path / "run.ckpt"
    accel.solve(g, {"a": 0.0}, checkpoint=path, max_evaluations=3, raise_on_failure=False)
    assert accel.solve(g, {"a": 0.0}, resume=path).x == {"a": pytest.approx(DOTTIE)}
    with pytest.raises(ValueError, match="another run"):
        accel.solve(g, {"b": 0.0}, resume=path)


def test_args_reach_the_map_and_the_merit():
    seen = []

    def merit(x, rate, target):
        seen.append(rate)
        return (x - target) ** 2

    result = accel.solve(lambda x, r, t: x - r * np.tanh(x - t), 0.0, args=(0.1, 3), merit=merit)
    assert (result.x, set(seen)) == (pytest.approx(3), {0.1})


def test_recover_names_more_errors_to_step_back_from():
    def g(x):
        if x > 1.05:
            raise RuntimeError("no solution of the inner problem")
        return x + 0.2 * (1 - x**3)

    assert accel.solve(g, 0.0, recover=RuntimeError).x == pytest.approx(1)
    assert accel.solve(g, 0.0, recover=(KeyError, RuntimeError)).x == pytest.approx(1)
    with pytest.raises(RuntimeError) as caught:
        accel.solve(g, 0.0)
    assert "recover=RuntimeError" in caught.value.__notes__[0]


def test_no_library_of_states_is_imported():
    script = "import sys, accel; accel.solve(lambda x: x, {'a': [1.0]}); print(*sys.modules)"
    assert not {"pandas", "xarray", "jax", "torch"} & set(python("-c", script).stdout.split())


def test_masks_and_optional_counts_are_carried_along():
    @dataclasses.dataclass
    class State:
        u: np.ndarray
        chosen: np.ndarray
        count: int | None = 2

    def g(x):
        return dataclasses.replace(x, u=np.cos(x.u[x.chosen][: x.count]))

    assert accel.solve(g, State(np.zeros(2), np.ones(2, bool))).x.u == pytest.approx(DOTTIE)


def test_a_bound_holds_in_single_precision():
    def g(x):
        assert (float(x[0]) >= 0.7, float(x[1]) <= 0.1) == (True, True)
        return np.float32([0.75, 0.05])

    assert accel.solve(g, np.float32([0, 1]), bounds=([0.7, 0], [1, 0.1])).converged
