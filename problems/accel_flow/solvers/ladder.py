"""The linear solver in use, and the sturdier ones that take over when it fails."""

from typing import Any

import numpy as np

from accel.toolkit import require_memory
from accel_flow.engines.seam import Care, Method, Structure
from accel_flow.fem.discretization import scatter
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import extent, summary
from accel_flow.solvers.sizing import Plan


class Ladder:
    """A direct solver climbs to double precision, and then to pivoting.

    An iterative one climbs to the preconditioner for slender meshes, and then to a direct solver.
    If the factors would not fit in memory, it is allowed more iterations instead.
    """

    def __init__(self, stokes: Stokes, plan: Plan, petsc_options: str) -> None:
        self._space, self._structure = stokes.space, _structure(stokes)
        self._plan, self._options = plan, petsc_options
        self._build(plan.method)
        self.begin(single=False)

    def begin(self, single: bool) -> None:
        """Go back to the lowest rung, which is single precision if that is wanted and offered."""
        self._use(self._plan.method)
        self.care = self.solver.least_care if single else Care.USUAL
        self.notices: list[str] = []

    def climb(self, reason: str) -> bool:
        """Move up a rung after a failure, and tell whether there was one."""
        iterative = self.method.kind == "iterative"
        if iterative and not self.method.slender:
            self._use(self.method._replace(slender=True))
        elif iterative and not self._options and self._factors_fit():
            # The user's PETSc options would be meant for the Krylov solver.
            self._use(Method("direct"))
            self.care = Care.USUAL
            self.notices.append(f"The direct linear solver took over, as {reason}.")
        elif self.care is not Care.STURDY:
            self.care = Care(self.care + 1)
        else:
            return False
        return True

    def state(self) -> dict[str, Any]:
        """Return the rung."""
        return {"care": int(self.care), "method": list(self.method), "notices": self.notices}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned, or what the first release saved."""
        self._use(Method(*state.get("method", [self._plan.by_count])))
        self.care, self.notices = Care(state["care"]), list(state.get("notices", ()))

    def _use(self, method: Method) -> None:
        if method != self.method:
            del self.solver  # Its memory is freed before the next one's is taken.
            self._build(method)

    def _build(self, method: Method) -> None:
        self.method = method
        self.solver = self._space.engine.linear_solver(method, self._structure, self._options)

    def _factors_fit(self) -> bool:
        comm = self._space.comm
        try:
            require_memory(self._plan.factor_bytes / (comm.size if comm else 1), "", "", comm)
        except MemoryError:
            return False
        return True


def _structure(stokes: Stokes) -> Structure:
    space, nodes = stokes.space, stokes.space.velocity
    points, centre = space.node_points[space.vertices], summary(space.mesh).centre
    sizes = space.weights.sum(axis=1)[:, None, None] * np.ones(nodes.of_cells.shape[1])
    return Structure(
        stokes.free, space.parents, space.linear, space.vertices, space.node_points,
        volumes=scatter(nodes, nodes.of_cells, sizes).ravel(),
        symmetric=stokes.inertia is None,
        motions=space.frame.rigid_motions(points, centre, extent(space.mesh)),
    )  # fmt: skip
