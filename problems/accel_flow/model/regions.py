"""Which fluid is in each cell."""

import dataclasses

import numpy as np

from accel.toolkit import suggestion
from accel_flow.meshes.mesh import Indices, Mesh
from accel_flow.model.boundary import known_name
from accel_flow.model.flow import Flow


def with_own_regions(flow: Flow) -> Mesh:
    """Return the whole mesh with just the regions that the flow names, under those names."""
    mesh, regions = flow.mesh, dict[str, Indices]()
    for key in map(str, flow.regions):
        name = known_name(key, mesh.regions, mesh.region_aliases)
        if name is None or not len(mesh.regions[name]):
            hint = suggestion(key, mesh.regions) if mesh.regions else "it has no groups of cells"
            raise ValueError(f'region "{key}" is not in {mesh.name}; {hint}')
        for other, cells in regions.items():
            if np.isin(cells, mesh.regions[name]).any():
                raise ValueError(f'regions "{other}" and "{key}" share cells')
        regions[key] = mesh.regions[name]
    if not regions and not mesh.regions:
        return mesh
    return dataclasses.replace(mesh, regions=regions, region_aliases={})
