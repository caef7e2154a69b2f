"""Walls that turn: their velocity, their axis, and whether they can."""

import dataclasses

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices, Mesh, show_point
from accel_flow.meshes.surface import surface_of
from accel_flow.model.conditions import Rotation
from accel_flow.model.frame import Frame, padded

# Of a wall's speed, how much may be across its facets. Triangles tilt on a cylinder; chords do not.
_ROUND = {2: 0.01, 3: 0.1}
_CENTRED = 0.02  # Of a body's size


def velocity(rotation: Rotation, points: Array, frame: Frame) -> Array:
    """Return the velocity of a `placed` wall at points of shape (n, dim)."""
    if frame.axisymmetric:
        return np.outer(rotation.value * points[:, 1], [0.0, 0.0, 1.0])
    centre, axis = axis_of(rotation)
    return np.asarray(rotation.value * np.cross(axis, padded(points) - centre)[:, : frame.width])


def axis_of(rotation: Rotation) -> tuple[Array, Array]:
    """Return a point on the axis and its unit direction, in three dimensions."""
    axis = np.array(rotation.axis or (0.0, 0.0, 1.0))
    return padded(np.array(rotation.centre or (0.0, 0.0))), axis / np.linalg.norm(axis)


def placed(rotation: Rotation, name: str, mesh: Mesh, facets: Indices, frame: Frame) -> Rotation:
    """Return the rotation with its centre, or raise if the wall cannot turn so."""
    _check_shapes(rotation, name, frame)
    if frame.axisymmetric:
        return rotation
    points, normals, areas = _facets(mesh, facets)
    axis = axis_of(rotation)[1]
    # The centre about which the wall moves least across itself
    tangents = np.cross(normals, axis) * np.sqrt(areas)[:, None]
    fitted = np.linalg.lstsq(tangents, np.vecdot(tangents, points), rcond=1e-6)[0]
    own = dataclasses.replace(rotation, centre=tuple(fitted[: frame.dim]))
    for candidate in [rotation] if rotation.centre else [rotation, own]:
        if is_round(candidate, mesh, facets) and (
            candidate.centre or not _is_off_centre(candidate, fitted, points)
        ):
            return candidate
    if is_round(own, mesh, facets):
        advice = f"its own centre is {show_point(np.round(fitted[: frame.dim], 12))}"
    elif _is_vane(rotation, mesh, facets):
        return rotation
    else:
        advice = "the wall must be round about the axis, or a body that is centred on it"
    raise ValueError(f'the rotation of boundary "{name}" would push fluid through it; {advice}')


def is_round(rotation: Rotation, mesh: Mesh, facets: Indices) -> bool:
    """Tell whether the facets slide along themselves as they turn."""
    points, normals, areas = _facets(mesh, facets)
    centre, axis = axis_of(rotation)
    motion = np.cross(axis, points - centre)
    across, speed = areas @ np.vecdot(motion, normals) ** 2, areas @ np.vecdot(motion, motion)
    return bool(across <= _ROUND[mesh.dim] ** 2 * speed)


def _is_off_centre(rotation: Rotation, fitted: Array, points: Array) -> bool:
    centre, axis = axis_of(rotation)
    radius = np.linalg.norm(np.cross(axis, points - fitted), axis=1).max()
    limit = _CENTRED if points[:, 2].any() else 1e-4
    return bool(np.linalg.norm(np.cross(axis, fitted - centre)) > limit * radius)


def _is_vane(rotation: Rotation, mesh: Mesh, facets: Indices) -> bool:
    """Tell whether the facets enclose a body in the fluid, with its middle on the axis."""
    points, normals, areas = _facets(mesh, facets)
    centre, axis = axis_of(rotation)
    arms = points - centre
    arms -= np.outer(arms @ axis, axis)
    scale = areas @ np.linalg.norm(arms, axis=1)
    net_flux = areas @ np.vecdot(np.cross(axis, arms), normals)
    enclosed = -areas @ np.vecdot(arms, normals)
    centred = np.linalg.norm(areas @ arms) <= _CENTRED * scale
    return bool(centred and enclosed > 1e-3 * scale and abs(net_flux) <= 1e-3 * scale)


def _facets(mesh: Mesh, facets: Indices) -> tuple[Array, Array, Array]:
    surface = surface_of(mesh)
    centres = mesh.points[surface.facets[facets]].mean(axis=1)
    return padded(centres), padded(surface.normals[facets]), surface.areas[facets]


def _check_shapes(rotation: Rotation, name: str, frame: Frame) -> None:
    what, centre, axis = f'the rotation of boundary "{name}"', rotation.centre, rotation.axis
    if centre is not None and len(centre) != frame.dim and not (frame.duct and len(centre) == 3):
        raise ValueError(f"the centre of {what} needs {frame.dim} coordinates, not {len(centre)}")
    if frame.axisymmetric:
        if (centre and centre[1]) or (axis and (axis[0] <= 0 or any(axis[1:]))):
            raise ValueError(f"in an axisymmetric flow {what} is about +x; give no centre or axis")
    elif axis is not None and (len(axis) != 3 or not any(axis)):
        raise ValueError(f"the axis of {what} needs 3 components, not all zero")
    elif axis is not None and frame.dim == 2 and any(axis[:2]):
        raise ValueError(f"on a plane mesh {what} is about z; give no axis")
