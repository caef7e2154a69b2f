"""What the computed stress lacks in each cell, and how much an adjoint solution makes of that.

A solution is exact if some stress both balances the loads and obeys the fluid's law with its Du
(Prager and Synge, 1947). The smoothed stress does neither exactly. Weighted with a quantity's
adjoint solution, the two defects give that quantity's error (Becker and Rannacher, 2001).
"""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, anywhere, largest, together, total
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.geometry import contract
from accel_flow.fem.modulus import Modulus
from accel_flow.fem.potentials import potential_work
from accel_flow.fem.quadrature import rule
from accel_flow.fem.recovery import averaged, fitted
from accel_flow.fem.sliding import Sliding
from accel_flow.fem.terms.term import VISCOUS
from accel_flow.model.conditions import Wall
from accel_flow.model.materials import Materials
from accel_flow.results.error.linearization import Perturbation
from accel_flow.results.error.locking import InnerLayers, hidden_layers
from accel_flow.results.fields import Fields

_SATURATION = 2.0  # A cell's bubble takes up about half of what the lack of balance does.
_MISJUDGED = 0.1  # Of each cell's part. On a regular mesh, all may be off in the same direction.


class Parts(NamedTuple):
    """Each cell's part of an error: with its sign, at its largest, and more if plugs give way."""

    signed: Array
    largest: Array
    yielding: Array


class Defects:
    """Of one solution."""

    def __init__(self, fields: Fields) -> None:
        self._fields, self._elements, laws = fields, fields.elements, fields.materials
        # A plug's stress is noisy, so the sheared cells around a vertex count for more.
        self._compliance = (1 / fields.iterate.viscosity).mean(axis=1)
        smooth, own = self._smoothed(fields.stress), fields.stress
        # Both are inverted, so that the errors of the law's table cancel.
        stresses = np.concatenate([smooth, own], axis=2)
        sizes = np.sqrt(contract(stresses, stresses))
        strains = stresses * (laws.rates_for(sizes) / np.maximum(sizes, 1e-300))[:, None]
        self._stress, self._strain = smooth - own, np.subtract(*np.split(strains, 2, axis=2))
        self._modulus = Modulus(**fields.tangent.parts[VISCOUS])
        self._linear_strain = fitted(fields.elements, fields.strain)
        self._slippage, self._layers = _slippage(fields), hidden_layers(fields)
        self._inner_layers = InnerLayers(fields, self._compliance)
        self._bubble, self._leak = self._rebalancing(smooth), _leak(fields)
        self._unsampled, sliding = quadrature_defect(fields), fields.stokes.sliding
        if sliding and laws.wall:
            self._unsampled_friction = _friction_defect(
                sliding, laws.wall, fields.u, self._elements.dim
            )

    def of_power(self) -> Array:
        """Return each cell's part of the error in the dissipation."""
        fields, strain = self._fields, self._bubble[1]
        density = contract(self._stress, self._strain)
        density += _SATURATION * contract(self._modulus(strain), strain)
        unsampled = self._unsampled_work(fields.strain, fields.u)
        return np.asarray(np.abs(np.vecdot(density, self._elements.weights)) + np.abs(unsampled))

    def weighted(self, adjoint: Perturbation, force: Array) -> Parts:
        """Return each cell's part of a quantity's error. `force` is its adjoint's body force."""
        elements, (motion, strain) = self._elements, self._bubble
        law = contract(self._strain, self._smoothed(adjoint.stress))
        law -= contract(self._stress, adjoint.strain)
        # A plug's stress is not unique, so there the law's defect is mostly noise. Unless the plug
        # gives way, it does no more than the stress's own defect would with the strain around.
        rates = np.sqrt(contract(adjoint.strain, adjoint.strain))
        around = np.tile(rates.max(axis=1)[:, None, None], elements.dim + 1)
        rates = np.maximum(averaged(elements, around)[:, 0] @ elements.barycentric.T, rates)
        most = rates * np.sqrt(contract(self._stress, self._stress))
        law, yielding = (held := law.clip(-most, most)), np.vecdot(law - held, elements.weights)

        work = contract(np.broadcast_to(force, motion.shape), motion)
        work += elements.pressures(adjoint.p) * elements.trace(strain)
        work -= contract(adjoint.stress, strain)
        balance = _SATURATION * np.vecdot(work, elements.weights)
        leak = (force[:, : elements.dim] * self._leak).sum(axis=(1, 2))
        others = np.array([balance, leak, self._unsampled_work(adjoint.strain, adjoint.free)])
        signed = np.vecdot(law, elements.weights) + others.sum(axis=0)
        sizes = np.vecdot(np.abs(law), elements.weights) + np.abs(others).sum(axis=0)
        return Parts(signed, sizes, yielding)

    def unconverged(self, adjoint: Perturbation) -> float:
        """Return the error that the iteration has left, from the stress that restored balance."""
        return abs(self._elements.integrate(contract(self._fields.imbalance, adjoint.strain)))

    def unimposed(self, adjoint: Perturbation) -> Array:
        """Return each cell's part of an error from walls whose velocity the elements cannot take.

        That is most where it jumps. Only its part along a wall counts, as its flux is made up.
        """
        facets, elements = self._fields.stokes.facets, self._elements
        work = np.vecdot(np.vecdot(facets.traction(adjoint.stress), self._slippage), facets.weights)
        return np.bincount(facets.cells, work, len(elements.weights)).astype(float)

    def locked(self, adjoint: Perturbation, is_motion: bool) -> Array:
        """Return each cell's part of an error from hidden layers, which act as slip would.

        A stress or a force cannot change by more than the plug is relieved of.
        """
        facets, elements, layers = self._fields.stokes.facets, self._elements, self._layers
        work = np.vecdot(facets.traction(adjoint.stress), layers.slip[:, None])
        inner = self._inner_layers
        within = inner.work(adjoint.stress)
        if not is_motion:
            speed = largest(elements.comm, np.abs([adjoint.u, adjoint.free]))
            work = work.clip(*np.multiply.outer((-speed, speed), layers.excess[:, None]))
        if not is_motion and anywhere(elements.comm, within != 0):
            most = self._speeds(adjoint)[inner.cells] * inner.excess
            within = within.clip(-most, most)
        if self._fields.stokes.sliding:
            relieved = np.vecdot(facets.velocity(adjoint.free), layers.relief[:, None])
            work = np.where(np.abs(relieved) > np.abs(work), relieved, work)
        work = np.r_[np.vecdot(work, facets.weights), within]
        cells = np.r_[facets.cells, inner.cells]
        return np.bincount(cells, work, len(elements.weights)).astype(float)

    def unresolved(self) -> Array:
        """Return the largest velocity that each cell lacks by itself, by component."""
        lacks, layers = _SATURATION * np.abs(self._bubble[0]).max(axis=2), self._inner_layers
        np.maximum.at(lacks, layers.cells, np.abs(layers.jumps))
        return np.asarray(lacks)

    def summed(self, signed: Array, sizes: Array) -> float:
        """Return a quantity's error from its `Parts`. Their sizes count too, lest they cancel."""
        sums = np.array([signed.sum(), sizes.sum(), sizes @ sizes])
        net, gross, squares = total(self._elements.comm, sums)
        return float(abs(net) + max(np.sqrt(squares), _MISJUDGED * gross))

    def _speeds(self, adjoint: Perturbation) -> Array:
        """Return how fast an adjoint would move each cell, if that came loose.

        Its greatest speed is too much, as that of a pressure has spikes.
        """
        elements = self._elements
        speeds = np.linalg.norm(elements.values(adjoint.u), axis=1)
        driven = largest(elements.comm, np.abs(adjoint.u - adjoint.free))
        return np.asarray(speeds.max(axis=1).clip(max(driven, elements.mean(speeds**2) ** 0.5)))

    def _unsampled_work(self, strain: Array, u: Array) -> Array:
        """Return the work in each cell of the stresses that the quadrature misses."""
        elements, own = self._elements, self._linear_strain
        other = fitted(elements, strain)
        # The solution would give way at the kink, so only a change of its scale there counts.
        sizes = np.linalg.norm([other, own], axis=(2, 3))
        whole = total(elements.comm, sizes @ elements.weights.sum(axis=1))
        scales = np.minimum(sizes[0] / np.maximum(sizes[1], 1e-300), whole[0] / (whole[1] or 1))
        most = scales * np.abs((self._unsampled * own).sum(axis=(1, 2)))
        work = (self._unsampled * other).sum(axis=(1, 2)).clip(-most, most)
        if sliding := self._fields.stokes.sliding:
            np.add.at(
                work, sliding.cells, (self._unsampled_friction * sliding.change(u)).sum((1, 2))
            )
        return np.asarray(work)

    def _smoothed(self, stress: Array) -> Array:
        corners = averaged(self._elements, fitted(self._elements, stress), self._compliance)
        return np.asarray(corners @ self._elements.barycentric.T)

    def _rebalancing(self, stress: Array) -> tuple[Array, Array]:
        """Return how a stress's lack of balance moves each cell's bubble, and its Du."""
        fields, elements = self._fields, self._elements
        bubble, strains = _bubble_strains(elements)
        stress, weighted = stress.copy(), strains * elements.weights[:, None]
        stress[:, elements.diagonal] -= elements.pressures(fields.gauge)[:, None]
        force = (fields.load.density - fields.inner) * elements.weights[:, None] @ bubble
        force -= np.einsum("icsq,csq->ci", weighted, stress)
        rows = [np.einsum("icsq,csq->ci", weighted, self._modulus(own)) for own in strains]
        sizes = np.linalg.solve(np.stack(rows, axis=1), force[..., None])
        return sizes * bubble, np.einsum("ci,icsq->csq", sizes[..., 0], strains)


def quadrature_defect(fields: Fields) -> Array:
    """Return the stress that the quadrature misses, as moments (cells, components, vertices).

    The law has a kink where a plug begins, which a finer rule sees.
    """
    elements, strain = fields.elements, fitted(fields.elements, fields.strain)
    dim, (points, weights) = elements.dim, rule(elements.dim)

    def moments(corners: Array) -> Array:
        values = strain @ (places := points @ corners).T
        stress = fields.materials(contract(values, values))[:, None] * values
        return np.asarray(stress * weights @ places)

    whole = np.eye(dim + 1)
    finer = sum(moments(np.where(row[:, None], 1 / (dim + 1), whole)) for row in whole) / (dim + 1)
    return np.asarray((finer - moments(whole)) * elements.weights.sum(axis=1)[:, None, None])


def _friction_defect(sliding: Sliding, laws: Materials, u: Array, dim: int) -> Array:
    """Return the same for walls on which slip begins, as forces at their quadrature points."""
    (points, weights), whole = rule(dim - 1), np.eye(dim)
    finer = np.vstack([points @ np.where(row[:, None], 1 / dim, whole) for row in whole])
    pairs = np.array(np.triu_indices(dim))
    spread = finer[:, pairs].prod(axis=1) @ np.linalg.pinv(points[:, pairs].prod(axis=1))
    slip = sliding.slip(u)
    own, fine = (laws(contract(s, s))[:, None] * s for s in (slip, slip @ spread.T))
    defect = fine * np.tile(weights / dim, dim) @ spread - own * weights
    return np.asarray(defect * sliding.weights.sum(axis=1)[:, None, None])


def _leak(fields: Fields) -> Array:
    """Return what div u makes of a force at each point, through the pressure that balances it.

    The equations hold div u to zero against linear pressures only.
    """
    elements = fields.elements
    if elements.frame.only:
        return np.zeros((len(elements.weights), 1, 1))
    return potential_work(elements, elements.trace(fields.strain))


def _slippage(fields: Fields) -> Array:
    """Return the fluid's velocity along the walls that it should stick to, and relative to them."""
    facets = fields.stokes.facets
    own, found = facets.velocity(fields.u), np.zeros_like(facets.normals)

    def compare() -> None:
        for patch in fields.stokes.patches:
            if isinstance(patch.condition, Wall) and not patch.slip:
                given = patch.values(facets.points[patch.facets].reshape(-1, fields.elements.dim))
                found[patch.facets] = own[patch.facets] - given.reshape(found[patch.facets].shape)

    together(fields.comm, compare)
    return np.asarray(found - facets.normals * np.vecdot(found, facets.normals)[..., None])


def _bubble_strains(elements: Discretization) -> tuple[Array, Array]:
    """Return the product of the barycentric coordinates, and its Du along each component."""
    places = elements.barycentric
    slopes = np.column_stack([np.delete(places, j, 1).prod(1) for j in range(elements.dim + 1)])
    inverses = elements.inverses(np.arange(len(elements.weights)))
    gradients = np.vecdot(inverses, (slopes[:, 1:] - slopes[:, :1])[:, None])
    strains = elements.mandel.swapaxes(0, 1)[:, None] @ gradients.swapaxes(1, 2)
    if elements.radius is not None:
        strains += np.einsum("si,cq->icsq", elements.radial, places.prod(axis=1) / elements.radius)
    return places.prod(axis=1), strains
