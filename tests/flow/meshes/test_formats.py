"""Meshes as they come. The files in formats/ were written by Gmsh 4.15 from formats/model.geo."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import accel_flow
from accel_flow import Flow, Newtonian, Pressure, Velocity, name_boundaries, read_mesh
from accel_flow.meshes.building import build
from accel_flow.meshes.formats import abaqus
from support.meshes import annulus, blocks_of, channel, msh, pipe, quarter_pipe
from support.processes import ENVIRONMENT, accel

FILES = Path(__file__).parent / "formats"
PLAIN = channel(cells=(4, 4))
CASE = """mesh = "{}"
[fluid]
law = "newtonian"
viscosity = 1
[boundary.default]
velocity = [0, 0]
[boundary.in]
where = "x = 0"
pressure = 24
[boundary.out]
where = "x > 1.999"
pressure = 0
"""


def flow_rate(mesh, inlet="inlet", outlet="outlet"):
    ends = {inlet: Pressure(24), outlet: Pressure(0), "default": Velocity((0,) * mesh.dim)}
    flow = Flow(mesh, Newtonian(viscosity=1), ends)
    return max(accel_flow.solve(flow, engine="skfem").quantities["flow_rate"].values())


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(flow_rate(read_mesh(FILES / "plain.msh")), rel=1e-9)


@pytest.mark.parametrize(
    "name",
    ["model.med", "model.inp", "parametric.msh", "topology.msh", "views.msh", "partitioned.msh",
     "partitioned-2.2.msh", "ghosts.msh", "save-all.msh"],
)  # fmt: skip
def test_one_model_gives_one_flow_rate_however_it_was_saved(name, expected):
    assert flow_rate(read_mesh(FILES / name)) == expected


@pytest.mark.parametrize("name", ["model.vtk", "version-1.msh", "copy.vtu", "copy.xdmf"])
def test_formats_without_names_have_the_numbers(name, expected, tmp_path):
    if name.startswith("copy"):
        mesh = meshio.gmsh.read(FILES / "plain.msh")
        meshio.write(
            tmp_path / name, meshio.Mesh(mesh.points, mesh.cells, cell_data=mesh.cell_data)
        )
    assert (
        flow_rate(read_mesh((tmp_path if "copy" in name else FILES) / name), "1", "2") == expected
    )


def test_cells_in_no_physical_group_are_left_out_with_a_notice():
    assert "not fluid" in read_mesh(FILES / "save-all.msh").notices[0]


@pytest.mark.parametrize("name", ["split_1.msh", "split-2.2_2.msh"])
def test_one_partition_is_not_taken_for_the_whole(name):
    with pytest.raises(ValueError, match="PartitionSplitMeshFiles = 0"):
        read_mesh(FILES / name)


def test_a_version_may_have_trailing_zeros_and_a_name_may_be_a_number(tmp_path):
    data = msh(PLAIN.points, blocks_of(PLAIN)[0], {(1, 1): "2"}, "2.2")
    (tmp_path / "a.msh").write_bytes(data.replace(b"2.2 0 8", b"2.000000 0 8"))
    mesh = read_mesh(tmp_path / "a.msh")
    assert flow_rate(mesh, "2", "#2") == pytest.approx(1)
    assert '"#2"' in mesh.notices[0]


def with_sets(mesh):
    facets = [mesh.groups["inlet"], mesh.groups["outlet"]]
    sets = {
        "inlet": [np.arange(len(facets[0])), [], []],
        "outlet": [[], np.arange(len(facets[1])), []],
    }
    kinds = ("line", "line", "triangle") if mesh.dim == 2 else ("triangle", "triangle", "tetra")
    sets = {name: [np.array(part, int) for part in parts] for name, parts in sets.items()}
    return meshio.Mesh(
        mesh.points, list(zip(kinds, [*facets, mesh.cells], strict=True)), cell_sets=sets
    )


@pytest.mark.parametrize("mesh", [PLAIN, pipe(2, 2, 2)])
@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".inp"])
def test_sets_that_meshio_wrote_keep_their_names(tmp_path, mesh, suffix):
    theirs = with_sets(mesh)
    if suffix == ".xdmf":
        theirs.cell_sets_to_data()
    meshio.write(tmp_path / f"a{suffix}", theirs)
    assert flow_rate(read_mesh(tmp_path / f"a{suffix}")) == pytest.approx(flow_rate(mesh))


@pytest.mark.dolfinx
def test_the_tags_that_dolfinx_saves_are_groups(tmp_path):
    from mpi4py import MPI

    # isort: split
    import dolfinx

    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 1)], (4, 4))
    ends = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: abs(x[0] - 1) > 0.99)
    tags = np.where(dolfinx.mesh.compute_midpoints(mesh, 1, ends)[:, 0] < 1, 7, 8).astype(np.int32)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, ends, tags), mesh.geometry)
    assert flow_rate(read_mesh(tmp_path / "a.xdmf"), "7", "8") == pytest.approx(1)


def as_abaqus_cae(mesh):
    """A part with a surface of element faces for the inlet, and a node set for the outlet."""
    faces = {2: ["12", "23", "31"], 3: ["123", "142", "243", "341"]}[mesh.dim]
    inlet = {frozenset(facet) for facet in mesh.groups["inlet"].tolist()}
    lines = ["*Heading", "** A comment", "*Part, name=Part-1", "*Node"]
    lines += [f"{10 + n}, {', '.join(map(str, p))}" for n, p in enumerate(mesh.points.tolist())]
    lines.append(f"*Element, type={'CAX3' if mesh.dim == 2 else 'FC3D4'}")
    lines += [f"{n}, {', '.join(map(str, cell + 10))}" for n, cell in enumerate(mesh.cells, 1)]
    lines += ["*Elset, elset=All, generate", f"1, {len(mesh.cells)}, 1", "*End Part", "*Assembly"]
    lines += ["*Instance, name=Part-1-1, part=Part-1", "*End Instance"]
    sides = []
    for side, face in enumerate(faces, 1):
        corners = mesh.cells[:, [int(digit) - 1 for digit in face]].tolist()
        if chosen := [str(n) for n, own in enumerate(corners, 1) if frozenset(own) in inlet]:
            lines += [f"*Elset, elset=_in_S{side}, internal, instance=Part-1-1", ", ".join(chosen)]
            sides.append(f"_IN_S{side}, S{side}")
    lines += ["*Surface, type=ELEMENT, name=inlet", *sides, "*Nset, nset=outlet"]
    return "\r\n".join(
        [*lines, ", ".join(map(str, np.unique(mesh.groups["outlet"]) + 10))]
    ).encode()


@pytest.mark.parametrize("mesh", [PLAIN, pipe(2, 2, 2)])
def test_abaqus_surfaces_and_node_sets_are_groups(tmp_path, mesh):
    (tmp_path / "a.INP").write_bytes(as_abaqus_cae(mesh))
    assert flow_rate(read_mesh(tmp_path / "a.INP")) == pytest.approx(flow_rate(mesh))


@settings(max_examples=200)
@given(st.integers(0, 9999), st.integers(0, 6), st.text("*,=\n0 9.-Se", max_size=3))
def test_a_damaged_abaqus_file_gives_a_mesh_or_a_value_error(place, length, junk):
    data = as_abaqus_cae(channel(cells=(2, 2)))
    place %= len(data)
    try:
        mesh = build(abaqus.parse(data[:place] + junk.encode() + data[place + length :]), "a")
        assert len(mesh.cells)
    except ValueError as error:
        assert "concatenate" not in str(error)  # noqa: PT017


@pytest.mark.parametrize("suffix", [".med", ".vtu", ".vtk", ".xdmf", ".inp"])
def test_a_file_of_another_kind_is_refused_by_name(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_text("not a mesh")
    with pytest.raises(ValueError, match=rf"a\{suffix}"):
        read_mesh(tmp_path / f"a{suffix}")


def test_a_case_picks_boundaries_by_their_place_even_where_file_names_are_ascii(tmp_path):
    (tmp_path / "bare.msh").write_bytes(msh(PLAIN.points, [(2, PLAIN.cells, [])], {}))
    profile = '[profile."壁"]\nstart = [1, 0]\nend = [1, 1]\n'
    (tmp_path / "case.toml").write_text(CASE.format("bare.msh") + profile, "utf-8")
    ascii_ = ENVIRONMENT | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = accel("solve flow --case case.toml --json --output .", cwd=tmp_path, env=ascii_)
    assert json.loads(done.stdout)["quantities"]["flow_rate"]["out"] == pytest.approx(1)
    assert (tmp_path / "profile-壁.csv").exists()


@pytest.mark.parametrize(
    ("mesh", "condition", "group"),
    [
        (annulus(sectors=12), "x^2 + y^2 == 0.25", "inner"),
        (annulus(), "hypot(x, y) > 0.7", "outer"),
        (quarter_pipe(3), "hypot(y, z) = 1", "wall"),
        (quarter_pipe(3), "y == 0 or z <= 0", "mirror"),
        (PLAIN, "0 < x < 2 and y > 0", "top"),
    ],
)
def test_a_condition_picks_the_facets_that_are_meant(mesh, condition, group):
    groups = name_boundaries(mesh, {"picked": condition}).groups
    assert set(map(frozenset, groups["picked"])) == set(map(frozenset, groups[group]))


@pytest.mark.parametrize(
    ("name", "condition", "message"),
    [("a", "x == 7", r"reaches from \(0, 0\) to \(2, 1\)"), ("a", "x", "must compare"),
     ("a", "r < 1", "unknown name"), ("a", "x < 0,5", "must compare"), ("top", "y > 0", "already")],
)  # fmt: skip
def test_a_bad_condition_is_refused(name, condition, message):
    with pytest.raises(ValueError, match=message):
        name_boundaries(PLAIN, {name: condition})
