"""Keywords of Abaqus and XDMF that change the geometry, and FEniCS's second file."""

import re

import meshio
import numpy as np
import pytest

import accel_flow
from accel_flow import read_mesh
from support.meshes import channel

# Two squares side by side
NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1\n"
CELLS = "*Element, type=CPS4, elset=both\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
POINTS = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]])
PART = f"*Part, name=P\n{NODES}{CELLS}{{}}*End Part\n*Assembly, name=A\n"
PLACED = PART + "*Instance, name=P-1, part=P\n{}*End Instance\n{}*End Assembly\n"


@pytest.fixture
def read(tmp_path):
    def call(text, suffix="inp"):
        (tmp_path / f"a.{suffix}").write_text(text)
        return read_mesh(tmp_path / f"a.{suffix}")

    return call


def middles(mesh, group):
    return sorted(mesh.points[mesh.groups[group]].mean(axis=1).tolist())


@pytest.mark.parametrize(
    "text",
    [
        "*Node\n1, ,\n2, 1\n3, 2, 0, 0\n4, , 1.D0\n5, 1., 10d-1\n6, 2, 1,\n" + CELLS,
        NODES + CELLS + "*Node\n99, 5., 5., 5.\n*Element, type=MASS, elset=m\n9, 99\n*System\n",
        PLACED.format("", "", "*Node\n1, 7., 7., 7.\n*Nset, nset=point\n1, 2, 3\n"),
        PLACED.format("", "0., 0., 0.\n", ""),
        "*Part, name=Unused\n*Node\n1, 9, 9\n*End Part\n" + PLACED.format("", "", ""),
    ],
)  # fmt: skip
def test_what_abaqus_allows_is_read(read, text):
    mesh = read(text)
    assert (mesh.points.tolist(), list(mesh.groups)) == (POINTS.tolist(), [])


def test_cylindrical_coordinates_are_obeyed(read):
    mesh = read("*NODE, SYSTEM=C\n1, 1, 0\n2, 2, 0\n3, 2, 90\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3")
    assert mesh.points == pytest.approx(np.array([[1, 0], [2, 0], [0, 2]]))


def test_an_instance_is_moved_and_then_turned(read):
    mesh = read(PLACED.format("", "1., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n", ""))
    assert mesh.points == pytest.approx((POINTS + np.array([1, 0])) @ [[0, 1], [-1, 0]])


@pytest.mark.parametrize(
    "more",
    ["*NMAP, NSET=a, TYPE=SCALE\n2, 2", "*ELGEN\n1, 3", "*El Copy, OLD SET=both", "*NGEN\n1, 9",
     "*NFILL\na, b, 2", "*NCOPY, OLD SET=a", "*SYSTEM\n1, 0, 0", "*TIE, NAME=t\na, b",
     "*MODEL CHANGE, REMOVE\nboth", "*INCLUDE, INPUT=b.inp", "*NODE, INPUT=b.inp",
     "*NODE, SYSTEM=S\n7, 1, 0, 0", "*SURFACE, NAME=s, COMBINE=UNION\na, b"],
)  # fmt: skip
def test_a_keyword_that_is_not_obeyed_is_refused_by_name(read, more):
    with pytest.raises(ValueError, match=re.escape(re.match(r"[^,\n]*", more)[0].upper())):
        read(NODES + CELLS + more)


def test_a_part_that_is_placed_twice_is_refused(read):
    with pytest.raises(ValueError, match="INSTANCE"):
        read(PLACED.format("", "", "*Instance, name=P-2, part=P\n3., 0., 0.\n*End Instance\n"))


@pytest.mark.parametrize(
    ("line", "expected"),
    [("1, E4", [[0, 0.5]]), ("2, S2", [[2, 0.5]]), ("1", [[0, 0.5], [0.5, 0], [0.5, 1]]),
     ("1, ", [[0, 0.5], [0.5, 0], [0.5, 1]])],
)  # fmt: skip
def test_a_surface_is_a_boundary_and_never_a_region(read, line, expected):
    mesh = read(f"{NODES}{CELLS}*Surface, name=s\n{line}")
    assert (middles(mesh, "s"), list(mesh.regions)) == (expected, ["both"])


def test_a_parts_set_stays_apart_from_the_assemblys_of_its_name(read):
    mesh = read(
        PLACED.format("*Nset, nset=End\n1, 4\n", "", "*Nset, nset=END, instance=P-1\n3, 6\n")
    )
    assert (middles(mesh, "END"), middles(mesh, "P-1.End")) == ([[2, 0.5]], [[0, 0.5]])


def test_each_face_of_a_brick_is_where_abaqus_has_it(read):
    corners = [
        (0, 0, 0),
        (1, 0, 0),
        (1, 1, 0),
        (0, 1, 0),
        (0, 0, 1),
        (1, 0, 1),
        (1, 1, 1),
        (0, 1, 1),
    ]
    text = "*Node\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(corners, 1))
    text += "*Element, type=C3D8R\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
    mesh = read(text + "".join(f"*Surface, name=f{n}\n1, S{n}\n" for n in range(1, 7)))
    for n, (axis, value) in enumerate([(2, 0), (2, 1), (1, 0), (0, 1), (1, 1), (0, 0)], 1):
        assert mesh.points[mesh.groups[f"f{n}"], axis].tolist() == [[value] * 3] * 2


def item(values, more=""):
    shape, text = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" {more}>{text}</DataItem>'


TRIANGLES = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])
TOPOLOGY = f'<Topology TopologyType="Triangle">{item(TRIANGLES)}</Topology>'
FROM_ONE = f'<Topology Type="Triangle" BaseOffset="1">{item(TRIANGLES + 1)}</Topology>'
GEOMETRY = f'<Geometry GeometryType="XY">{item(POINTS)}</Geometry>'
COLUMNS = "".join(map(item, [*POINTS.T, [0] * 6]))
REFERENCE = '<DataItem Reference="/Xdmf/Domain/DataItem[1]"/>'
MOVED = f'<Geometry GeometryType="XY">{item(POINTS + 1)}</Geometry>'


def xdmf(*grids, collection=None, before=""):
    body = "".join(f"<Grid>{grid}</Grid>" for grid in grids)
    if collection:
        body = f'<Grid GridType="Collection" CollectionType="{collection}">{body}</Grid>'
    return f"<Xdmf><Domain>{before}{body}</Domain></Xdmf>"


@pytest.mark.parametrize(
    "text",
    [
        xdmf(FROM_ONE + GEOMETRY),
        xdmf(f'{TOPOLOGY}<Geometry GeometryType="X_Y_Z">{COLUMNS}</Geometry>'),
        xdmf(f'{TOPOLOGY}<Geometry GeometryType="XY">{item(POINTS.ravel())}</Geometry>'),
        xdmf(TOPOLOGY + GEOMETRY, TOPOLOGY + GEOMETRY, collection="Temporal"),
        xdmf(TOPOLOGY + GEOMETRY, collection="Spatial"),
        xdmf(f'{TOPOLOGY}<Geometry Type="XY">{REFERENCE}</Geometry>', before=item(POINTS)),
    ],
)  # fmt: skip
def test_what_xdmf_allows_is_read(read, text):
    mesh = read(text, "xdmf")
    assert (mesh.points.tolist(), mesh.cells.tolist()) == (POINTS.tolist(), TRIANGLES.tolist())


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (xdmf(TOPOLOGY + GEOMETRY, TOPOLOGY + MOVED, collection="Temporal"), "Collection .* move"),
        (xdmf(TOPOLOGY + GEOMETRY, TOPOLOGY + MOVED, collection="Spatial"), "Collection"),
        (xdmf(TOPOLOGY + GEOMETRY.replace('"XY"', '"ORIGIN_DXDY"')), "ORIGIN_DXDY"),
        (xdmf(TOPOLOGY + GEOMETRY.replace('"XY"', '"XY" Origin="1 0"')), "Origin"),
        (xdmf(TOPOLOGY + GEOMETRY.replace("Dim", 'ItemType="Function" Dim')), "Function"),
        (xdmf(TOPOLOGY.replace('e">', 'e" Order="0 2 1">') + GEOMETRY), "Order"),
        (xdmf('<Topology TopologyType="2DCoRectMesh"/>' + GEOMETRY), "2dcorectmesh"),
    ],
)
def test_what_is_not_obeyed_in_xdmf_is_refused_by_name(read, text, name):
    with pytest.raises(ValueError, match=name):
        read(text, "xdmf")


def test_tags_of_no_stated_type_are_whole_numbers(read):
    tags = f'<Attribute Name="tags" Center="Cell">{item([1, 1, 2, 2])}</Attribute>'
    assert read(xdmf(TOPOLOGY + GEOMETRY + tags), "xdmf").regions["2"].tolist() == [2, 3]


def write_pair(folder, order=None, shift=0.0):
    mesh = channel(cells=(4, 4))
    meshio.write(folder / "mesh.xdmf", meshio.Mesh(mesh.points, [("triangle", mesh.cells)]))
    order = np.arange(len(mesh.points)) if order is None else order
    lines = np.argsort(order)[np.vstack([mesh.groups["inlet"], mesh.groups["outlet"]])]
    tags = {"name_to_read": [np.repeat([1, 2], 4)]}
    theirs = meshio.Mesh(mesh.points[order] + shift, [("line", lines)], cell_data=tags)
    meshio.write(folder / "facets.xdmf", theirs)


@pytest.mark.parametrize("order", [None, np.random.default_rng(0).permutation(25)])
def test_a_second_file_gives_the_facets_in_whatever_order_it_has_the_points(tmp_path, order):
    write_pair(tmp_path, order)
    (tmp_path / "case.toml").write_text("""
mesh = "mesh.xdmf"
facets = "facets.xdmf"
fluid = { law = "newtonian", viscosity = 1 }
boundary = { 1.pressure = 1, 2.pressure = 0, default.velocity = [0, 0] }
""")
    flow = accel_flow.read_case(tmp_path / "case.toml")
    found = accel_flow.solve(flow, engine="skfem").quantities["flow_rate"]["2"]
    assert found == pytest.approx(1 / 24)


def test_the_facets_of_another_mesh_are_refused(tmp_path):
    write_pair(tmp_path, shift=0.01)
    with pytest.raises(ValueError, match="not those of the cells of mesh"):
        read_mesh(tmp_path / "mesh.xdmf", facets=tmp_path / "facets.xdmf")
    with pytest.raises(ValueError, match="no lines tagged"):
        read_mesh(tmp_path / "mesh.xdmf", facets=tmp_path / "mesh.xdmf")
