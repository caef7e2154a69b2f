"""New meshes of a given domain, from Mmg (Dapogny, Dobrzynski and Frey, 2014).

Mmg works on the polyhedron of the original mesh, and keeps its every corner and ridge. The
original's own curved cells then carry the new mesh onto the true shape. So the boundary does not
drift from one mesh to the next, and thin cells bend with the wall.
"""

import dataclasses
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.curves import Simplices, bent, edges_of
from accel_flow.meshes.locate import locate
from accel_flow.meshes.mesh import Indices, Mesh, extent, region_labels, row_ids, signed_volumes
from accel_flow.meshes.mmg import RemeshError, run_mmg
from accel_flow.meshes.surface import Surface, skins, surface_of

_RIDGE_DEGREES = 0.01
_OPTIONS = {"ar": _RIDGE_DEGREES, "hgrad": 2.0, "hausd": 1.0, "hmin": 1e-8, "hmax": 2.0}


def remesh(flat: Mesh, metric: Array) -> Mesh:
    """Return a mesh of the same polyhedron, whose edges e have eᵀ·metric·e near 1.

    `metric` has a matrix for each point. The regions, and the groups on the surface, are kept.
    """
    surface, dim = surface_of(flat), flat.dim
    groups = {name: surface.find(facets) for name, facets in flat.groups.items() if len(facets)}
    groups = {name: found for name, found in groups.items() if found.min() >= 0}
    membership = np.zeros((len(surface.facets), len(groups) + 1), np.int64)
    for column, found in enumerate(groups.values()):
        membership[found, column] = 1
    labels = row_ids(membership) + 1

    origin, size = flat.points.min(axis=0), extent(flat)
    points, cells = (flat.points - origin) / size, _oriented(flat).astype(np.int32)
    facets = surface.facets.astype(np.int32)
    regions = region_labels(flat)
    task: dict[str, Any] = {
        "points": points, "cells": cells, "regions": regions, "facets": facets, "labels": labels,
        "metric": np.ascontiguousarray(size**2 * metric[:, *np.triu_indices(dim)]),
        "options": _OPTIONS,
    }  # fmt: skip
    if dim == 2:
        corners = [_corners(skin, np.zeros_like(skin.cells)) for skin in skins(flat)]
        task["corners"] = np.union1d(np.hstack(corners), _corners(surface, labels)).astype(np.int32)
    vertices, cells, inside, facets, found = run_mmg(task)
    try:
        mesh = Mesh(origin + size * vertices, cells, name=flat.name)
        outer = surface_of(mesh).find(facets.astype(np.int64)) >= 0
    except ValueError as error:
        raise RemeshError(f"Mmg failed: {error}") from error
    if not np.allclose(_volumes(mesh, inside), _volumes(flat, regions), rtol=1e-6, atol=0):
        raise RemeshError("Mmg changed the shape of the domain")
    kept = {name: facets[outer & np.isin(found, labels[old])] for name, old in groups.items()}
    own = {name: np.flatnonzero(inside == label) for label, name in enumerate(flat.regions, 1)}
    return dataclasses.replace(mesh, groups=kept, aliases=flat.aliases, regions=own)


def shaped(flat: Mesh, shape: Mesh) -> Mesh:
    """Carry a mesh of the polyhedron of `shape` onto the curved domain of `shape`."""
    if shape.bends is None:
        return flat
    cells, edges = Simplices(shape, shape.cells), edges_of(flat, flat.cells)
    points = np.vstack([flat.points, flat.points[edges].mean(axis=1)])
    places = locate(cells, points, reach=1.0, straight=True)
    shifts = cells.displacements(places.barycentric[:, None], places.cells)[:, 0]
    at_vertices, at_middles = np.split(shifts, [len(flat.points)])
    try:
        moved = dataclasses.replace(flat, points=flat.points + at_vertices)
        surface_of(moved)
    except ValueError as error:
        raise RemeshError(f"its cells fold over at the curved boundary: {error}") from error
    return bent(moved, edges, at_middles - at_vertices[edges].mean(axis=1))[0]


def _volumes(mesh: Mesh, labels: Indices) -> Array:
    return np.asarray(np.bincount(labels, np.abs(signed_volumes(mesh.points[mesh.cells]))), float)


def _oriented(mesh: Mesh) -> Indices:
    swapped = mesh.cells[:, [1, 0, *range(2, mesh.dim + 1)]]
    return np.where(signed_volumes(mesh.points[mesh.cells])[:, None] < 0, swapped, mesh.cells)


def _corners(surface: Surface, labels: Indices) -> Indices:
    """Return the vertices at which a plane mesh's boundary turns, or changes its groups."""
    order = np.argsort(surface.facets.ravel(), kind="stable")
    vertices, sides = surface.facets.ravel()[order], order // 2
    turns = np.linalg.norm(np.diff(surface.normals[sides], axis=0), axis=1)
    differ = (turns > np.radians(_RIDGE_DEGREES)) | (np.diff(labels[sides]) != 0)
    return np.unique(vertices[1:][differ & (np.diff(vertices) == 0)])
