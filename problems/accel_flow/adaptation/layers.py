"""The next mesh of a stirred annulus: the same sectors, in thinner layers.

Its fluid goes round, so cells that follow the circles leave a far smaller error than any as many
that Mmg makes.
"""

import math

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.shapes import ShapeMesh

_ORDER = 4.0  # A layer's error goes as its thickness to this power.
_MARGIN = 0.45  # Of the error asked for, as the part from the sectors stays
_EVEN = 0.1  # Of the mean error, that each layer is taken to have besides its own


def is_layered(mesh: Mesh) -> bool:
    """Tell whether a mesh is a whole ring as `annulus` makes it."""
    if not isinstance(mesh, ShapeMesh) or mesh.ring is None or mesh.cuts or mesh.regions:
        return False
    return bool(mesh.ring.turns()[0] == 0)


def relayered(mesh: Mesh, errors: Array, share: float, most_cells: float) -> Mesh:
    """Return a mesh of the same polygons that should leave `share` of the cells' errors."""
    sectors = len(mesh.groups["inner"])
    circles = mesh.points.reshape(-1, sectors, 2)
    own = np.bincount(mesh.cells.min(axis=1) // sectors, errors)
    # The least error for a number of layers has the same error in each.
    parts = (own / own.sum() + _EVEN / len(own)) ** (1 / (_ORDER + 1))
    wanted = parts.sum() * (parts.sum() / (_MARGIN * share)) ** (1 / _ORDER)
    count = math.ceil(min(wanted, most_cells / (2 * sectors)))
    ends = np.r_[0, parts.cumsum()]
    places = np.interp(np.linspace(0, ends[-1], count + 1), ends, np.arange(len(ends)))
    below = np.minimum(places.astype(int), len(own) - 1)
    above = (places - below)[:, None, None]
    points = (1 - above) * circles[below] + above * circles[below + 1]

    numbers = np.arange((count + 1) * sectors).reshape(-1, sectors)
    following = np.roll(numbers, -1, axis=1)
    corners = np.stack([numbers[:-1], numbers[1:], following[1:], following[:-1]], axis=2)
    # Diagonals that all lean one way would add up their errors.
    corners[:, ::2] = np.roll(corners[:, ::2], 1, axis=2)
    cells = corners[..., [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    outward = (count - len(own)) * sectors
    groups = {name: ends + outward * (ends >= sectors) for name, ends in mesh.groups.items()}
    return Mesh(points.reshape(-1, 2), cells, groups, aliases=mesh.aliases, name=mesh.name)
