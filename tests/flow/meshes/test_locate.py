import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.grids import unit_box
from accel_flow.meshes.locate import locate
from accel_flow.meshes.mesh import Bends, Mesh
from accel_flow.meshes.tree import PointTree


@given(st.integers(0, 999), st.integers(1, 300), st.sampled_from([2, 3]), st.booleans())
def test_the_tree_finds_what_trying_every_pair_finds(seed, count, dim, repeated):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 3, (count, dim)) / 2 if repeated else rng.random((count, dim)) ** 9
    low = rng.integers(0, 3, (40, dim)) / 2 * rng.integers(0, 2, (40, 1))
    high = low + rng.random((40, dim)) ** 4
    inside = ((points >= low[:, None]) & (points <= high[:, None])).all(axis=2)
    found = np.zeros_like(inside)
    found[PointTree(points).within(low, high)] = True
    assert np.array_equal(found, inside)


@pytest.mark.parametrize("counts", [(9, 7), (4, 3, 5)])
@pytest.mark.parametrize("reach", [1e-8, 0.25])
def test_a_point_is_placed_in_the_cell_that_it_is_deepest_in(counts, reach):
    mesh, rng = unit_box(counts, "chebyshev"), np.random.default_rng(0)
    points = np.vstack([rng.uniform(-0.05, 1.05, (500, mesh.dim)), mesh.points])
    shapes = Simplices(mesh, mesh.cells)
    vertices = np.concatenate([shapes.corners, np.ones((len(mesh.cells), mesh.dim + 1, 1))], 2)
    depths = (np.c_[points, np.ones(len(points))] @ np.linalg.inv(vertices)).min(axis=2).max(axis=0)
    places, near = locate(shapes, points, reach), depths >= -reach
    assert np.array_equal(places.depth >= -reach, near)
    assert places.depth[near] == pytest.approx(depths[near], abs=1e-12)
    again = shapes.points(places.barycentric[near, None], places.cells[near])[:, 0]
    assert again == pytest.approx(points[near], abs=1e-12)


@pytest.mark.parametrize(
    "shifts",
    [
        [(-0.52, 0.28), (-1.88, 0.99), (-0.42, 0.22)],
        [(-0.03, 0.01), (0.43, -0.19), (0.05, -0.02)],
        [(-0.18, 0.36), (0.02, -0.03), (0.02, -0.03)],
    ],
)
def test_every_point_is_found_in_a_cell_that_is_thin_for_its_bend(shifts):
    corners = np.array([[0, 0], [1, 0.01], [2, 0]])
    bends = Bends(np.array([[0, 1], [0, 2], [1, 2]]), shifts @ corners[1:])
    mesh = dataclasses.replace(Mesh(corners, np.array([[0, 1, 2]]), {}), bends=bends)
    shapes = Simplices(mesh, np.array([[0, 1, 2]]))
    places = np.random.default_rng(0).dirichlet([1, 1, 1], 300)
    assert locate(shapes, shapes.points(places)[0], 1e-9).barycentric == pytest.approx(places)
