"""Naming boundaries by conditions on coordinates, such as "x == 0 and y > 1"."""

import ast
import itertools
from collections.abc import Mapping

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Mesh, extent, show_point, summary
from accel_flow.meshes.picking import with_picked
from accel_flow.meshes.surface import surface_of
from accel_flow.model.formula import Formula, parse

_ROUNDING = 1e-7  # Of the mesh's size
_SAG = 0.1  # Of a facet's size: how far its middle may be from the round wall that it samples


def name_boundaries(mesh: Mesh, conditions: Mapping[str, str]) -> Mesh:
    """Return the mesh with a group for each condition, as in ``{"inlet": "x == 0"}``.

    A group has the facets of the surface that meet its condition, up to rounding. A condition
    compares formulas by ==, <, <=, > or >=, and may join comparisons by "and" and "or".
    """
    corners, picks = mesh.points[surface_of(mesh).facets], {}
    for name, text in conditions.items():
        if name in mesh.groups:
            raise ValueError(f'{mesh.name} has a group "{name}" already; choose another name')
        tree = parse(text, f'the condition "{text:.60}"')
        picks[name] = _holds(tree, corners, _ROUNDING * extent(mesh))
        if not picks[name].any():
            low, high = map(show_point, summary(mesh)[:2])
            raise ValueError(
                f'no facet of the surface meets the condition "{text:.60}" of boundary "{name}"; '
                f"{mesh.name} reaches from {low} to {high}"
            )
    return with_picked(mesh, picks) if picks else mesh


def _holds(node: ast.expr, corners: Array, rounding: float) -> np.ndarray:
    if isinstance(node, ast.BoolOp):
        join = np.all if isinstance(node.op, ast.And) else np.any
        return np.asarray(join([_holds(part, corners, rounding) for part in node.values], axis=0))
    orders = (ast.Eq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
    if not isinstance(node, ast.Compare) or not all(isinstance(op, orders) for op in node.ops):
        raise ValueError(f'"{ast.unparse(node):.60}" must compare by ==, <, <=, > or >=')
    holds = np.ones(len(corners), bool)
    for op, sides in zip(node.ops, itertools.pairwise([node.left, *node.comparators]), strict=True):
        less, more = sides[::-1] if isinstance(op, ast.Gt | ast.GtE) else sides
        excess = Formula(ast.unparse(ast.BinOp(less, ast.Sub(), more)))
        holds &= _compared(excess, op, corners, rounding)
    return holds


def _compared(excess: Formula, op: ast.cmpop, corners: Array, rounding: float) -> np.ndarray:
    """Tell on which facets a formula is zero, or for an inequality, below zero."""
    count, _, dim = corners.shape
    vertices, centres = corners.reshape(-1, dim), corners.mean(axis=1)
    values, slack = _with_slack(excess, vertices, np.full(len(vertices), rounding))
    if isinstance(op, ast.Eq):
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        middles, sags = _with_slack(excess, centres, _SAG * sizes)
        return (abs(values) <= slack).reshape(count, -1).all(axis=1) & (abs(middles) <= sags)
    holds = (values <= slack).reshape(count, -1).all(axis=1)
    # A facet may touch the limit of a strict inequality, but not lie in it.
    return holds & (excess(centres.T) < 0) if isinstance(op, ast.Lt | ast.Gt) else holds


def _with_slack(formula: Formula, points: Array, distances: Array) -> tuple[Array, Array]:
    """Return a formula's values, and how much they change over these distances."""
    values = formula(points.T)
    moved = [formula((points + distances[:, None] * axis).T) for axis in np.eye(points.shape[1])]
    return values, np.linalg.norm(moved - values, axis=0)
