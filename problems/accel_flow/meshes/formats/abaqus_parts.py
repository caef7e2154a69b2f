"""An Abaqus model: parts and an assembly, each with its own numbers and its own names of sets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.formats.contents import FACES, Contents
from accel_flow.meshes.mesh import Indices, row_ids

_MOST_GENERATED = 10**8
_FACE_SHAPES = {2: "line", 3: "triangle", 4: "quadrilateral"}
_DIMS = {"line": 1, "triangle": 2, "quadrilateral": 2}
_NONE = np.zeros(0, np.int64)


class Elements(NamedTuple):
    """Elements of one shape, with their numbers."""

    shape: str
    labels: Indices
    nodes: Indices


class _Named(dict[str, Indices]):
    """Sets by name, whose letter case Abaqus ignores."""

    def extend(self, name: str, members: Indices) -> None:
        name = self.spelt(name)
        self[name] = np.union1d(self.get(name, members), members)

    def spelt(self, name: str) -> str:
        return next((known for known in self if known.lower() == name.lower()), name)


@dataclass
class AbaqusPart:
    """A part, or the assembly. A surface has the elements for each name of a face."""

    nodes: list[tuple[Indices, Array]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    sets: dict[str, _Named] = field(default_factory=lambda: {"nset": _Named(), "elset": _Named()})
    surfaces: dict[str, _Named] = field(default_factory=dict)

    def dim(self) -> int:
        """Return the highest dimension of its elements."""
        return max((_DIMS.get(own.shape, 3) for own in self.elements), default=0)


class Model:
    """What has been read so far. Keywords apply to `current`."""

    def __init__(self) -> None:
        self.current = self._top = AbaqusPart()
        self._parts: dict[str, AbaqusPart] = {}
        self._instances: dict[str, tuple[str, AbaqusPart, list[Array]]] = {}

    def begin_part(self, name: str) -> None:
        """Start a part."""
        self.current = self._parts[name.lower()] = AbaqusPart()

    def begin_instance(self, name: str, part: str, placing: list[Array]) -> None:
        """Place a part: by a translation, and then by an axis and an angle."""
        if part.lower() not in self._parts:
            raise ValueError(f'it has no part "{part}"')
        self.current = self._parts[part.lower()]
        self._instances[name.lower()] = name, self.current, placing

    def end(self) -> None:
        """Go back to the assembly."""
        self.current = self._top

    def add_set(self, kind: str, options: dict[str, str], rows: list[list[str]]) -> None:
        """Add to a set of nodes or of elements."""
        instance = options.get("instance")
        if kind == "nset" and "elset" in options:
            labels = self._members("elset", options["elset"], instance)
            elements = (
                self._meshed().elements if self.current is self._top else self.current.elements
            )
            found = [own.nodes[np.isin(own.labels, labels)].ravel() for own in elements]
        elif "generate" in options:
            found = [_generated(rows)] if self._is_meshed(instance) else []
        else:
            found = [self._members(kind, word, instance) for row in rows for word in row]
        self.current.sets[kind].extend(options[kind], np.concatenate([_NONE, *found]))

    def add_surface(self, name: str, kind: str, rows: list[list[str]]) -> None:
        """Add a surface of elements' faces or of nodes. An analytic one bounds no mesh."""
        for word, *rest in rows:
            if kind == "node":
                self.current.sets["nset"].extend(name, self._members("nset", word, None))
            elif kind == "element":
                face = "".join(rest[:1]).upper()
                if not re.fullmatch(r"[SE][1-6]|SPOS|SNEG|EDGE|END[12]|", face):
                    raise ValueError(f'the face "{face}" is not supported')
                surface = self.current.surfaces.setdefault(name, _Named())
                surface.extend(face, self._members("elset", word, None))

    def contents(self) -> Contents:
        """Return the mesh. A part's set is called INSTANCE.NAME if the assembly has its name."""
        part, contents = self._meshed(), Contents()
        if not part.nodes:
            raise ValueError("it has no *NODE section")
        placed = [own for own in self._instances.values() if own[1] is part]
        rivals = [own for _, own, _ in self._instances.values()] + [self._top]
        if sum(own.dim() == part.dim() > 0 for own in rivals) > 1:
            raise ValueError("its *INSTANCE sections place several meshes; merge them into one")
        instance, _, placing = placed[0] if placed else ("part", part, [])
        for labels, points in part.nodes:
            contents.add_nodes(labels, _placed(points, placing))
        for shape, _, nodes in part.elements:
            contents.add_cells(shape, nodes)
        for scope in [part] if part is self._top else [self._top, part]:
            names = _Names(self._top if scope is not self._top else AbaqusPart(), instance)
            for name, members in scope.sets["nset"].items():
                contents.node_sets[names.of(name, "nset")] = members
            for name, members in scope.sets["elset"].items():
                for shape, labels, nodes in part.elements if not name.startswith("_") else ():
                    chosen = nodes[np.isin(labels, members)]
                    contents.add_cells(shape, chosen, names.of(name, "elset"))
            for name, faces in scope.surfaces.items():
                for shape, nodes in _surface(part, faces):
                    contents.add_cells(shape, nodes, names.of(name, "surface"))
        return contents

    def _meshed(self) -> AbaqusPart:
        """Return the fluid's part: of those that are placed, the one of most dimensions."""
        placed = [own for _, own, _ in self._instances.values()] or [*self._parts.values()]
        if not self._instances and sum(own.dim() > 1 for own in placed) > 1:
            raise ValueError("it has several *PART sections, and places none")
        return max([self._top, *placed], key=AbaqusPart.dim)

    def _is_meshed(self, instance: str | None) -> bool:
        """Tell whether numbers are the fluid's, and not those of, say, a reference node."""
        if instance is None:
            return (
                self.current is not self._top or not self._top.nodes or self._meshed() is self._top
            )
        if instance.lower() not in self._instances:
            raise ValueError(f'it has no instance "{instance}"')
        return self._instances[instance.lower()][1] is self._meshed()

    def _members(self, kind: str, word: str, instance: str | None) -> Indices:
        prefix, _, rest = word.rpartition(".")
        if (last := prefix.rpartition(".")[2]).lower() in self._instances:
            instance, word = last, rest
        if word.isdecimal():
            return np.array([int(word)]) if self._is_meshed(instance) else _NONE
        ours = self._is_meshed(instance) or instance is None
        scope = self.current if instance is None else self._instances[instance.lower()][1]
        for sets in (scope.sets[kind], self.current.sets[kind], self._meshed().sets[kind]):
            if sets.spelt(word) in sets:
                return sets[sets.spelt(word)] if ours else _NONE
        raise ValueError(f'it has no set "{word}"')


class _Names(NamedTuple):
    assembly: AbaqusPart
    instance: str

    def of(self, name: str, kind: str) -> str:
        taken = self.assembly.surfaces if kind == "surface" else self.assembly.sets[kind]
        return f"{self.instance}.{name}" if name.lower() in map(str.lower, taken) else name


def _generated(rows: list[list[str]]) -> Indices:
    spans = [range(int(first), int(last) + 1, *map(int, step[:1])) for first, last, *step in rows]
    if sum(map(len, spans)) > _MOST_GENERATED:
        raise ValueError(f"it generates over {_MOST_GENERATED:,} members")
    return np.concatenate([_NONE, *(np.arange(own.start, own.stop, own.step) for own in spans)])


def _placed(points: Array, placing: list[Array]) -> Array:
    from scipy.spatial.transform import Rotation

    points = points + placing[0][:3] if placing else points
    if len(placing) < 2 or not placing[1][6]:
        return points
    start, axis = placing[1][:3], placing[1][3:6] - placing[1][:3]
    if not np.linalg.norm(axis) > 0:
        raise ValueError("its *INSTANCE section turns the part about an axis of no length")
    turn = Rotation.from_rotvec(placing[1][6] * axis / np.linalg.norm(axis), degrees=True)
    return np.asarray(turn.apply(points - start) + start)


def _surface(part: AbaqusPart, faces: _Named) -> Iterator[tuple[str, Indices]]:
    """Yield a surface's facets. With no face named, they are those that no other cell shares."""
    for face, members in faces.items():
        for shape, labels, nodes in part.elements:
            chosen = nodes[np.isin(labels, members)]
            is_cell = _DIMS.get(shape, 3) == part.dim()
            if not len(chosen) or shape == "line" or (not is_cell and face in ("", "SPOS", "SNEG")):
                yield shape, chosen  # The elements are facets themselves.
            elif face[1:].isdecimal():
                if int(face[1]) > len(FACES[shape]):
                    raise ValueError(f"its *SURFACE section names the face {face} of a {shape}")
                corners = chosen[:, FACES[shape][int(face[1]) - 1]]
                yield _FACE_SHAPES[corners.shape[1]], corners
            elif face in ("SPOS", "SNEG"):
                yield shape, chosen
        if face in ("", "EDGE"):
            yield from _free_faces(part, members)


def _free_faces(part: AbaqusPart, members: Indices) -> Iterator[tuple[str, Indices]]:
    cells = [own for own in part.elements if _DIMS.get(own.shape, 3) == part.dim() > 1]
    for count, shape in _FACE_SHAPES.items():
        sides = [(own, face) for own in cells for face in FACES[own.shape] if len(face) == count]
        if sides:
            corners = np.vstack([own.nodes[:, face] for own, face in sides])
            wanted = np.concatenate([np.isin(own.labels, members) for own, _ in sides])
            ids = row_ids(np.sort(corners, axis=1))
            yield shape, corners[wanted & (np.bincount(ids)[ids] == 1)]
