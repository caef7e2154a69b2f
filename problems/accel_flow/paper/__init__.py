"""The experiments of Pollock, Rebholz and Vargun, "Anderson acceleration for a regularized Bingham
model" (arXiv 2108.08945)."""

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path

import accel


def _experiment(name: str, summary: str, module: str) -> accel.ExperimentSpec:
    def run(directory: Path, quick: bool, progress: Callable[[str], None]) -> Sequence[str]:
        # Imported late, so that listing the experiments does not load Matplotlib.
        from accel_flow.paper.study import Study

        study = Study(name, directory, quick, progress)
        function = getattr(importlib.import_module(f"{__name__}.{module}"), name.replace("-", "_"))
        return [*function(study), *(f"wrote {path}" for path in study.written)]

    return accel.ExperimentSpec(name, summary, run)


EXPERIMENTS = (
    _experiment("iterations", "The paper's Table 1: evaluations for the channel", "tables"),
    _experiment("errors", "The paper's Table 2: errors and rates for the channel", "tables"),
    _experiment("cavity", "Residual histories for the 2D cavity", "figures"),
    _experiment("rigid-zones", "Growth of the cavity's rigid zones", "figures"),
    _experiment("cavity-3d", "Centreline velocities and histories for the 3D cavity", "figures"),
    _experiment("sigma", "The σ ratios of the channel and the cavity", "figures"),
)
