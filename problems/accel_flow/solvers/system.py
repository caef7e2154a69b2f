"""What outlives a solve: the mesh, the equations, the assembler and the analysis of the matrix."""

from accel_flow.engines import choose_engine
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms import optional_terms
from accel_flow.model.flow import Flow
from accel_flow.model.options import Options
from accel_flow.solvers.linear import SaddlePointSolver
from accel_flow.solvers.sizing import plan


class FlowSystem:
    """A flow, discretized and ready for linear solves. Any number of runs may use it in turn."""

    def __init__(self, flow: Flow, options: Options) -> None:
        self.flow, self.options = flow, options
        engine = choose_engine(options)
        symmetric = all(kind.has_energy for kind in optional_terms(flow))
        # The plan comes first, as it refuses a flow that would not fit in memory.
        chosen = plan(
            flow.mesh, options, engine, not (symmetric and flow.constitutive.suits_krylov)
        )
        self.stokes = Stokes(flow, engine, options.element)
        self.linear = SaddlePointSolver(self.stokes, chosen, options.petsc_options)
