"""A state is rebuilt as g returned it, or else the run says so."""

import dataclasses
import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import accel

pytestmark = pytest.mark.filterwarnings("error")
DOTTIE = 0.7390851332151607


def loop(g, x):
    for _ in range(200):
        x = g(x)
    return x


@pytest.mark.parametrize("start", [0.0, 30.0])
@pytest.mark.parametrize(
    "convert", [np.radians, lambda t: t - 273.15, lambda t: max(t - 20, 0.0), lambda t: t + 1e-6]
)
def test_a_constructor_that_converts_is_refused_even_from_a_start_that_it_keeps(convert, start):
    @dataclasses.dataclass
    class State:
        value: float

        def __post_init__(self):
            self.value = convert(self.value)

    def g(x):
        return State(25 + x.value / 2)

    with pytest.raises(TypeError, match=r"does not survive being rebuilt.*x\.value"):
        accel.solve(g, State(start))
    with pytest.raises(TypeError, match="does not survive"):
        accel.Auto().start().step(State(start), g(State(start)))


def test_a_constructor_that_normalizes_and_derives_is_kept():
    @dataclasses.dataclass
    class Mixture:
        weights: np.ndarray

        def __post_init__(self):
            self.weights = self.weights / self.weights.sum()
            self.entropy, self.sampler = -np.log(self.weights).sum(), np.random.default_rng()

        @functools.cached_property
        def largest(self):
            return self.weights.max()

    def g(x):
        new = Mixture(np.sqrt(x.weights) + np.arange(3) / x.entropy)
        assert new.largest < 1
        return new

    x0 = Mixture(np.ones(3))
    assert accel.solve(g, x0).x.weights == pytest.approx(loop(g, x0).weights)


@dataclasses.dataclass
class Counted:
    u: float
    extra: float = dataclasses.field(init=False, default=1.0)


class Params(dict):
    pass


def with_attrs(x):
    x.attrs["extra"] = 1.0
    return x


def in_attrs(x, u, extra):
    x = 0 * x + u
    x.attrs["extra"] = extra
    return x


def in_attribute(x, u, extra):
    x = Counted(u) if isinstance(x, Counted) else Params(u=u)
    x.extra = extra
    return x


# A start, and how to read and write its unknown and its extra
HOLDERS = {
    "series": (lambda: with_attrs(pd.Series([0.0])), lambda x: (x[0], x.attrs["extra"]), in_attrs),
    "data array": (
        lambda: with_attrs(xr.DataArray(0.0)), lambda x: (float(x), x.attrs["extra"]), in_attrs,
    ),
    "dataset": (
        lambda: with_attrs(xr.Dataset({"u": 0.0})), lambda x: (float(x.u), x.attrs["extra"]),
        in_attrs,
    ),
    "coordinate": (
        lambda: xr.DataArray(0.0, {"extra": 1.0}), lambda x: (float(x), float(x.extra)),
        lambda x, u, extra: xr.DataArray(u, {"extra": extra}),
    ),
    "field": (lambda: Counted(0.0), lambda x: (x.u, x.extra), in_attribute),
    "dict": (lambda: in_attribute(None, 0.0, 1.0), lambda x: (x["u"], x.extra), in_attribute),
}  # fmt: skip


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("name", HOLDERS)
def test_what_g_changes_and_we_do_not_carry_is_refused_if_read_and_else_noticed(name, nested):
    start, read, write = HOLDERS[name]

    def solved(weight, step):
        def g(x):
            u, extra = read(x["a"] if nested else x)
            new = write(x["a"] if nested else x, np.cos(u) + weight * extra, extra + step)
            return {"a": new} if nested else new

        result = accel.solve(g, {"a": start()} if nested else start())
        return read(result.x["a"] if nested else result.x)[0], result.notices

    assert solved(0, 0) == (pytest.approx(DOTTIE), ())
    with pytest.raises(TypeError, match=r"does not carry g\(x\).*extra.*g depends on it"):
        solved(0.1, 0.5)
    with pytest.warns(UserWarning, match="does not carry"):
        u, (notice,) = solved(0, 1)
    assert (u, "extra" in notice) == (pytest.approx(DOTTIE), True)


def test_an_attribute_of_the_start_that_rebuilding_loses_is_refused():
    (x0 := Counted(0.0)).extra = 2.0
    with pytest.raises(TypeError, match=r"x0\.extra, and g depends"):
        accel.solve(lambda x: in_attribute(x, x.u / 2 + x.extra, x.extra), x0)


def test_an_attribute_that_g_drops_or_a_name_that_it_changes_is_refused_if_read():
    with pytest.raises(TypeError, match=r"attrs.*depends"):
        accel.solve(
            lambda x: pd.Series(np.cos(x.values) + x.attrs.get("extra", 0)),
            with_attrs(pd.Series([0.0])),
        )
    with pytest.raises(TypeError, match=r"\.name"):
        accel.solve(lambda x: (np.cos(x) + len(x.name)).rename("ab"), pd.Series([0.0], name="a"))


def test_a_dict_whose_items_are_its_attributes_is_rebuilt_so():
    class Attributes(dict):
        def __init__(self, **items):
            super().__init__(items)
            self.__dict__ = self

    x = accel.solve(lambda x: Attributes(u=np.cos(x.u)), Attributes(u=1.0)).x
    assert x.u == pytest.approx(DOTTIE)


def test_the_noise_of_g_is_not_taken_for_a_dependence():
    rng = np.random.default_rng(0)

    def g(x):
        return in_attribute(x, np.cos(x.u) + 1e-9 * rng.standard_normal(), rng.random())

    with pytest.warns(UserWarning, match="If g reads it"):
        assert accel.solve(g, Counted(0.0), rtol=1e-6).x.u == pytest.approx(DOTTIE)


def test_missing_labels_and_identifiers_are_no_changes():
    @dataclasses.dataclass
    class State:
        u: xr.DataArray
        serial: int = dataclasses.field(init=False, default_factory=itertools.count().__next__)

    dates = np.array(["2020-01-01", "NaT"], "datetime64[ns]")
    x0 = State(xr.DataArray([0.0, 1.0], {"seen": ("site", dates)}, "site"))
    assert accel.solve(lambda x: State(np.cos(x.u)), x0).notices == ()


def test_a_mask_that_g_overwrites_is_noticed_and_the_start_keeps_its_own():
    def g(x):
        x["active"][0] = False
        return x

    x0 = {"u": 1.0, "active": np.ones(2, bool)}
    with pytest.raises(TypeError, match="cannot change"):
        accel.solve(g, x0)
    assert x0["active"].all()


@given(
    st.lists(st.booleans(), min_size=2, max_size=8).filter(lambda land: not all(land)),
    st.sampled_from([np.asarray, pd.Series, xr.DataArray, np.float32, np.complex128,
                     lambda a: pd.Series(a, dtype="Float64")]),
    st.sampled_from([None, accel.Anderson(), accel.Picard()]),
)  # fmt: skip
def test_entries_that_stay_nan_are_carried(land, kind, accelerator):
    source = np.where(land, np.nan, 1.0 + np.arange(len(land)))

    def g(x):
        assert list(pd.isna(np.asarray(x))) == land
        return x / 2 + kind(source)

    bounds = None if kind is np.complex128 else (1, 99 * source)
    x = accel.solve(g, kind(0 * source + 1), accelerator=accelerator, bounds=bounds).x
    assert type(x) is type(kind(source))
    values = x.astype(float) if isinstance(x, pd.Series) else np.real(x)
    assert np.asarray(values) == pytest.approx(2 * source, nan_ok=True, rel=1e-5)


def test_a_loop_of_ones_own_carries_nan():
    x, stepper = np.array([0.0, np.nan]), accel.Auto().start()
    for _ in range(9):
        x = stepper.step(x, np.cos(x))
    assert x == pytest.approx([DOTTIE, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("x0", "g", "message"),
    [
        ([1, np.nan], lambda x: x + x.sum(), "spreads them"),
        ([1, np.nan], np.nan_to_num, r"has a value for one, x\[1\]"),
        ([np.nan, np.nan], np.cos, "NaN or infinite"),
        ([1, np.inf], np.cos, "NaN or infinite"),
    ],
)
def test_nan_that_does_not_stay_in_its_place_is_refused(x0, g, message):
    with pytest.raises(ValueError, match=message):
        accel.solve(g, np.array(x0))


def towns():
    return pd.DataFrame(
        {
            "town": ["a", None, "c"], "share": pd.array([0.0, None, 1.0], "Float64"),
            "region": pd.Categorical(["n", "n", "s"]), "price": [1.0, 2.0, 3.0],
            "coast": [True, False, True], "since": pd.to_datetime(["2020-01-01"] * 3),
        },
        index=[5, 3, 4],
    )  # fmt: skip


def test_columns_of_text_and_nullable_floats_are_carried():
    def g(table):
        pd.testing.assert_series_equal(table.dtypes, towns().dtypes)
        means = table.groupby("region", observed=True)["price"].transform("mean")
        return table.assign(share=table.share / 2 + 1, price=means / 2 + table.coast).sort_index()

    found = accel.solve(g, towns(), bounds=(0, None)).x
    pd.testing.assert_frame_equal(found, loop(g, towns()).loc[[5, 3, 4]])


def test_text_that_g_changes_is_refused():
    with pytest.raises(TypeError, match="changed the column 'town'"):
        accel.solve(lambda table: table.assign(town="z"), towns())


def test_arrays_of_text_are_carried():
    x0 = xr.Dataset({"u": ("site", [0.0, 1.0]), "name": ("site", ["a", "b"])})
    x = accel.solve(lambda d: d.assign(u=np.cos(d.u)), x0).x
    assert (list(x.name.values), x.u.values) == (["a", "b"], pytest.approx(DOTTIE))
    parts = {"u": 0.0, "names": np.array(["a"]), "more": pd.Series(["b"])}
    assert accel.solve(lambda x: x | {"u": np.cos(x["u"])}, parts).x["more"][0] == "b"
