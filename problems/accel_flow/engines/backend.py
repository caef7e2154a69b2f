"""What an engine provides as a backend. All above it is NumPy, and is shared by the engines."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices

_SHIFT = 1e-12


class LinearSolveError(ArithmeticError):
    """A linear system could not be solved to the accuracy needed."""


class Robustness(IntEnum):
    """How much speed a linear solver gives up for safety. Checkpoints store these numbers."""

    SINGLE = 0  # Factors in single precision, which need refinement
    USUAL = 1
    STURDY = 2


class SolverChoice(NamedTuple):
    """How linear systems are solved.

    Attributes:
        kind: "direct" or "iterative".
        slender: Whether to precondition for long domains and stretched cells.
        coarse_factors: Whether that may factorize problems that have unknowns at vertices only.
    """

    kind: str
    slender: bool = False
    coarse_factors: bool = False


class Nodes(Protocol):
    """The nodes of a scalar finite element space on this rank: those it owns, then its ghosts."""

    of_cells: Indices  # (cells, basis functions); a cell's vertices come first, in order
    owned: int
    numbers: Indices  # Of each node among all ranks' nodes

    def spread(self, values: Array) -> Array:
        """Extend values at owned nodes, of shape (owned, k), to the ghosts."""

    def collect(self, values: Array) -> Array:
        """Sum all ranks' contributions, of shape (nodes, k), at the owned nodes."""


@dataclass(frozen=True)
class Saddle:
    """This rank's additive share of [[A, Bᵀ], [B, 0]], on its owned and ghost nodes.

    The system is scaled so that A and `schur` have diagonals near 1. Its pattern never changes.
    """

    viscous: Any  # A, a BSR array with a block for each pair of nodes
    divergence: Any  # B, a CSR array
    schur: Any  # The pressure mass matrix weighted by 1/η, a CSR array
    scale: Array  # What each velocity node's unknowns were divided by
    pressure_scale: Array

    def viscous_coordinates(self) -> tuple[Any, Any]:
        """Return the rows and columns of A's entries, in the order of its data."""
        blocks, dim = self.viscous, self.viscous.blocksize[0]
        offsets = np.arange(dim, dtype=np.int32)
        nodes = np.arange(len(self.scale), dtype=np.int32).repeat(np.diff(blocks.indptr))
        rows = dim * nodes[:, None] + offsets.repeat(dim)
        return rows.ravel(), (dim * blocks.indices[:, None] + np.tile(offsets, dim)).ravel()

    def coordinates(self) -> tuple[Indices, Indices]:
        """Return the rows and columns of `entries`, with the pressures after the velocities."""
        rows, columns = self.viscous_coordinates()
        couplings, size = self.divergence.tocoo(), self.viscous.shape[0]
        pressures = size + np.arange(len(self.pressure_scale))
        return (
            np.concatenate([rows, size + couplings.row, couplings.col, pressures]),
            np.concatenate([columns, couplings.col, size + couplings.row, pressures]),
        )

    def entries(self) -> Array:
        """Return the entries of the whole matrix, for a direct solver.

        The pressure diagonal is shifted a little, so that it factorizes even where the pressure
        is not unique. The residual has no shift, so the solution has none.
        """
        couplings, shift = self.divergence.data, -_SHIFT * self.schur.diagonal()
        return np.concatenate([self.viscous.data.ravel(), couplings, couplings, shift])


@dataclass(frozen=True)
class Structure:
    """What a linear solver may exploit, for this rank's owned and ghost velocity nodes."""

    free: Array  # The projector onto the directions that no boundary condition holds
    parents: Indices  # The pressure nodes at the vertices of a node's vertex, edge or cell
    linear: Array  # The weights of those parents in a linear function's coefficient
    vertices: Indices  # The velocity node at each pressure node
    points: Array
    volumes: Array  # Of the cells around each owned node
    symmetric: bool  # Whether A is; inertia spoils that
    motions: Array  # The rigid motions at the pressure nodes, (nodes, dim, motions)


class LinearSolver(Protocol):
    """Solves with a `Saddle`. Vectors hold this rank's owned velocities, then its pressures."""

    exact: bool  # Whether it factorizes, and so ignores `rtol`
    iterations: int  # Krylov iterations so far
    least_robustness: Robustness

    def prepare(self, system: Saddle, robustness: Robustness) -> None:
        """Factorize or set up."""

    def solve(self, rhs: Array, rtol: float) -> Array:
        """Return the solution, or raise `LinearSolveError`."""

    def unused_options(self) -> list[str]:
        """Return the user's PETSc options that nothing has read."""


class Engine(Protocol):
    """A mesh shared out among the ranks, with finite elements and linear solvers on it."""

    name: str
    comm: Any  # None when there is one process
    cells: Indices  # This rank's cells, as indices into the mesh's
    velocity: Nodes
    pressure: Nodes
    reference_nodes: Array  # Where the velocity nodes lie in the reference cell

    def ordered(self, vertices: Indices) -> Indices:
        """Return the vertices of this rank's cells in the order that the engine gives them."""

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        """Return the velocity basis (basis, n) and its gradient (dim, basis, n) at (n, dim)."""

    def linear_solver(
        self, method: SolverChoice, structure: Structure, options: str
    ) -> LinearSolver:
        """Return a solver."""
