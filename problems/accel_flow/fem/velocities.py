"""The prescribed velocities at the surface's nodes, such that each boundary passes its flux."""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.curves import Simplices, edge_pairs
from accel_flow.meshes.mesh import Indices, Mesh
from accel_flow.meshes.surface import facet_normals, surface_of
from accel_flow.model.boundary import Patch

# Net over gross flux: below the first it is rounding, and above the last a mistake.
_ROUNDING, _NOTABLE_IMBALANCE, _MAX_IMBALANCE = 1e-13, 1e-4, 2e-3
_JUMP = 0.05  # Of a boundary's largest speed


class Jump(NamedTuple):
    """Points of a boundary at which another imposes a different velocity, and that boundary."""

    name: str
    points: Array
    size: float


class Velocities:
    """Where two boundaries meet, the slower holds the node, as a wall does an inlet's corner.

    The nodes next to it then make up the flux that the other has lost.

    Attributes:
        values: At each node; zero where nothing is prescribed.
        nodal: The same before any flux is made up.
    """

    def __init__(
        self,
        mesh: Mesh,
        patches: list[Patch],
        points: Array,
        of_facets: Indices,
        pushed: Array,
    ) -> None:
        """`pushed` has the velocity that walls with slip impose."""
        self._mesh, self._patches = mesh, patches
        patches = [patch for patch in patches if not patch.slip]
        self._of_facets, self.notices, self.jumps = of_facets, list[str](), list[Jump]()
        self.nodal, speeds = pushed, np.full(len(points), np.inf)
        asked = []
        for patch in patches:
            nodes, local = np.unique(of_facets[patch.facets], return_inverse=True)
            velocity = patch.values(points[nodes])
            speed = np.linalg.norm(velocity, axis=1)
            slower = speed < speeds[nodes]
            self.nodal[nodes[slower]], speeds[nodes[slower]] = velocity[slower], speed[slower]
            asked.append((nodes, local.reshape(len(patch.facets), -1), velocity))
        self.values = self.nodal.copy()
        self._sharers = np.zeros(len(points), int)
        for nodes, _, _ in asked:
            self._sharers[nodes] += 1
        for patch, (nodes, local, velocity) in zip(patches, asked, strict=True):
            lost, top = velocity - self.nodal[nodes], np.abs(velocity).max()
            if np.abs(lost).max() > _ROUNDING * top:
                self._make_up(patch, nodes, local, lost, top)
            if (jumps := np.abs(lost).max(axis=1) > _JUMP * top).any():
                size = np.linalg.norm(np.ptp(points[nodes], axis=0))
                self.jumps.append(Jump(patch.name, points[nodes[jumps]], float(size)))

    def balance(self) -> None:
        """Make what enters a closed domain equal what leaves it, or raise if they are far apart."""
        net, gross = self._outflow()
        weights = np.zeros_like(self.values)
        for patch in self._patches:
            np.add.at(weights, self._of_facets[patch.facets], self._flux_weights(patch))
        if abs(net) > _MAX_IMBALANCE * gross:
            raise ValueError(
                f"the velocities give a net {_way(net)} of {abs(net):.4g}, but the domain is "
                "closed; balance them, or give an outlet a pressure"
            )
        fluxes = np.vecdot(self.values, weights)
        net = fluxes.sum()
        if abs(net) > _ROUNDING * gross + 1e-14 * np.abs(self.values * weights).sum():
            squares = np.maximum(np.vecdot(weights, weights), 1e-300)
            self.values -= (
                weights * (net * np.abs(fluxes) / np.abs(fluxes).sum() / squares)[:, None]
            )
        if abs(net) > _NOTABLE_IMBALANCE * gross:
            self.notices.append(
                f"On this mesh the velocities give a net {_way(net)} of {abs(net):.3g}, but the "
                f"domain is closed. Inflows and outflows were changed by {abs(net) / gross:.2%} "
                "to balance."
            )

    def check_way_out(self, inflows: list[float]) -> None:
        """Raise unless given inflows balance, in a domain with no other opening."""
        net, gross = self._outflow()
        net, allowed = net - sum(inflows), _MAX_IMBALANCE * gross + 1e-9 * sum(map(abs, inflows))
        if abs(net) > allowed:
            raise ValueError(
                f"there is a net {_way(net)} of {abs(net):.4g}, and no way "
                f"{'out' if net < 0 else 'in'} for it; give a boundary a pressure"
            )

    def _outflow(self) -> tuple[float, float]:
        """Return the net and the gross flux that the conditions ask for."""
        net = gross = 0.0
        for patch in self._patches:
            points, normals = self._quadrature(patch)
            velocity = patch.values(points.reshape(-1, self._mesh.dim)).reshape(normals.shape)
            flux = np.vecdot(velocity, normals)
            net += flux.sum()
            sliding = np.linalg.norm(velocity, axis=2) * np.linalg.norm(normals, axis=2)
            gross += np.abs(flux).sum() + 1e-6 * sliding.sum()
        return net, gross

    def _make_up(
        self, patch: Patch, nodes: Indices, local: Indices, lost: Array, top: float
    ) -> None:
        by_facet = self._flux_weights(patch)
        deficits = np.vecdot(by_facet, lost[local]).sum(axis=1)
        deficits[np.abs(deficits) <= _ROUNDING * top * np.abs(by_facet).sum(axis=(1, 2))] = 0
        weights = np.zeros_like(lost)
        np.add.at(weights, local, by_facet)
        squares = np.vecdot(weights, weights)
        # Some nodes carry no flux, as a quadratic triangle's vertices.
        own = (self._sharers[nodes] == 1) & (squares > 1e-4 * squares[local].max(axis=1).min())
        weights, squares = weights * own[:, None], squares * own
        room = squares[local].sum(axis=1)
        shares = np.divide(deficits, room, out=np.zeros_like(room), where=room > 0)
        factors = np.bincount(local.ravel(), shares.repeat(local.shape[1]))
        if left := deficits[room == 0].sum():
            if not squares.any():
                raise ValueError(
                    f'boundary "{patch.name}" has no node of its own to pass its flux; '
                    f"refine {self._mesh.name} there"
                )
            factors += left / squares.sum()
        self.values[nodes] += factors[:, None] * weights

    def _quadrature(self, patch: Patch) -> tuple[Array, Array]:
        """Return points on the patch's facets, and normals as long as their weights."""
        mesh, (barycentric, weights) = self._mesh, rule(self._mesh.dim - 1)
        points = Simplices(mesh, surface_of(mesh).facets[patch.facets]).points(barycentric)
        normals = facet_normals(mesh, barycentric, patch.facets) * weights[:, None]
        if patch.frame.axisymmetric:
            normals *= 2 * np.pi * points[..., 1:]
        return points, patch.frame.widened(normals)

    def _flux_weights(self, patch: Patch) -> Array:
        """Return ∫ φ·n over each facet, for the basis function φ of each of its nodes."""
        dim = self._mesh.dim
        basis = linear = rule(dim - 1)[0]
        if self._of_facets.shape[1] > dim:
            basis = np.hstack(
                [linear * (2 * linear - 1), 4 * linear[:, edge_pairs(dim)].prod(axis=2)]
            )
        return np.asarray(basis.T @ self._quadrature(patch)[1])


def _way(net: float) -> str:
    return "inflow" if net < 0 else "outflow"
