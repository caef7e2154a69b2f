"""The compiled kernels against their definitions in NumPy."""

import contextlib
import copy
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel
from accel import kernels
from accel.batch.form import Form
from accel.batch.quick import QuickSteps
from accel.kernels import IN_NUMPY, fitting, modes, passes
from accel.stopping.limits import Limits
from accel.testing import contractions
from support.processes import ENVIRONMENT, python

needs_both = pytest.mark.skipif(kernels.COMPILED is None, reason="the NumPy kernel is in use")
windows = st.builds(
    dict,
    seed=st.integers(0, 2**32 - 1),
    size=st.sampled_from([0, 1, 7, 100, 2049, 17_000, 51_000]),
    count=st.integers(1, 24),
    spare=st.integers(0, 3),
    unit=st.sampled_from([1.0, 1e-170, 1e170]),
)


def a_round_of_a_batch(seed, rounds):
    """Return the arguments of some round of a batch, with members in all its phases."""
    rng, size = np.random.default_rng(seed), (1, 2, 5, 9)[seed % 4]
    matrices, starts = rng.normal(size=(40, size, size)) / size**0.5, rng.normal(size=(40, size))
    quick = QuickSteps(starts, Form([(starts.dtype, size)]), Limits(1e-3, 0.0, 99))
    members = np.arange(40)
    for _ in range(rounds // 2 + 1):
        values = np.tanh(np.vecdot(matrices[members], quick.points[members, None]) + 0.2)
        values[members == rounds] = np.nan
        own = quick._records, quick.points, starts, members, values, quick._shares, quick._rules
        found = copy.deepcopy(own)
        members = members[quick.tell(members, values) == 0]
    return found


def arguments(seed, size, count, spare, unit):
    """Return arguments for the other kernels, so well conditioned that rounding stays small."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape)

    ring, other = draw(2, count + 1 + spare, size)
    head, mask = int(rng.integers(len(ring))), draw(size) > 0
    live = sorted(rng.choice(count, rng.integers(1, count + 1), replace=False).tolist())
    columns, lengths = draw(count, 4 * count + 8), rng.uniform(0.5, 2, count)
    gram, mix = columns @ columns.T, np.triu(draw(count, count)) / count + np.eye(count)
    hollow = gram.copy()
    hollow[-1] = hollow[:, -1] = 0
    columns[-1] = columns[0] + rng.choice([1e-4, 1]) * columns[-1]
    columns /= np.linalg.norm(columns, axis=1)[:, None]
    cosines = columns @ columns.T
    cross = draw(count, count) / count**0.5 - rng.choice([0, 1, 3]) * np.eye(count)
    basis, gamma, many = draw(count + spare, count), draw(count), [(), (2,), (5,)][seed % 3]
    reduced = IN_NUMPY["reduce"](mix, gram, gamma, live)
    return {
        "square": (draw(size),),
        "subtract": (draw(size), draw(size), [None, draw(size)][seed % 2]),
        "advance": (ring, head, draw(size)),
        "products": (ring, head, count, draw(*many, size)),
        "step_products": (ring, other, head, count, *(unit * draw(2, size)), unit, 3 * unit),
        "gram": (ring, other, head, count),
        "combine": (ring, head, 0.5, -2.0, gamma),
        "transform": (ring, head, mix),
        "positive_among": (mask, draw(size)),
        "count_below": (mask, draw(size), 0.3, draw(size)),
        "aged": (live, count + seed % 2),
        "insert": (gram, mix, gamma, draw(count + 1 + seed % 2), 2.0),
        "factor": ([gram, hollow, np.ones_like(gram)][seed % 3], mix, 1e-3),
        "negligible": (gram, mix, hollow, [1e-9, 1.0][seed % 2]),
        "reduce": (unit * mix, gram, gamma, live),
        "first_narrow": (reduced[0], rng.uniform(0.9, 1)),
        "solve": (*reduced, live, 50.0),
        "unmix": (mix, draw(count + 1, *many), draw(count + 1, *many)),
        "extend": (lengths, gram, cross, 2.0, *draw(2, count + seed % 2, 2)),
        "negative_definite": (cross, live),
        "project": (unit * lengths, cosines, cross, live, count, 0.01, [1.1, 1e5][seed % 2]),
        "leading": (cross, basis, 1e-3),
        "growth": (cross, basis, 1e-3),
        "follow": (cross, basis, draw(count + spare), rng.choice([0.01, 1, 9]), unit),
        "onward": (lengths, cross, draw(count, len(live)), draw(count), unit, unit * gamma, 0.5),
        "length": (unit * lengths, gram, gamma),
    }


def arguments_of(name, seed, count, **window):
    if name == "stride":
        return a_round_of_a_batch(seed, count)
    return arguments(seed=seed, count=count, **window)[name]


def assert_alike(found, expected):
    if isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_alike(*pair)
    elif expected is None or np.asarray(expected).dtype.kind in "bi":
        assert np.array_equal(found, expected)
    else:
        largest = np.nan_to_num(np.abs(expected), posinf=0).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * largest, strict=True)


def meaningful(name, result):
    """Leave out what a kernel's contract leaves open."""
    if name == "reduce":
        return np.tril(result[0])[:, : len(result[1])], result[1]
    if name == "leading":  # An eigenvector has any phase.
        return result[0], np.outer(result[1], result[1].conj()), result[2]
    return result


@needs_both
@pytest.mark.parametrize("name", IN_NUMPY)
@given(windows)
def test_a_compiled_kernel_does_what_its_definition_does(name, window):
    if IN_NUMPY[name].__module__ != passes.__name__:
        window = window | {"size": 1}
    ours = arguments_of(name, **window)
    theirs = copy.deepcopy(ours)
    with np.errstate(all="ignore" if name == "stride" else "warn"):
        found, expected = getattr(kernels.COMPILED, name)(*ours), IN_NUMPY[name](*theirs)
    assert_alike(meaningful(name, found), meaningful(name, expected))
    assert_alike(ours, theirs)


@contextlib.contextmanager
def numpy_path():
    with pytest.MonkeyPatch.context() as patch:
        for function in IN_NUMPY.values():
            patch.setattr(sys.modules[function.__module__], function.__name__, function)
        yield


@needs_both
@pytest.mark.parametrize("accelerator", [accel.Auto(4), accel.Anderson(3), accel.NGMRES(3)])
@given(contractions())
def test_both_paths_take_the_same_steps(accelerator, g):
    def run():
        return accel.solve(g, accelerator=accelerator, rtol=1e-4)

    compiled = run()
    with numpy_path():
        portable = run()
    first = compiled.residuals[0]
    assert compiled.residuals == pytest.approx(portable.residuals, abs=1e-9 * first)


@needs_both
@pytest.mark.parametrize("name", IN_NUMPY)
def test_a_compiled_kernel_refuses_what_does_not_fit_and_keeps_no_reference(name):
    function = getattr(kernels.COMPILED, name)
    good = arguments_of(name, seed=1, size=9, count=5, spare=1, unit=1.0)
    counts = [sys.getrefcount(value) for value in good if isinstance(value, np.ndarray | list)]
    function(*good)
    for place, value in enumerate(good):
        with pytest.raises(TypeError, match="too few"):
            function(*good[:place])
        wrong = {np.ndarray: np.zeros((2, 2, 2), bool), int: -1, list: [0, -1]}.get(type(value), {})
        with pytest.raises((TypeError, ValueError)):
            function(*good[:place], wrong, *good[place + 1 :])
    del value
    assert counts == [sys.getrefcount(v) for v in good if isinstance(v, np.ndarray | list)]


@needs_both
def test_a_compiled_kernel_reads_nothing_outside_its_arrays():
    ring = np.ones((3, 4))
    for wrong in (
        lambda: passes.products(ring, 3, 1, ring[0]),
        lambda: passes.products(ring, 0, 3, ring[0]),
        lambda: passes.combine(ring, 0, 1, 1, np.ones(3)),
        lambda: passes.advance(ring, 0, np.ones(5)),
        lambda: modes.negative_definite(np.eye(2), [2]),
        lambda: fitting.reduce(np.eye(2), np.eye(2), np.ones(2), [1, 0]),
    ):
        with pytest.raises(ValueError, match="does not fit"):
            wrong()


def test_kernels_read_arrays_of_any_layout():
    assert passes.square(np.arange(6)[::2]) == 20
    assert modes.length(np.ones(2), np.eye(2, order="F"), np.array([3, 4], np.float32)) == 5
    assert fitting.first_narrow(np.array([[1, 0], [0.9, 0.1], [0, 0]], order="F"), 0.2) == (1, 0.1)


@pytest.mark.parametrize("gamma", [[np.nan, 1.0], [np.inf, 1.0]])
def test_a_length_shows_that_gamma_is_not_finite(gamma):
    with np.errstate(all="ignore"):
        assert np.isnan(modes.length(np.ones(2), np.eye(2), np.array(gamma)))


def test_the_version_names_the_kernel_and_the_environment_chooses_it(cli, monkeypatch):
    in_use = "compiled kernel" if kernels.COMPILED else "NumPy kernel"
    assert cli("--version").out.splitlines()[1].startswith(in_use)
    chosen = python("-m", "accel", "--version", env=ENVIRONMENT | {"ACCEL_KERNEL": "numpy"})
    assert "NumPy kernel" in chosen.stdout
    monkeypatch.setenv("ACCEL_KERNEL", "fast")
    with pytest.raises(ImportError, match='must be "compiled" or "numpy"'):
        kernels._load()


@pytest.mark.parametrize("size", [5, 100_000])
def test_a_stepper_can_be_pickled_and_names_no_kernel(size):
    stepper, x = accel.Auto(2).start(), np.linspace(0, 1, size)
    for _ in range(3):
        x = stepper.step(x, np.cos(x))
    stored = pickle.dumps(stepper)
    assert b"_compiled" not in stored
    assert pickle.loads(stored).step(x, np.cos(x)) == pytest.approx(stepper.step(x, np.cos(x)))
