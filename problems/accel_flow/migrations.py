"""Upgrading what earlier releases stored of a flow, as it is read. Nothing else knows its form.

The operator's state had no version in a9db03d and cba8133, and only the latter saved `shortcuts`.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from accel.toolkit import anywhere
from accel_flow.fem.terms.inertia import Inertia
from accel_flow.meshes.mesh import Mesh, summary
from accel_flow.meshes.shapes import ShapeMesh
from accel_flow.model.flow import regions_of
from accel_flow.solvers.system import FlowSystem

Stored = dict[str, Any]

STATE_VERSION = 2

_CORRECTED = (
    "The checkpoint is from a release that {}. The run went on from it with that corrected, so "
    "the results differ from that release's."
)
_NODAL, _STRAIGHT = "let inlets lose some flux to the walls", "made curved cells straight"
_NO_GAP = "fitted a Fann's readings without the flow in its gap"
_SNAPPED = "moved the ends of a boundary to the vertices of its shape's first mesh"
_STIRRED = "let the centrifugal pressure of a turning wall stir the fluid"
_EVEN = "had too few cells where an annulus is pinched"
_RIDGES = "guessed a solid's round walls less well"
_WALL = "wall "
_ONCE_MISREAD = re.compile(r"min\W{0,2}[-⁻]|1 ?/ ?[hd]|barrel|bbls|[^\W\d]bbl|[hkmM]ft|\bmt\b|kHz")
_CHANGED_KEYS = re.compile(r"'(fann|where)':", re.IGNORECASE)


def upgraded(state: Stored, system: FlowSystem, blank: Stored, given: Mesh) -> tuple[Stored, bool]:
    """Return an operator's state in today's form, and whether the map is the same as it was.

    `blank` is the state of an operator of this system that has not run. `given` is the mesh
    as the user gave it.
    """
    version = state.get("version", 1)
    if version == STATE_VERSION or "pressure" not in state:  # The core refuses another problem's.
        return state, True
    if version != 1:
        raise ValueError(
            f"the checkpoint has a flow of format version {version}, and this accel reads up to "
            f"version {STATE_VERSION}; upgrade accel"
        )
    corrections = _corrections(state, system, given)
    notices = [*state.get("notices", ()), *map(_CORRECTED.format, corrections)]
    # a9db03d had other shortcuts, solvers and rules for ε, and saved none of them.
    is_first = "shortcuts" not in state
    new = _from_a9db03d(state, blank) if is_first else _from_cba8133(state)
    return new | {"version": STATE_VERSION, "notices": notices}, not (is_first or corrections)


def for_changed_shape(stored: Stored, mesh: Mesh, comm: Any) -> Stored:
    """Return what to change in an adapting run's state, if its shape now has another first mesh.

    `where` took whole facets, and a pinched annulus had even sectors. The run ends the mesh that
    it was on, and begins again.
    """
    shape = mesh if isinstance(mesh, ShapeMesh) else None  # Only the first rank has it.
    is_cut = anywhere(comm, bool(shape and shape.cuts))
    is_pinched = anywhere(comm, bool(shape and shape.ring and shape.ring.is_pinched))
    if "version" in stored or not (is_cut or is_pinched):
        return {}
    flat = stored["stage"]["flat"]
    if flat is None:
        flat = {"points": None} if shape is None else _uncut(shape) if is_cut else _even(shape)
    notice = _CORRECTED.format(_SNAPPED if is_cut else _EVEN)
    return {"stage": stored["stage"] | {"flat": flat}, "superseded": notice}


def reading_mark(document: dict[str, Any], files: Iterable[Path]) -> str:
    """Return a mark for the digest of a case whose units or files may once have been misread.

    A sweep then finds none of the points that those releases stored, and solves them again.
    """
    doubtful = _ONCE_MISREAD.search(repr(document)) or _CHANGED_KEYS.search(repr(document))
    return "-2" if doubtful or any(file.suffix.lower() != ".msh" for file in files) else ""


def _corrections(state: Stored, system: FlowSystem, given: Mesh) -> list[str]:
    """cba8133 went on with a9db03d's equations, if it resumed a run of that release."""
    stokes, found = system.stokes, []
    if state.get("nodal", True) and anywhere(stokes.comm, stokes.rest != stokes.nodal_rest):
        found.append(_NODAL)
    if "stage" not in state and not state.get("curved") and summary(stokes.elements.mesh).curved:
        found.append(_STRAIGHT)
    if given.dim == 3 and summary(stokes.elements.mesh).curved and not summary(given).curved:
        found.append(_RIDGES)
    if any(region.measured and region.measured.nominal for region in regions_of(system.flow)):
        found.append(_NO_GAP)
    if any(isinstance(term, Inertia) and term.centrifugal for term in stokes.terms):
        found.append(_STIRRED)
    return found


def _even(shape: ShapeMesh) -> Stored:
    assert shape.ring is not None
    mesh = shape.ring.mesh(np.linspace(0, 1, shape.ring.sectors + 1))
    points = mesh.points * -shape.points[:, 0].min() / shape.ring.outer
    return {"points": points, "cells": mesh.cells, "groups": dict(mesh.groups), "regions": {}}


def _uncut(mesh: ShapeMesh) -> Stored:
    points, cells, groups = mesh.points, mesh.cells, dict(mesh.groups)
    for _ in range(mesh.cuts):
        new, piece, cells = len(points) - 1, cells[-1], cells[:-1]
        (kept,) = cells[(cells == new).any(axis=1)]
        (end,) = np.setdiff1d(piece, kept)
        points, cells = points[:-1], np.where(cells == new, end, cells)
        for name, facets in groups.items():
            is_half = (facets == new).any(axis=1)
            whole = [facets[is_half][facets[is_half] != new]] * int(is_half.sum() == 2)
            groups[name] = np.vstack([facets[~is_half], *whole])
    return {"points": points, "cells": cells, "groups": groups, "regions": {}}


def _from_a9db03d(state: Stored, blank: Stored) -> Stored:
    kept = {key: state[key] for key in ("pressure", "epsilon", "lowerings", "coarse_solves")}
    solver = blank["solver"] | {"counts": state["solver"]["counts"]}
    return blank | kept | {"memories": _memories(state["stresses"], 1.0), "solver": solver}


def _from_cba8133(state: Stored) -> Stored:
    gone = ("stresses", "drives", "stride", "coarsens_any_mesh", "curved", "nodal")
    solver, warm = dict(state["solver"]), state["warm"]
    solver["robustness"] = solver.pop("care")
    solver["kept"] = solver["kept"] and _tangent(solver["kept"])
    return {key: value for key, value in state.items() if key not in gone} | {
        **_remembered(state),
        "warm": warm and {"u": warm["u"], "p": warm["p"], **_remembered(warm)},
        "solver": solver,
    }


def _remembered(state: Stored) -> Stored:
    memories = _memories(state["stresses"], state["stride"])
    return {"memories": memories, "multipliers": state["drives"]}


def _memories(stresses: dict[str, np.ndarray], stride: float) -> Stored:
    walls = {k.removeprefix(_WALL): v for k, v in stresses.items() if k.startswith(_WALL)}
    cells = {k: v for k, v in stresses.items() if not k.startswith(_WALL)}
    return {"viscous": cells, "friction": walls, "inertia": {"step_size": stride}}


def _tangent(kept: Stored) -> Stored:
    def modulus(saved: Stored) -> Stored:
        return {key: saved[key] for key in ("viscosity", "left", "right")}

    parts = {"viscous": modulus(kept)}
    if kept["wall"]:
        parts["friction"] = modulus(kept["wall"])
    if kept["carrier"] is not None:
        parts["inertia"] = {"carrier": kept["carrier"], "coupling": kept["reaction"]}
    return parts
