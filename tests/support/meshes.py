"""Meshes and Gmsh files made for the tests."""

import struct

import numpy as np
from scipy.spatial import Delaunay

from accel_flow import Mesh
from accel_flow.meshes.grids import unit_box


def channel(length=2.0, height=1.0, cells=(3, 20), angle=0.0):
    box, (c, s) = unit_box(cells), (np.cos(angle), np.sin(angle))
    names = {"left": "inlet", "right": "outlet", "bottom": "bottom", "top": "top"}
    points = box.points * (length, height) @ [[c, s], [-s, c]]
    return Mesh(points, box.cells, {names[side]: facets for side, facets in box.groups.items()})


def scattered_square(cells, seed=0):
    """An unstructured mesh of the unit square, with the points of a grid shaken about."""
    box = unit_box((cells, cells))
    inner = ((box.points > 0) & (box.points < 1)).all(axis=1, keepdims=True)
    points = (
        box.points
        + inner * np.random.default_rng(seed).uniform(-0.3, 0.3, box.points.shape) / cells
    )
    return Mesh(points, Delaunay(points).simplices, box.groups)


def quarter_pipe(across=10):
    """A quarter of a pipe of radius 1 and length 1 along x, cut at y = 0 and z = 0."""
    box = unit_box((2, across, across))
    points, section = box.points.copy(), box.points[:, 1:]
    radius = np.maximum(np.linalg.norm(section, axis=1), 1e-300)
    points[:, 1:] *= (section.max(axis=1) / radius)[:, None]
    g = box.groups
    groups = {"inlet": g["left"], "outlet": g["right"], "wall": np.vstack([g["back"], g["top"]])}
    return Mesh(points, box.cells, groups | {"mirror": np.vstack([g["front"], g["bottom"]])})


def pipe(diameters, layers=6, rings=3):
    """A pipe of diameter 1 along x, extruded from rings of points."""
    angles = [2 * np.pi * np.arange(6 * ring or 1) / (6 * ring or 1) for ring in range(rings + 1)]
    disc = np.vstack([k / rings / 2 * np.c_[np.cos(a), np.sin(a)] for k, a in enumerate(angles)])
    return extruded(disc, np.sort(Delaunay(disc).simplices), diameters, layers)


def extruded(section, triangles, length, layers):
    """A prism along x. Each triangle has its vertices in rising order."""
    count = len(section)
    prisms = np.vstack([np.c_[triangles, triangles + count] + k * count for k in range(layers)])
    cells = np.vstack([prisms[:, first : first + 4] for first in range(3)])
    along = np.linspace(0, length, layers + 1).repeat(count)
    groups = {"inlet": triangles, "outlet": triangles + layers * count}
    return Mesh(np.c_[along, np.tile(section, (layers + 1, 1))], cells, groups)


def shaken_pipe(length, layers, rings, seed, keep=()):
    """Such a pipe, whose points slide about on its wall. Those of layers `keep` stay in plane."""
    mesh, rng = pipe(length, layers, rings), np.random.default_rng(seed)
    x, y, z = mesh.points.T
    is_free = ~np.isin(np.rint(x / length * layers), [0, *keep, layers])
    x = x + is_free * rng.uniform(-0.2, 0.2, len(x)) * length / layers
    turned = (y + 1j * z) * np.exp(1j * rng.uniform(-0.15, 0.15, len(x)) / rings)
    return Mesh(np.c_[x, turned.real, turned.imag], mesh.cells, mesh.groups)


def revolved(mesh, radius):
    """Return a pipe of diameter 1 with its radius made a function of x."""
    x, section = mesh.points[:, :1], mesh.points[:, 1:]
    return Mesh(np.c_[x, 2 * radius(x) * section], mesh.cells, mesh.groups)


def annulus(inner=0.5, rings=8, sectors=96):
    box = unit_box((rings, sectors))
    radius, angle = inner + (1 - inner) * box.points[:, 0], 2 * np.pi * box.points[:, 1]
    ring, sector = np.divmod(np.arange(len(radius)), sectors + 1)
    merged = ring * sectors + sector % sectors
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])[sector < sectors]
    groups = {"inner": merged[box.groups["left"]], "outer": merged[box.groups["right"]]}
    return Mesh(points, merged[box.cells], groups)


TYPES = {
    (1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 4): 3, (2, 6): 9, (3, 4): 4, (3, 10): 11, (3, 8): 5,
    (3, 6): 6, (3, 5): 7,
}  # fmt: skip


def blocks_of(mesh):
    """Return (dimension, nodes, physical numbers) for each entity, and the groups' names."""
    numbered = dict(enumerate(mesh.groups, 1))
    blocks = [(mesh.dim - 1, mesh.groups[name], [n]) for n, name in numbered.items()]
    names = {(mesh.dim - 1, n): name for n, name in numbered.items()}
    return [*blocks, (mesh.dim, mesh.cells, [1])], names | {(mesh.dim, 1): "fluid"}


def msh(points, blocks, names, version="4.1", binary=False, numbers=None, order="<"):
    """Return the bytes of a Gmsh file, after the format's description in Gmsh's manual."""
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    numbers = np.arange(1, len(points) + 1) if numbers is None else numbers

    def row(kinds, *values):
        if binary:
            return struct.pack(order + kinds, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *parts):
        return b"$%s\n%s%s$End%s\n" % (name, b"".join(parts), b"\n" * binary, name)

    text = "".join(f'{dim} {n} "{name}"\n' for (dim, n), name in names.items())
    out = section(b"MeshFormat", f"{version} {int(binary)} 8\n".encode(), row("i", 1) * binary)
    out += f"$PhysicalNames\n{len(names)}\n{text}$EndPhysicalNames\n".encode() * bool(names)
    blocks = [(d, numbers[nodes], tags) for d, nodes, tags in sorted(blocks, key=lambda b: b[0])]
    if version == "2.2":
        nodes = [row("iddd", n, *point) for n, point in zip(numbers, points, strict=True)]
        elements = []
        for dim, cells, tags in blocks:
            for tag, cell in ((tag, cell) for tag in tags or [0] for cell in cells):
                kind, n = TYPES[dim, len(cell)], len(elements) + 1
                head = (kind, 1, 2, n) if binary else (n, kind, 2)
                elements.append(row("i" * (len(head) + 2 + len(cell)), *head, tag, 1, *cell))
        out += section(b"Nodes", b"%d\n" % len(nodes), *nodes)
        return out + section(b"Elements", b"%d\n" % len(elements), *elements)

    entities, elements = [row("4Q", *(sum(b[0] == d for b in blocks) for d in range(4)))], []
    for entity, (dim, cells, tags) in enumerate(blocks, 1):
        entities.append(row(f"i6dQ{len(tags)}iQ", entity, *[0.0] * 6, len(tags), *tags, 0))
        elements.append(row("iiiQ", dim, entity, TYPES[dim, cells.shape[1]], len(cells)))
        elements += [row(f"{1 + len(cell)}Q", 1, *cell) for cell in cells]
    head = row("4Q", 1, len(points), min(numbers), max(numbers)), row("iiiQ", 2, 1, 0, len(points))
    nodes = [*(row("Q", n) for n in numbers), *(row("ddd", *point) for point in points)]
    total = sum(len(cells) for _, cells, _ in blocks)
    out += section(b"Entities", *entities) + section(b"Nodes", *head, *nodes)
    return out + section(b"Elements", row("4Q", len(blocks), total, 1, total), *elements)


def write_msh(path, mesh, **settings):
    path.write_bytes(msh(mesh.points, *blocks_of(mesh), **settings))
    return path
