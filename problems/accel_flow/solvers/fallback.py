"""The linear solver in use, and the sturdier ones that take over when it fails."""

from typing import Any

import numpy as np

from accel.toolkit import require_memory
from accel_flow.engines.backend import Robustness, SolverChoice, Structure
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import extent, summary
from accel_flow.solvers.sizing import SolverPlan


class Fallback:
    """A direct solver falls back to double precision, and then to pivoting.

    An iterative one falls back to the preconditioner for slender meshes, and then to a direct
    solver. If the factors would not fit in memory, it is allowed more iterations instead.
    """

    def __init__(self, stokes: Stokes, plan: SolverPlan, petsc_options: str) -> None:
        self._elements, self._structure = stokes.elements, _structure(stokes)
        self._plan, self._options = plan, petsc_options
        self._build(plan.method)
        self.begin(single=False)

    def begin(self, single: bool) -> None:
        """Go back to the first choice, in single precision if that is wanted and offered."""
        self._use(self._plan.method)
        self.robustness = self.solver.least_robustness if single else Robustness.USUAL
        self.notices: list[str] = []

    def fall_back(self, reason: str) -> bool:
        """Move on to a sturdier solver after a failure, and tell whether there was one."""
        iterative = self.method.kind == "iterative"
        if iterative and not self.method.slender:
            self._use(self.method._replace(slender=True))
        elif iterative and not self._options and self._factors_fit():
            # The user's PETSc options would be meant for the Krylov solver.
            self._use(SolverChoice("direct"))
            self.robustness = Robustness.USUAL
            self.notices.append(f"The direct linear solver took over, as {reason}.")
        elif self.robustness is not Robustness.STURDY:
            self.robustness = Robustness(self.robustness + 1)
        else:
            return False
        return True

    def state(self) -> dict[str, Any]:
        """Return which solver is in use."""
        return {
            "robustness": int(self.robustness),
            "method": list(self.method),
            "notices": self.notices,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        self._use(SolverChoice(*state["method"]))
        self.robustness, self.notices = Robustness(state["robustness"]), list(state["notices"])

    def _use(self, method: SolverChoice) -> None:
        if method != self.method:
            del self.solver  # Its memory is freed before the next one's is taken.
            self._build(method)

    def _build(self, method: SolverChoice) -> None:
        self.method = method
        self.solver = self._elements.engine.linear_solver(method, self._structure, self._options)

    def _factors_fit(self) -> bool:
        comm = self._elements.comm
        try:
            require_memory(self._plan.factor_bytes / (comm.size if comm else 1), "", "", comm)
        except MemoryError:
            return False
        return True


def _structure(stokes: Stokes) -> Structure:
    elements, nodes = stokes.elements, stokes.elements.velocity
    table = elements.nodes
    points, centre = table.points[table.vertices], summary(elements.mesh).centre
    sizes = elements.weights.sum(axis=1)[:, None, None] * np.ones(nodes.of_cells.shape[1])
    return Structure(
        stokes.free, table.parents, table.linear, table.vertices, table.points,
        volumes=sum_at_nodes(nodes, nodes.of_cells, sizes).ravel(),
        symmetric=stokes.has_energy,
        motions=elements.frame.rigid_motions(points, centre, extent(elements.mesh)),
    )  # fmt: skip
