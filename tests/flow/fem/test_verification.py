"""The discretization against exact solutions, reference values and independent code."""

import itertools
import math

import numpy as np
import pytest

import accel
import accel_flow
from accel_flow import BinghamCavity, BinghamChannel, ManufacturedStokes
from accel_flow.fem.quadrature import rule


def quantities(problem, **settings):
    operator = problem.operator()
    return operator.quantities(accel.solve(operator, **settings).x)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_rules_integrate_every_polynomial_of_degree_five(dim):
    points, weights = rule(dim)
    for powers in itertools.product(range(6), repeat=dim + 1):
        if sum(powers) <= 5:
            exact = math.prod(map(math.factorial, (*powers, dim))) / math.factorial(
                sum(powers) + dim
            )
            assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    ("dim", "element", "meshes", "order"),
    [
        (2, "taylor-hood", (16, 32), 2),
        (3, "taylor-hood", (4, 8), 2),
        (2, "mini", (16, 32), 1),
        (3, "mini", (6, 12), 1),
    ],
)
def test_stokes_converges_at_the_order_of_its_element(engine, dim, element, meshes, order):
    coarse, fine = (
        quantities(ManufacturedStokes(cells=n, dim=dim, element=element, engine=engine))
        for n in meshes
    )
    velocity, pressure = (math.log2(coarse[k] / fine[k]) for k in ("error_h1", "error_pressure_l2"))
    slack = 0.05 if (dim, order) == (2, 2) else 1
    assert order - 0.1 < velocity < order + slack
    assert order - 0.1 < pressure < order + slack


def test_without_yield_stress_the_cavity_has_the_newtonian_values(engine):
    solution = accel_flow.solve(BinghamCavity(cells=32, tau_s=0).flow(), engine=engine)
    heights = np.linspace(0, 1, 1001)
    speeds = solution.sample(np.column_stack([np.full(1001, 0.5), heights]))["velocity"][:, 0]
    assert speeds[500] == pytest.approx(-0.20519, abs=2e-5)
    assert speeds.min() == pytest.approx(-0.20776, abs=2e-5)
    assert np.trapezoid(speeds[:501], heights[:501]) == pytest.approx(-0.058951, abs=2e-6)


def test_the_cavity_with_yield_stress_five_has_the_reference_velocity(cli):
    done = cli("solve bingham-cavity --cells 32 --yield-stress 5 --probe 0.5,0.5 --json")
    assert done.json["quantities"]["probes"][0][0] == pytest.approx(-0.1558, abs=1e-3)
    assert done.json["quantities"]["unknowns"] == 2 * 65**2 + 33**2


@pytest.mark.parametrize(("cells", "paper"), [(8, (7, 14, 16, 21, 25)), (16, (7, 15, 23, 28, 33))])
def test_the_channel_takes_the_papers_evaluations(engine, cells, paper):
    for power, expected in enumerate(paper, 1):
        operator = BinghamChannel(cells=cells, epsilon=10.0**-power, engine=engine).operator()
        assert abs(accel.solve(operator, accelerator=accel.Anderson()).evaluations - expected) <= 3


@pytest.mark.dolfinx
@pytest.mark.parametrize(
    "settings",
    [
        {"cells": 12},
        {"cells": 12, "element": "mini", "iteration": "newton"},
        {"cells": (3, 3, 4), "grading": "chebyshev", "split": "alfeld", "iteration": "newton"},
        {"cells": (5, 4, 4), "element": "mini", "norm": "h1", "epsilon": 1e-2},
    ],
)
def test_the_engines_agree(settings):
    probes = [(0.3, 0.6, 0.7)[: 2 if settings["cells"] == 12 else 3]]
    first, second = (
        quantities(BinghamCavity(engine=engine, probe=probes, **settings), rtol=1e-11)
        for engine in ("dolfinx", "skfem")
    )
    assert (first["engine"], second["engine"]) == ("dolfinx", "skfem")
    assert first["probes"][0] == pytest.approx(second["probes"][0], abs=1e-10)
    assert first["force"]["top"] == pytest.approx(second["force"]["top"], rel=1e-6, abs=1e-6)


@pytest.mark.dolfinx
@pytest.mark.parametrize("cells", [(6, 5), (3, 3, 3)])
def test_picards_steps_are_those_of_ufl_forms_assembled_by_dolfinx(cells):
    from support.usual_dolfinx import UsualCavity

    problem = BinghamCavity(cells=cells, epsilon=1e-2, probe=[(0.3, 0.6, 0.7)[: len(cells)]])
    ours, theirs = problem.operator(), UsualCavity(problem.flow().mesh, 2, 1e-2)
    u, v, g = ours.initial_guess(), theirs.rest, theirs.picard()
    for _ in range(3):
        u, v = ours(u), g(v)
        expected = theirs.probe(problem.probe)
        assert ours.quantities(u)["probes"][0] == pytest.approx(expected, abs=1e-9)
        assert ours.space().norm(u) == pytest.approx(theirs.norm(v))


def test_the_papers_3d_mesh_has_its_unknowns():
    mesh = BinghamCavity(cells=(10, 10, 11), grading="chebyshev", split="alfeld").flow().mesh
    pairs = [mesh.cells[:, pair] for pair in itertools.combinations(range(4), 2)]
    edges = len(np.unique(np.sort(np.vstack(pairs)), axis=0))
    assert 4 * len(mesh.points) + 3 * edges == 137_481
    assert np.unique(mesh.points[:1452, 0])[1] == pytest.approx((1 - np.cos(np.pi / 10)) / 2)
