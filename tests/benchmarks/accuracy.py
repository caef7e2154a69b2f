"""Estimated against true errors, and adaptation against uniform refinement."""

import dataclasses
from statistics import geometric_mean, median

import numpy as np

import accel_flow
from accel_flow.adaptation.refinement import zones_have_settled
from accel_flow.meshes.curves import edge_keys, edges_of, keys_of
from accel_flow.meshes.remeshing import shaped
from accel_flow.meshes.smoothing import true_shape
from benchmarks.report import header, row, target, timed
from support.known_flows import PLANE, SOLID

ACCURACY, MOST_UNIFORM = 1e-3, 200_000


def halved(mesh):
    """Cut each triangle into four."""
    edges = edges_of(mesh, mesh.cells)

    def middle(a, b):
        return len(mesh.points) + np.searchsorted(keys_of(edges, mesh), edge_keys(a, b, mesh))

    a, b, c = mesh.cells.T
    ab, bc, ca = middle(a, b), middle(b, c), middle(c, a)
    cells = np.vstack([np.c_[a, ab, ca], np.c_[ab, b, bc], np.c_[ca, bc, c], np.c_[ab, bc, ca]])
    groups = {
        name: np.c_[facets.T.ravel(), np.tile(middle(*facets.T), 2)]
        for name, facets in mesh.groups.items()
    }
    return accel_flow.Mesh(np.vstack([mesh.points, mesh.points[edges].mean(axis=1)]), cells, groups)


def uniform(flow):
    """Refine everywhere, with curved walls, warm starts and adaptation's rule for stopping."""
    shape, flat = true_shape(flow.mesh, True), flow.mesh
    solution, errors, fractions = None, [], []
    while True:
        finer = dataclasses.replace(flow, mesh=shaped(flat, shape), round_walls=False)
        solution = accel_flow.solve(finer, start=solution, raise_on_failure=False)
        found = solution.quantities
        errors.append(found["estimated_error"])
        fractions.append(found["rigid_fraction"])
        met = errors[-1] <= ACCURACY
        if (met and zones_have_settled(errors, fractions, ACCURACY)) or (
            4 * found["unknowns"] > MOST_UNIFORM
        ):
            return found["unknowns"], met
        flat = halved(flat)


def accuracy():
    """Flows of known answer on coarse unstructured meshes; > marks a target not reached in time."""
    accel_flow.solve(PLANE["sphere"]().flow, accuracy=ACCURACY)  # So that imports are not timed
    header(
        "case", "error", "estimate", "adapted: error", "rigid fraction off by", "unknowns",
        "seconds", "uniform: unknowns", "seconds",
    )  # fmt: skip
    ratios, costs, errors, zones, gains = [], [], {}, [], []
    for name, make in (PLANE | SOLID).items():
        case = make()
        plain = timed(lambda f=case.flow: accel_flow.solve(f, estimate_error=False).quantities)[0]
        seconds, given = timed(lambda f=case.flow: accel_flow.solve(f).quantities)
        ratios.append(given["estimated_error"] / case.error(given))
        costs.append(seconds / plain - 1)

        asked = ACCURACY if name in PLANE else 5e-3
        took, found = timed(lambda f=case.flow, a=asked: accel_flow.solve(f, accuracy=a).quantities)
        errors[name], off, peer = case.error(found), None, ("", "")
        if name in PLANE:
            if case.rigid_fraction is not None:
                zones.append(off := abs(found["rigid_fraction"] - case.rigid_fraction))
            slow, (unknowns, met) = timed(lambda f=case.flow: uniform(f))
            peer = (unknowns, slow) if met else (f">{unknowns}", f">{slow:.3g}")
            gains.append(slow / took)
        row(
            name, case.error(given), given["estimated_error"], errors[name], off,
            found["unknowns"], took, *peer,
        )  # fmt: skip
    target("The true error over the estimate, at worst", 1 / min(ratios), most=2)
    target("The estimate over the true error, median", median(ratios), most=10)
    target("Time that the estimate adds, median share", median(costs), most=0.5)
    print(f"\nThe same at worst: {max(costs):.3g}")
    target("Adapted plane cases: the worst error", max(errors[name] for name in PLANE), most=2e-3)
    target("Adapted plane cases: the worst rigid fraction", max(zones), most=0.01)
    target("Adapted 3D cases: the worst error", max(errors[name] for name in SOLID), most=5e-3)
    target("Uniform refinement's time over adaptation's", geometric_mean(gains), least=4)
