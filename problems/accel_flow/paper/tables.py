"""The paper's two tables, both of the flow between parallel plates."""

import itertools
import math

from accel.toolkit import table
from accel_flow.paper.study import Study, count, panels
from accel_flow.problems import BinghamChannel

EPSILONS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)

# The paper's figures. Table 1: evaluations by depth and 1/h, for each of EPSILONS.
TABLE_1 = {
    0: {8: (10, 34, 42, 88, 101), 16: (10, 34, 80, 171, 274), 32: (11, 27, 98, 258, 296),
        64: (11, 35, 108, 184, 184), 128: (11, 35, 106, 306, 408)},
    1: {8: (8, 22, 24, 31, 43), 16: (9, 21, 36, 60, 94), 32: (9, 21, 45, 95, 114),
        64: (9, 21, 46, 57, 49), 128: (9, 21, 43, 71, 69)},
    5: {8: (7, 14, 16, 22, 26), 16: (7, 15, 24, 30, 33), 32: (8, 16, 29, 36, 41),
        64: (8, 16, 29, 34, 40), 128: (8, 16, 29, 48, 50)},
    10: {8: (7, 14, 16, 21, 25), 16: (7, 15, 23, 28, 33), 32: (8, 15, 25, 32, 34),
         64: (8, 15, 26, 34, 39), 128: (8, 15, 26, 39, 51)},
}  # fmt: skip
# Table 2: ‖D(u − u_h)‖ by ε, for 1/h = 4, 8, …, 256.
TABLE_2 = {
    1e-4: (4.7326e-3, 5.2061e-3, 8.7186e-4, 6.5649e-4, 1.8945e-4, 1.3906e-4, 1.1311e-4),
    1e-8: (4.7126e-3, 5.3075e-3, 9.3267e-4, 6.6056e-4, 1.4539e-4, 8.7903e-5, 1.2947e-5),
}


def iterations(study: Study) -> list[str]:
    """Count the evaluations that reduce the L² residual by 1e-8."""
    meshes = (8,) if study.quick else (8, 16, 32, 64, 128)
    cases = list(itertools.product(meshes, TABLE_1, EPSILONS))
    study.total = len(cases)
    runs = {
        (cells, depth, epsilon): study.run(BinghamChannel(cells=cells, epsilon=epsilon), depth)
        for cells, depth, epsilon in cases
    }
    paper = {case: TABLE_1[case[1]][case[0]][EPSILONS.index(case[2])] for case in cases}
    study.table(
        ("cells", "depth", "epsilon", "evaluations", "converged", "paper"),
        [(*case, run["evaluations"], run["converged"], paper[case]) for case, run in runs.items()],
    )
    figure, axes = panels(1, 1)
    for depth in TABLE_1:
        chosen = [case for case in cases if case[1] == depth]
        ours = [runs[case]["evaluations"] for case in chosen]
        axes[0, 0].loglog([paper[case] for case in chosen], ours, ".", label=f"depth {depth}")
    axes[0, 0].axline((10, 10), (100, 100), color="0.6", linewidth=0.8)
    axes[0, 0].set(xlabel="evaluations in the paper", ylabel="evaluations here", title="Table 1")
    axes[0, 0].legend()
    study.picture(figure)

    rows = [["depth", "h", *(f"ε = {epsilon:g}" for epsilon in EPSILONS)]]
    for depth, cells in itertools.product(TABLE_1, meshes):
        entries = (f"{count(runs[cells, depth, e])} ({paper[cells, depth, e]})" for e in EPSILONS)
        rows.append([str(depth), f"1/{cells}", *entries])
    close = [
        run["converged"] and abs(run["evaluations"] - paper[case]) <= max(3, 0.2 * paper[case])
        for case, run in runs.items()
        if case[1] >= 5
    ]
    return [
        "Evaluations here (and in the paper)",
        *table(rows),
        f"Depths 5 and 10: {sum(close)} of {len(close)} are within 20% or 3 evaluations.",
    ]


def errors(study: Study) -> list[str]:
    """Measure the error against the unregularized profile.

    The discrete solution does not depend on the iteration, so this takes Newton's, the quickest.
    """
    meshes = [4 * 2**level for level in range(4 if study.quick else 7)]
    study.total = len(meshes) * len(TABLE_2)
    figure, axes = panels(1, 1)
    data, rows = [], [["ε", "h", "error", "rate", "paper", "rate", "ratio"]]
    for epsilon, paper in TABLE_2.items():
        ours = []
        for level, cells in enumerate(meshes):
            problem = BinghamChannel(cells=cells, epsilon=epsilon, norm="h1", iteration="newton")
            ours.append(study.run(problem, None)["quantities"]["error_h1"])
            rates = [math.log2(e[level - 1] / e[level]) if level else None for e in (ours, paper)]
            data.append((epsilon, cells, ours[-1], rates[0], paper[level], rates[1]))
            shown = ["" if rate is None else f"{rate:.2f}" for rate in rates]
            figures = f"{ours[-1]:.4e}", shown[0], f"{paper[level]:.4e}", shown[1]
            rows.append([f"{epsilon:g}", f"1/{cells}", *figures, f"{ours[-1] / paper[level]:.2f}"])
        (line,) = axes[0, 0].loglog(meshes, ours, "o-", label=f"ε = {epsilon:g}")
        axes[0, 0].loglog(meshes, paper[: len(meshes)], "x:", color=line.get_color(), label="paper")
    axes[0, 0].set(xlabel="1/h", ylabel="‖D(u − uₕ)‖", title="Table 2")
    axes[0, 0].legend()
    study.table(("epsilon", "cells", "error_h1", "rate", "paper", "paper_rate"), data)
    study.picture(figure)
    return table(rows)
