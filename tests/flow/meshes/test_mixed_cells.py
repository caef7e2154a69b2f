"""Hexahedra, prisms and pyramids, which are cut into tetrahedra."""

import itertools
from collections import Counter, defaultdict

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import accel_flow
from accel_flow import Flow, Newtonian, Pressure, Velocity, read_mesh
from accel_flow.meshes.surface import facet_normals, surface_of
from support.meshes import msh

CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
SIDES = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
# Other ways to number a hexahedron: two rotations and a mirror image
SYMMETRIES = [(1, 2, 3, 0, 5, 6, 7, 4), (3, 2, 6, 7, 0, 1, 5, 4), (4, 5, 6, 7, 0, 1, 2, 3)]
KINDS = ("hexahedron", "prisms", "collapsed", "pyramids", "tetrahedra")
VTK = {(2, 4): "quad", (3, 4): "tetra", (3, 5): "pyramid", (3, 6): "wedge", (3, 8): "hexahedron"}


def grid(counts):
    """Return the points of the unit cube, and its hexahedra."""
    shape = np.add(counts, 1)
    points = np.indices(shape).reshape(3, -1).T / counts
    firsts = np.indices(counts).reshape(3, -1).T
    return points, np.ravel_multi_index((firsts[:, None] + CORNERS).T, shape).T


def mixed_cube(counts, kinds, rng):
    """Return points and blocks. Groups 1 and 2 are the ends in x, and 3 is the first slab."""
    points, hexahedra = grid(counts)
    inner = ((points > 0) & (points < 1)) & (np.arange(3) > 0)  # Slabs and walls stay flat.
    points = [*(points + inner * rng.uniform(-0.2, 0.2, points.shape) / counts)]
    blocks, diagonals = defaultdict(list), {}

    def halves(face):
        first = diagonals.setdefault(frozenset(face), face[rng.integers(4)])
        a, b, c, d = np.roll(face, -list(face).index(first))
        return (a, b, c), (a, c, d)

    for number, cell in enumerate(hexahedra):
        region = 3 if number < counts[1] * counts[2] else 4
        for face in cell[[SIDES]][0]:
            if (xs := {points[corner][0] for corner in face}) in ({0}, {1}):
                blocks[2, 4, 1 + int(xs.pop())].append(face)
        for _ in range(5):
            cell = cell[[*SYMMETRIES[rng.integers(3)]]]
        kind, ends = rng.choice(kinds), [frozenset(cell[:4]), frozenset(cell[4:])]
        if kind in ("prisms", "collapsed") and not diagonals.keys() & ends:
            diagonals |= dict(zip(ends, cell[[0, 4]], strict=True))
            for prism in cell[[(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],]:
                own = prism if kind == "prisms" else prism[[0, 1, 2, 2, 3, 4, 5, 5]]
                blocks[3, len(own), region].append(own)
        elif kind in ("pyramids", "tetrahedra"):
            points.append(np.mean([points[corner] for corner in cell], axis=0))
            for face in cell[[SIDES]][0]:
                for base in halves(face) if kind == "tetrahedra" else [face]:
                    blocks[3, len(base) + 1, region].append([*base, len(points) - 1])
        else:
            blocks[3, 8, region].append(cell)
    order = rng.permutation(len(points))
    renumbered = np.argsort(order)
    found = [(dim, renumbered[np.array(own)], [tag]) for (dim, _, tag), own in blocks.items()]
    return np.array(points)[order], found


def written(folder, suffix, points, blocks):
    path = folder / f"mesh.{suffix}"
    if suffix == "msh":
        path.write_bytes(msh(points, blocks, {}))
    else:
        cells = [(VTK[dim, own.shape[1]], own) for dim, own, _ in blocks]
        tags = [np.full(len(own), tag) for _, own, (tag,) in blocks]
        meshio.write(path, meshio.Mesh(points, cells, cell_data={"tag": tags}))
    return path


def volumes(mesh):
    corners = mesh.points[mesh.cells]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6


def assert_closed(mesh, area):
    """An inner face that is cut in two ways would add to the surface."""
    surface = surface_of(mesh)
    edges = Counter(
        pair for own in surface.facets.tolist() for pair in itertools.combinations(own, 2)
    )
    assert (set(edges.values()), surface.areas.sum()) == ({2}, pytest.approx(area))


@settings(max_examples=150)
@given(
    st.tuples(*[st.integers(1, 3)] * 3), st.lists(st.sampled_from(KINDS), min_size=1, unique=True),
    st.tuples(*[st.sampled_from([1, 1, 1e-3, 30])] * 3), st.sampled_from(["msh", "vtu", "xdmf"]),
    st.integers(0, 10**6),
)  # fmt: skip
def test_a_mesh_of_mixed_cells_keeps_its_volume_its_groups_and_a_closed_surface(
    tmp_path_factory, counts, kinds, sizes, suffix, seed
):
    points, blocks = mixed_cube(counts, kinds, np.random.default_rng(seed))
    mesh = read_mesh(written(tmp_path_factory.getbasetemp(), suffix, points * sizes, blocks))
    (x, y, z), surface = sizes, surface_of(mesh)
    assert volumes(mesh).sum() == pytest.approx(x * y * z)
    assert volumes(mesh)[mesh.regions["3"]].sum() == pytest.approx(x * y * z / counts[0])
    assert_closed(mesh, 2 * (x * y + y * z + z * x))
    for group, end in (("1", 0), ("2", x)):
        assert (found := surface.find(mesh.groups[group])).min() >= 0
        assert surface.areas[found].sum() == pytest.approx(y * z)
        assert (mesh.points[mesh.groups[group], 0] == end).all()
    assert ("cut into tetrahedra" in "".join(mesh.notices)) == any(
        own.shape[1] > 4 for _, own, _ in blocks
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_thin_boundary_layer_on_a_twisted_wall_does_not_fold(tmp_path, seed):
    (points, cells), rng = grid((12, 12, 3)), np.random.default_rng(seed)
    x, y, z = points.T
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    points = np.column_stack([x, y, 0.3 * np.sin(4 * x) * np.sin(4 * y) + 1e-4 * z]) @ turn
    order = rng.permutation(len(points))
    mesh = read_mesh(written(tmp_path, "msh", points[order], [(3, np.argsort(order)[cells], [1])]))
    assert volumes(mesh).sum() == pytest.approx(1e-4)
    assert len(surface_of(mesh).facets) == 4 * (12 * 12 + 2 * 12 * 3)


def test_flow_through_hexahedra_tends_to_that_of_a_square_duct(tmp_path):
    points, blocks = mixed_cube((2, 6, 6), KINDS, np.random.default_rng(0))
    ends = {"1": Pressure(1), "2": Pressure(0), "default": Velocity((0, 0, 0))}
    flow = Flow(read_mesh(written(tmp_path, "msh", points, blocks)), Newtonian(viscosity=1), ends)
    odd = np.arange(1, 99, 2)
    series = (1 - 192 / np.pi**5 * (np.tanh(odd * np.pi / 2) / odd**5).sum()) / 12
    found = accel_flow.solve(flow, engine="skfem").quantities["flow_rate"]["2"]
    assert found == pytest.approx(series, rel=3e-3)


@pytest.mark.parametrize("suffix", ["msh", "vtu"])
def test_curved_hexahedra_keep_a_round_wall_round(tmp_path, suffix):
    """A quarter of a tube, in three cells around. With flat facets, its wall is 1.1% too small."""
    points, cells = grid((2, 3, 2))
    pairs = [(k, k - k % 4 + (k + 1) % 4) for k in range(8)] + [(k, k + 4) for k in range(4)]
    nodes = np.concatenate([points[cells], points[cells[:, pairs]].mean(axis=2)], axis=1)
    unique, indices = np.unique(nodes.reshape(-1, 3).round(9), axis=0, return_inverse=True)
    radius, angle = 1 + unique[:, 0], np.pi / 2 * unique[:, 1]
    placed = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), unique[:, 2]])
    theirs = meshio.Mesh(placed, [("hexahedron20", indices.reshape(-1, 20))])
    meshio.write(tmp_path / f"a.{suffix}", theirs, "gmsh22" if suffix == "msh" else None)
    mesh = read_mesh(tmp_path / f"a.{suffix}")
    outer = (np.hypot(*mesh.points[surface_of(mesh).facets, :2].T) > 1.99).all(axis=0)
    areas = np.linalg.norm(facet_normals(mesh, (1 - np.eye(3)) / 2), axis=2).mean(axis=1)
    assert areas[outer].sum() == pytest.approx(np.pi, rel=3e-4)
