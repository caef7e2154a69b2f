"""Whatever users pass, the answer is right and of x0's kind."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import accel
from support import suite
from support.strategies import EVERY

DOTTIE = 0.7390851332151607
every = pytest.mark.parametrize("accelerator", EVERY.values(), ids=EVERY)


@every
@pytest.mark.parametrize(
    ("x0", "kind", "dtype"),
    [
        (1.0, float, float),
        (1, float, float),
        (1 + 0.1j, complex, complex),
        (np.float32(1), np.float32, np.float32),
        (np.array(1.0), np.ndarray, float),
        ([1, 2], list, float),
        ([[1.0], [0.0]], list, float),
        ((0.5, 1), tuple, float),
        (np.arange(3), np.ndarray, float),
        (np.linspace(0, 1, 24).reshape(2, 3, 4), np.ndarray, float),
        (np.linspace(0, 1, 24).reshape(4, 6).T[::2], np.ndarray, float),
        (np.linspace(0, 1, 5, dtype=np.float32), np.ndarray, np.float32),
        (np.array([1 + 0.2j, 0.3j]), np.ndarray, complex),
        (np.array([1 + 0.2j, 0.3j], np.complex64), np.ndarray, np.complex64),
        (np.zeros(0), np.ndarray, float),
    ],
)
def test_the_result_has_the_shape_and_kind_of_x0(accelerator, x0, kind, dtype):
    before = np.array(x0)
    x = accel.solve(np.cos, x0, accelerator=accelerator).x
    assert (type(x), np.shape(x), np.asarray(x).dtype) == (kind, before.shape, dtype)
    assert np.allclose(x, DOTTIE, rtol=0, atol=max(1e-7, 20 * np.finfo(dtype).eps))
    assert np.array_equal(x0, before)


@every
def test_a_map_may_work_in_place_or_reuse_its_buffer(accelerator):
    buffer, x0 = np.empty(3), np.linspace(0, 1, 3)
    expected = accel.solve(np.cos, x0, accelerator=accelerator)
    for g in (lambda x: np.cos(x, out=x), lambda x: np.cos(x, out=buffer)):
        result = accel.solve(g, x0, accelerator=accelerator)
        buffer[:] = np.nan
        assert result.residuals == expected.residuals
        assert result.x == pytest.approx(DOTTIE)
    assert x0.tolist() == [0, 0.5, 1]


def test_a_complex_map_need_not_be_holomorphic():
    assert accel.solve(lambda z: 0.5 * np.conj(z) + 1 + 3j, 0j).x == pytest.approx(2 + 2j)


@every
def test_a_start_at_the_solution_converges_at_once(accelerator):
    near = np.nextafter(DOTTIE, 1)
    assert accel.solve(np.cos, near, accelerator=accelerator).evaluations == 1
    assert accel.solve(np.sin, np.zeros(3), accelerator=accelerator).evaluations == 1


@every
def test_a_solution_at_zero_is_found(accelerator):
    x = accel.solve(lambda x: np.sin(x) / 2, [1.0, -2.0], accelerator=accelerator).x
    assert x == pytest.approx([0, 0], abs=1e-7)


@every
def test_a_tolerance_below_rounding_ends_at_rounding(accelerator):
    result = accel.solve(np.cos, np.linspace(0, 1, 7), accelerator=accelerator, rtol=1e-30)
    assert result.x == pytest.approx(DOTTIE, rel=1e-14)


@every
@pytest.mark.parametrize("scale", [1e-150, 1e150, 1e-250, 1e250])
def test_extreme_scales_change_nothing(accelerator, scale):
    x0 = np.linspace(0, 1, 20)

    def solve(unit):
        return accel.solve(lambda x: unit * np.cos(x / unit), unit * x0, accelerator=accelerator)

    result = solve(scale)
    assert result.x / scale == pytest.approx(DOTTIE)
    # Rounding alone moves the count of adaptive damping by a fifth, at ordinary scales too.
    usual = [solve(unit).evaluations for unit in (1, 1.1, 1.3, 3, 7, 10)]
    assert min(usual) - 3 <= result.evaluations <= max(usual) + 3


@pytest.mark.parametrize("kind", [accel.Anderson, accel.Auto, accel.NGMRES])
def test_depth_may_exceed_the_dimension(kind):
    assert accel.solve(np.cos, [0, 1], accelerator=kind(10**9)).x == pytest.approx([DOTTIE] * 2)


@every
def test_a_repeated_residual_is_survived(accelerator):
    def g(x):  # The residual is exactly 1 until x passes 4.
        return np.minimum(x + 1, x / 2 + 3)

    assert accel.solve(g, np.zeros(2), accelerator=accelerator).x == pytest.approx([6, 6])


@every
def test_one_accelerator_serves_two_solves(accelerator):
    first = accel.solve(np.cos, [0.0, 1.0], accelerator=accelerator)
    accel.solve(np.cos, np.ones(5), accelerator=accelerator)
    assert accel.solve(np.cos, [0.0, 1.0], accelerator=accelerator).residuals == first.residuals


@every
def test_a_loop_of_ones_own_takes_the_drivers_steps(accelerator):
    x, stepper, seen = np.linspace(0, 1, 6).reshape(2, 3), accelerator.start(), []
    accel.solve(np.cos, x, accelerator=accelerator, callback=lambda *both: seen.append(both))
    for expected in [x for step, x in seen[1:] if not any("checked" in e for e in step.events)]:
        x = stepper.step(x, np.cos(x))
        assert np.array_equal(x, expected)


def test_a_loop_whose_map_overwrote_x_is_refused():
    x = np.ones(2)
    with pytest.raises(ValueError, match="overwrote"):
        accel.Anderson().start().step(x, np.cos(x, out=x))


@pytest.mark.parametrize("form", [np.diag, np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_stopping_test_uses_the_weight(form, unit):
    space = accel.Space(form(np.diag([9.0, 16.0])))
    result = accel.solve(lambda x: x / 2 + unit, np.zeros(2) * unit, space=space)
    assert result.residuals[0] == pytest.approx(5)
    assert result.x == pytest.approx([2 * unit] * 2)


def test_a_diagonal_weight_may_have_the_shape_of_x():
    space = accel.Space([[1, 3], [5, 7]])
    assert accel.solve(lambda x: x / 2 + 1, np.zeros((2, 2)), space=space).residuals[0] == 4


@every
def test_g_sees_no_point_outside_the_bounds_or_the_projection(accelerator):
    def g(x):
        assert 0 <= x.min() <= x.max() <= 1
        return x * (1 - 0.5 * np.sqrt(x)) * [0.9, 0.95] + [0, 0.1]

    for limit in ({"bounds": (0, [1, 1])}, {"projection": lambda x: x.clip(0, 1)}):
        x = accel.solve(g, [5, 0.9], accelerator=accelerator, **limit).x
        assert g(np.array(x)) == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize("name", ["auto", "anderson", "type-1", "adaptive-damping", "ngmres"])
def test_memory_stays_within_twice_the_depth_plus_twelve_vectors(name):
    rates, accelerator = np.linspace(0, 0.9999, 60_000), EVERY[name]
    x0 = np.zeros(len(rates))
    tracemalloc.start()
    run = accel.solve(
        lambda x: rates * x + 1, x0, accelerator=accelerator, max_evaluations=120,
        raise_on_failure=False,
    )  # fmt: skip
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.evaluations == 120
    assert peak <= (2 * accelerator.depth + 12) * rates.nbytes


@pytest.mark.dolfinx
@every
def test_a_petsc_vec_comes_back_as_one(accelerator):
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc

    def g(x):
        x.array[:] = np.cos(x.array)
        return x

    x0 = PETSc.Vec().createWithArray(np.array([0.0, 1.0]))
    weight = PETSc.Mat().createDense((2, 2), array=np.diag([4.0, 0.25]))
    result = accel.solve(g, x0, accelerator=accelerator, space=accel.Space(weight))
    assert isinstance(result.x, PETSc.Vec)
    assert result.x.array == pytest.approx(DOTTIE)
    assert result.residuals[0] == pytest.approx(np.hypot(2, (np.cos(1) - 1) / 2))
    assert x0.array.tolist() == [0, 1]


def test_an_operator_supplies_its_own_start_space_and_strategy():
    class Operator:
        __call__ = staticmethod(suite.linear([0.5, 0.2])[0])
        initial_guess = staticmethod(lambda: np.zeros(2))
        space = staticmethod(lambda: accel.Space(4))
        accelerator = staticmethod(lambda: accel.Picard(0.9))

        def begin(self, accelerator):
            self.begun = accelerator

    operator = Operator()
    result = accel.solve(operator)
    assert result.residuals[0] == pytest.approx(2 * np.linalg.norm(operator(np.zeros(2))))
    assert (result.history[1].damping, operator.begun) == (0.9, accel.Picard(0.9))
