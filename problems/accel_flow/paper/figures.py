"""The paper's figures, for which it prints no numbers."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from accel.toolkit import table
from accel_flow.operators import FlowOperator
from accel_flow.paper.study import Study, count, panels
from accel_flow.problems import BinghamCavity, BinghamChannel
from accel_flow.results.pictures.drawing import draw
from accel_flow.results.pictures.section import Layer, Section, cut

DEPTHS = (0, 1, 5, 10)
_HEIGHTS = np.linspace(0, 1, 101)

_STORED = ("axes", "labels", "title", "velocity", "speed", "rigid", "outline")


def _draw(axes: Any, histories: dict[str, Any], title: str, relative: bool) -> None:
    for label, residuals in histories.items():
        values = np.array(residuals, float) / (residuals[0] if relative else 1)
        axes.semilogy(np.arange(1, len(values) + 1), values, label=label)
    axes.set(xlabel="evaluations", ylabel="relative residual" if relative else "residual")
    axes.set_title(title)
    axes.grid(alpha=0.3)
    axes.legend()


def cavity(study: Study) -> list[str]:
    """Draw the histories of the 2D cavity, to a relative L² residual of 1e-8."""
    cells, most = (8, 100) if study.quick else (64, 500)
    study.total = 24

    def run(tau_s: float, epsilon: float, depth: int) -> dict[str, Any]:
        problem = BinghamCavity(cells=cells, tau_s=tau_s, epsilon=epsilon)
        return study.run(problem, depth, max_evaluations=most)

    return _histories(study, run, (2, 5), (1e-1, 1e-4, 1e-8), relative=True)


def cavity_3d(study: Study) -> list[str]:
    """Draw the 3D cavity's centreline velocities, and its histories to ‖D(u − G(u))‖ ≤ 1e-5."""
    cells, most = ((2, 2, 3), 60) if study.quick else ((10, 10, 11), 500)
    stresses, study.total = (1, 2, 5, 10), 28

    def centreline(operator: FlowOperator, u: Any) -> dict[str, Any]:
        points = np.column_stack([np.full((len(_HEIGHTS), 2), 0.5), _HEIGHTS])
        return {"centreline": operator.fields(u).sample(points)["velocity"][:, 0].tolist()}

    def run(tau_s: float, epsilon: float, depth: int) -> dict[str, Any]:
        problem = BinghamCavity(
            cells=cells, tau_s=tau_s, epsilon=epsilon, grading="chebyshev", split="alfeld",
            norm="h1", linear_solver="direct",
        )  # fmt: skip
        return study.run(problem, depth, centreline, rtol=0.0, atol=1e-5, max_evaluations=most)

    runs = {tau_s: run(tau_s, 1e-4, 10) for tau_s in stresses}
    figure, axes = panels(1, 1)
    rows = [["τ_s", "unknowns", "evaluations", "least u_x", "at z"]]
    for tau_s, record in runs.items():
        speeds = record["centreline"]
        axes[0, 0].plot(speeds, _HEIGHTS, label=f"τ_s = {tau_s}")
        least = f"{min(speeds):.4f}", f"{_HEIGHTS[np.argmin(speeds)]:.2f}"
        rows.append([str(tau_s), str(record["quantities"]["unknowns"]), count(record), *least])
    axes[0, 0].set(xlabel="u_x at x = y = 0.5", ylabel="z", title="3D cavity, ε = 0.0001")
    axes[0, 0].grid(alpha=0.3)
    axes[0, 0].legend()
    study.picture(figure, "centreline")
    lines = [
        (t, *at) for t, r in runs.items() for at in zip(_HEIGHTS, r["centreline"], strict=True)
    ]
    study.table(("tau_s", "z", "velocity_x"), lines, "centreline")
    return [*table(rows), "", *_histories(study, run, (2, 10), (1e-3, 1e-4, 1e-5), relative=False)]


def _histories(
    study: Study,
    run: Callable[[float, float, int], dict[str, Any]],
    stresses: Sequence[float],
    epsilons: Sequence[float],
    relative: bool,
) -> list[str]:
    cases = list(itertools.product(stresses, epsilons))
    # The deepest first: they are the quickest, and the ones that matter most.
    runs = {(*case, depth): run(*case, depth) for depth in DEPTHS[::-1] for case in cases}
    figure, axes = panels(len(stresses), len(epsilons), sharey=True)
    rows = [["τ_s", "ε", *(f"depth {depth}" for depth in DEPTHS)]]
    for panel, (tau_s, epsilon) in zip(axes.flat, cases, strict=True):
        records = {f"depth {depth}": runs[tau_s, epsilon, depth] for depth in DEPTHS}
        histories = {k: [step["residual"] for step in r["history"]] for k, r in records.items()}
        _draw(panel, histories, f"τ_s = {tau_s}, ε = {epsilon:g}", relative)
        rows.append([str(tau_s), f"{epsilon:g}", *map(count, records.values())])
    study.picture(figure)
    study.table(
        ("tau_s", "epsilon", "depth", "evaluation", "residual"),
        [(*case, s["evaluation"], s["residual"]) for case, r in runs.items() for s in r["history"]],
    )
    return ["Evaluations (> marks a run that had not converged)", *table(rows)]


def rigid_zones(study: Study) -> list[str]:
    """Draw where the cavity's stress is below the yield stress."""
    stresses, study.total = (2, 5, 10), 3

    def section(operator: FlowOperator, u: Any) -> dict[str, Any]:
        fields = vars(cut(operator.fields(u), pixels=40_000))
        return {"section": {key: np.asarray(fields[key]).tolist() for key in _STORED}}

    figure, axes = panels(1, len(stresses))
    fractions = {}
    for panel, tau_s in zip(axes.flat, stresses, strict=True):
        problem = BinghamCavity(cells=16 if study.quick else 64, tau_s=tau_s, iteration="newton")
        record = study.run(problem, None, section)
        saved: dict[str, Any] = {key: np.array(record["section"][key]) for key in _STORED}
        panel.set_aspect(1)
        image = draw(panel, Section(**saved), Layer(saved["speed"], "speed", "", "speed"))
        fractions[tau_s] = record["quantities"]["rigid_fraction"]
        panel.set_title(f"τ_s = {tau_s}: {fractions[tau_s]:.0%} rigid (grey)")
    figure.colorbar(image, label="speed")
    study.picture(figure)
    study.table(("tau_s", "rigid_fraction"), fractions.items())
    return [
        "A point is rigid where the smoothed stress is below τ_s and the strain is slight.",
        *table([["τ_s", "rigid fraction"], *([str(t), f"{f:.3f}"] for t, f in fractions.items())]),
    ]


def sigma(study: Study) -> list[str]:
    """Draw the ratios ‖w_k − w_{k−1}‖/‖x_k − x_{k−1}‖, which the theory needs away from 0."""
    shrink, study.total = 4 if study.quick else 1, 8
    problems = {
        "channel": BinghamChannel(cells=32 // shrink, epsilon=1e-3),
        "cavity": BinghamCavity(cells=64 // shrink, tau_s=2, epsilon=1e-1),
    }
    figure, axes = panels(1, 2)
    data, rows = [], [["least σ", *(f"depth {depth}" for depth in DEPTHS)]]
    for panel, (name, problem) in zip(axes.flat, problems.items(), strict=True):
        rows.append([name])
        for depth in DEPTHS:
            history = study.run(problem, depth)["history"]
            ratios = {s["evaluation"]: s["sigma"] for s in history if s["sigma"] is not None}
            panel.plot(list(ratios), list(ratios.values()), label=f"depth {depth}")
            data += [(name, depth, *pair) for pair in ratios.items()]
            rows[-1].append(f"{min(ratios.values()):.3f}")
        panel.set(xlabel="evaluation", ylabel="σ ratio", ylim=(0, None), title=name)
        panel.legend()
    study.picture(figure)
    study.table(("problem", "depth", "evaluation", "sigma"), data)
    return table(rows)
