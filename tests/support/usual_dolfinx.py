"""The Bingham cavity as a DOLFINx user would write it from the paper, with UFL forms.

It shares only the mesh with accel_flow, so it is both the peer of the benchmarks and an
independent check of our assembly.
"""

import itertools

from mpi4py import MPI

# isort: split
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, geometry, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from petsc4py import PETSc

LU = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}
NUMBERS = itertools.count()


def D(u):
    return ufl.sym(ufl.grad(u))


class UsualCavity:
    def __init__(self, grid, tau_s, epsilon):
        dim = self.dim = grid.dim
        shape = "triangle" if dim == 2 else "tetrahedron"
        vector = basix.ufl.element("Lagrange", shape, 1, shape=(dim,))
        self.mesh = domain = mesh.create_mesh(MPI.COMM_SELF, grid.cells, vector, grid.points)
        velocity = basix.ufl.element("Lagrange", shape, 2, shape=(dim,))
        pressure = basix.ufl.element("Lagrange", shape, 1)
        self.W = W = fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))
        V, velocity_dofs = W.sub(0).collapse()
        self.velocity_dofs = np.ravel(velocity_dofs)

        def wall(x):
            return (np.isclose(x[:dim], 0) | np.isclose(x[:dim], 1)).any(axis=0)

        def lid(x):
            inner = ((x[: dim - 1] > 1e-9) & (x[: dim - 1] < 1 - 1e-9)).all(axis=0)
            return np.vstack([inner & np.isclose(x[dim - 1], 1), np.zeros((dim - 1, x.shape[1]))])

        rest, Q = fem.Function(V), W.sub(1).collapse()[0]
        rest.interpolate(lid)
        walls = fem.locate_dofs_geometrical((W.sub(0), V), wall)
        pin = fem.locate_dofs_geometrical((W.sub(1), Q), lambda x: np.isclose(x, 0).all(axis=0))
        pinned = fem.dirichletbc(fem.Function(Q), pin, W.sub(1))
        self.bcs = [fem.dirichletbc(rest, walls, W.sub(0)), pinned]
        self.zero_bcs = [fem.dirichletbc(fem.Function(V), walls, W.sub(0)), pinned]
        self.state = fem.Function(W)
        self.state.x.array[self.velocity_dofs] = rest.x.array
        self.rest = rest.x.array.copy()

        self.target, self.epsilon = epsilon, fem.Constant(domain, float(epsilon))
        tau = fem.Constant(domain, float(tau_s))
        self.dx = dx = ufl.dx(metadata={"quadrature_degree": 5})
        (u, p), (w, r), (v, q) = ufl.split(self.state), ufl.TrialFunctions(W), ufl.TestFunctions(W)
        eta = 2 + tau / ufl.sqrt(ufl.inner(D(u), D(u)) + self.epsilon**2)
        self.a = (eta * ufl.inner(D(w), D(v)) - r * ufl.div(v) - q * ufl.div(w)) * dx
        self.F = (eta * ufl.inner(D(u), D(v)) - p * ufl.div(v) - q * ufl.div(u)) * dx
        mass = ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * dx
        self.mass = fem.assemble_matrix(fem.form(mass)).to_scipy()

    def picard(self):
        """Return G: a LinearProblem on the mixed space, built once, solved for the correction."""
        problem = LinearProblem(
            self.a, -self.F, bcs=self.zero_bcs, petsc_options=LU,
            petsc_options_prefix=f"usual{next(NUMBERS)}_",
        )  # fmt: skip

        def g(u):
            state = self.state.x.array
            state[self.velocity_dofs] = u
            state += problem.solve().x.array
            return state[self.velocity_dofs]

        return g

    def newton(self, atol, factor, loose, line_search, max_solves=300):
        """Solve by NonlinearProblem, dividing ε by `factor` from 1.

        Return the number of linear solves, or None if it stalled.
        """
        problem = NonlinearProblem(
            self.F, self.state, bcs=self.bcs, petsc_options_prefix=f"usual{next(NUMBERS)}_",
            petsc_options=LU | {"snes_linesearch_type": line_search},
        )  # fmt: skip
        snes, solves, epsilon = problem.solver, 0, 1.0

        def test(snes, iteration, norms):
            # The same test as ours: the L² norm of the full correction.
            if iteration:
                step = self.norm(snes.getSolutionUpdate().array_r[self.velocity_dofs])
                if step <= (atol if epsilon == self.target else loose):
                    return PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
            return PETSc.SNES.ConvergedReason.ITERATING

        snes.setConvergenceTest(test)
        while True:
            self.epsilon.value = epsilon
            snes.setTolerances(max_it=max_solves - solves, stol=0)
            problem.solve()
            solves += snes.getIterationNumber()
            if snes.getConvergedReason() <= 0 or solves >= max_solves:
                return None
            if epsilon == self.target:
                return solves
            epsilon = epsilon / factor if epsilon / factor > 1.01 * self.target else self.target

    def norm(self, u):
        return float(np.sqrt(u @ (self.mass @ u)))

    def probe(self, points, u=None):
        if u is not None:
            self.state.x.array[self.velocity_dofs] = u
        points = np.pad(np.array(points, float), ((0, 0), (0, 3 - self.dim)))
        near = geometry.compute_collisions_points(geometry.bb_tree(self.mesh, self.dim), points)
        hits = geometry.compute_colliding_cells(self.mesh, near, points)
        cells = np.array([hits.links(i)[0] for i in range(len(points))])
        return self.state.sub(0).collapse().eval(points, cells)
