"""Boundaries that are given by their points, and not by their facets."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.surface import surface_of


def with_picked(mesh: Mesh, picks: Mapping[str, np.ndarray]) -> Mesh:
    """Return the mesh with more groups, each given by a flag for every facet of the surface.

    A facet in a corner may have all its vertices on the boundary next to its own. So where two
    picks overlap, and neither lies within the other, the smaller keeps the facets.
    """
    facets, groups = surface_of(mesh).facets, dict(mesh.groups)
    for name, chosen in picks.items():
        rivals = [o for o in picks.values() if o.sum() < chosen.sum() and (o & ~chosen).any()]
        groups[name] = facets[chosen & ~np.any(rivals, axis=0)]
    return dataclasses.replace(mesh, groups=groups)
