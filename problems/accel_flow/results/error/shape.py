"""The error from walls and interfaces that are not where they are meant to be.

Moving a wall by δ changes a quantity by ∮ ρ·δ, where the density ρ is made of the flow and its
adjoint (Hadamard, 1908). At an interface, the jump of ρ counts.
"""

from functools import cached_property

import numpy as np

from accel.toolkit import Array, anywhere, total
from accel_flow.fem.discretization import Discretization, sum_at_nodes
from accel_flow.fem.geometry import contract
from accel_flow.fem.quadrature import rule
from accel_flow.fem.recovery import averaged, fitted
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.surface import facet_normals, vertex_normals
from accel_flow.model.conditions import Wall
from accel_flow.results.corners import MeantNormals
from accel_flow.results.error.linearization import Perturbation
from accel_flow.results.fields import Fields

_MOST_DENSITY = 30.0  # Times a typical one
# Over the lost area. A flat facet also has less radius for the wall's speed and for the lever.
_ROUND_A_BEND = 7.0


class ShapeErrors:
    """Of one solution.

    Args:
        fields: The solution.
        meant: This rank's part, with the walls and interfaces that are meant.
        doubted: How far each cell's may yet be off; see `Doubt.of_cells`.
    """

    def __init__(self, fields: Fields, meant: Mesh, doubted: Array) -> None:
        self._fields, self._elements = fields, fields.elements
        self._meant, self._doubted, self._kinks = meant, doubted[:, :2], doubted[:, 2]
        self._slivers = _slivers(fields.elements, meant)
        stokes, is_loose = fields.stokes, np.ones(len(fields.stokes.facets.cells), bool)
        self._is_outer = _at_vertices(fields, is_loose)
        for patch in stokes.patches:
            is_loose[patch.facets] = not isinstance(patch.condition, Wall) or bool(patch.slip)
        self._is_loose = _at_vertices(fields, is_loose)
        self._is_exact = not anywhere(fields.comm, self._slivers.any() or self._doubted.any())

    @property
    def normals(self) -> MeantNormals:
        """Those of this rank's facets."""
        return MeantNormals(
            vertex_normals(self._meant), self._kinks[self._fields.stokes.facets.cells]
        )

    def weighted(self, adjoint: Perturbation, own: Array | float) -> tuple[float, float]:
        """Return a quantity's error from flat facets, and from the doubt in the true shape.

        `own` is the body force that loads the adjoint.
        """
        if self._is_exact:
            return 0.0, 0.0
        fields, elements, nodes = self._fields, self._elements, self._elements.pressure
        shear = contract(fitted(elements, adjoint.stress), fields.smooth_strain)
        # Where a wall moves or slides, the loads work on the sliver too.
        added = sum(term.pressure_force(fields.iterate) for term in fields.stokes.terms)
        loads = fields.load.density - fields.inner + added
        work = self._work(loads, added, fields.gauge, adjoint.u)
        work += self._work(own, adjoint.inner, adjoint.p, fields.u)
        densities = averaged(elements, np.stack([shear, work], axis=1))
        at_nodes = sum_at_nodes(nodes, nodes.of_cells, densities * self._slivers[:, None])
        sums = total(fields.comm, np.array([*at_nodes.sum(axis=0), (at_nodes**2).sum()]))
        flat, doubt = self._friction(adjoint)
        flat += np.abs(sums[:2]).sum() + np.sqrt(sums[2])
        return float(flat), doubt + self._doubt(densities)

    def _doubt(self, densities: Array) -> float:
        comm, (known, unknown) = self._fields.comm, self._doubted.T
        on_skin = self._is_outer | (self._is_outer.sum(axis=1) < self._elements.dim)[:, None]
        largest = (np.abs(densities) * on_skin[:, None]).argmax(axis=2)
        own = np.take_along_axis(densities, largest[..., None], 2)[..., 0]
        # At a corner the density is unbounded, but moving the corner has a bounded effect.
        volumes = np.abs(known) + unknown
        root, volume = total(
            comm, np.array([np.abs(own).sum(axis=1) ** 0.5 @ volumes, volumes.sum()])
        )
        most = _MOST_DENSITY * (root / (volume or 1)) ** 2
        own = own.clip(-most, most)
        return float(np.abs(total(comm, np.r_[known @ own, unknown @ np.abs(own)])).sum())

    def lost_loads(self) -> Array:
        """Return the given force that each facet lacks, as it is not as large as is meant."""
        lost = (self._loads * self._lost_areas[..., None]).sum(axis=1)
        return self._elements.frame.whole(lost)

    def at_rims(self, adjoint: Perturbation) -> tuple[float, float]:
        """Return the like of `weighted` from the rims of a solid's openings.

        A wall bears the load on them, which grows with their area.
        """
        if self._is_exact or self._elements.dim == 2:
            return 0.0, 0.0
        work = np.vecdot(self._loads, self._fields.stokes.facets.velocity(adjoint.u))
        sums = [(work * self._lost_areas).sum(), work.sum(), np.abs(self._doubted).sum()]
        lost, whole, doubted = np.abs(total(self._fields.comm, np.array(sums)))
        return float(lost), float(whole * doubted / self._elements.volume)

    def lost_weights(self) -> Array:
        """Return the force that each facet lacks as the fluid's volume is off, and the doubt in it.

        An adjoint has this among its terms. A fluid that is not strained needs no adjoint.
        """
        fields, elements, cells = self._fields, self._elements, self._fields.stokes.facets.cells
        load = np.broadcast_to(
            fields.load.density - fields.inner,
            (len(elements.weights), elements.width, elements.weights.shape[1]),
        ).mean(axis=2)
        volumes = np.array([self._slivers.sum(axis=1), np.abs(self._doubted).sum(axis=1)])
        shares = 1 / np.bincount(cells, minlength=len(load))[cells, None]
        return np.asarray(volumes[:, cells, None] * shares * elements.frame.whole(load[cells]))

    @cached_property
    def _loads(self) -> Array:
        """The given force at each quadrature point of the facets."""
        fields, facets = self._fields, self._fields.stokes.facets
        return (fields.load.traction - fields.ambient * facets.normals) * facets.weights[..., None]

    @cached_property
    def _lost_areas(self) -> Array:
        """By what share each facet is smaller than is meant, at its quadrature points."""
        places = rule(self._elements.dim - 1)[0]
        meant, own = (
            np.linalg.norm(facet_normals(mesh, places), axis=2)
            for mesh in (self._meant, self._elements.mesh)
        )
        return np.asarray(meant / own - 1)

    def _friction(self, adjoint: Perturbation) -> tuple[float, float]:
        """Return the errors from the friction on a wall that is, or may be, flatter than meant."""
        stokes, laws = self._fields.stokes, self._fields.materials.wall
        if not ((sliding := stokes.sliding) and laws):
            return 0.0, 0.0
        slip = sliding.slip(self._fields.u)
        work = np.abs(laws(contract(slip, slip)) * contract(slip, sliding.change(adjoint.free)))
        work *= 1 if self._elements.frame.only else _ROUND_A_BEND
        lost = np.abs(self._lost_areas[sliding.chosen].mean(axis=1))
        # Moving an arc of length h that turns by θ by δ adds the share δ·θ/h to it.
        normals = vertex_normals(self._meant)[sliding.chosen]
        turns = np.linalg.norm(normals - np.roll(normals, 1, axis=1), axis=2).max(axis=1)
        sizes = stokes.facets.plane_weights[sliding.chosen].sum(axis=1) ** (
            1 / (self._elements.dim - 1)
        )
        depths = np.abs(self._doubted[sliding.cells]).sum(axis=1) / np.maximum(
            sliding.weights.sum(axis=1), 1e-300
        )
        doubted = depths * turns / sizes
        return sliding.integrate(work * lost[:, None]), sliding.integrate(work * doubted[:, None])

    def _work(self, force: Array | float, inner: Array | float, p: Array, u: Array) -> Array:
        """Return force·u at each cell's vertices.

        Where the fluid may slide or leave, the boundary turns as it moves, and ∇p and `inner` work
        against the force.
        """
        elements, corners = self._elements, self._elements.pressure_of_cells(p)
        gradient = np.vecdot(elements.inverse, (corners[:, 1:] - corners[:, :1])[:, None])
        none = np.zeros((len(corners), elements.width, len(elements.barycentric)))
        against = fitted(elements, inner + none) + elements.frame.widened(gradient)[..., None]
        net = fitted(elements, force + none) - against * self._is_loose[:, None]
        return contract(net, elements.of_cells(u)[..., : elements.dim + 1])


def _at_vertices(fields: Fields, chosen: np.ndarray) -> np.ndarray:
    """Tell which of each cell's vertices lie on the chosen facets."""
    facets = fields.stokes.facets
    touched = facets.sites.pressure_load((facets.plane_weights * chosen[:, None]).ravel())
    return np.asarray(fields.elements.pressure_of_cells(touched) > 0)


def _slivers(elements: Discretization, meant: Mesh) -> Array:
    """Return the volume that each cell would gain through its faces, shared among its vertices.

    What passes between two cells of one region cancels.
    """
    dim, (points, weights) = elements.dim, rule(elements.dim - 1)
    cells, slivers = Simplices(meant, elements.mesh.cells), np.zeros(elements.mesh.cells.shape)
    moved = np.flatnonzero((cells.offsets != elements.shapes.offsets).any(axis=(1, 2)))
    slopes = elements.barycentric_slopes(moved)
    for face in range(dim + 1):
        places = np.insert(points, face, 0, axis=1)
        now = elements.shapes.points(places, moved)
        normals = -dim * elements.volumes[moved, None] * slopes[:, face]
        gains = np.vecdot(cells.points(places, moved) - now, normals[:, None]) * weights
        slivers[moved] += gains * (2 * np.pi * now[..., 1]) ** elements.axisymmetric @ places
    return slivers
