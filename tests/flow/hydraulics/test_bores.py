"""A section of separate bores."""

import dataclasses

import numpy as np
import pytest

import accel
import accel_flow as af
from accel_flow.model.line import Line, Straight

WATER = af.Newtonian(viscosity=1e-3)


def squares(*sides):
    meshes = [af.rectangle(side, side) for side in sides]
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    points = [mesh.points + np.array([2 * k * max(sides), 0]) for k, mesh in enumerate(meshes)]
    cells = [mesh.cells + start for mesh, start in zip(meshes, starts, strict=False)]
    return af.Mesh(np.vstack(points), np.vstack(cells))


def duct(*sides):
    drive = af.Duct(pressure_gradient=1000)
    return af.Flow(squares(*sides), WATER, {}, duct=drive, density=1000, accuracy=1e-2)


def test_a_correlation_is_used_for_equal_bores_only():
    one, two, unequal = (af.solve(duct(*own)).quantities for own in ([0.1], [0.1] * 2, [0.1, 0.02]))
    assert two["hydraulics"]["flow_rate"] == pytest.approx(2 * one["hydraulics"]["flow_rate"], 1e-3)
    assert "hydraulics" not in unequal
    assert "No correlation holds for bores of unequal sizes" in unequal["notices"][-1]


def test_a_line_takes_unequal_bores_only_while_they_are_laminar():
    sections = [Straight(name="bores", length=1, flow=duct(0.1, 0.02))]
    line = Line(fluid=af.Region(WATER, density=1000), sections=sections, pump_pressure=1000)
    with pytest.raises(
        accel.ConvergenceError, match=r'^section "bores": no correlation holds for bores'
    ):
        af.solve_line(line)
    found = af.solve_line(dataclasses.replace(line, pump_pressure=0.005)).quantities
    assert found["flow_rate"] == pytest.approx(5 * 0.035144 * (0.1**4 + 0.02**4), rel=1e-2)
