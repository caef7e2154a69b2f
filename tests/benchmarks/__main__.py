"""Run the named benchmarks, or all but `million`. Exit with 1 if a target is missed."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from benchmarks import (
    accuracy,
    answers,
    evaluations,
    flows,
    many,
    overhead,
    processes,
    questions,
    related,
    report,
    scaling,
    zoo,
)

BENCHMARKS = {
    "suite": evaluations.against_peers,
    "strategies": evaluations.strategies,
    "basins": answers.basins,
    "zoo": zoo.zoo,
    "libraries": answers.libraries,
    "memory": related.memory,
    "pitchforks": related.pitchforks,
    "batches": many.batch_times,
    "scalar": many.scalar,
    "gradients": many.gradients,
    "step": overhead.step,
    "growth": overhead.growth,
    "import": overhead.import_time,
    "picard-step": flows.picard_step,
    "cavity": flows.cavity,
    "whole-runs": processes.whole_runs,
    "output": processes.output,
    "cavity-3d": flows.cavity_3d,
    "newton": flows.newton_solves,
    "engines": flows.engines,
    "accuracy": accuracy.accuracy,
    "adaptation": accuracy.adaptation,
    "uncertainty": accuracy.uncertainty,
    "drilling": accuracy.drilling,
    "references": questions.references,
    "annulus": questions.annulus,
    "inertia": questions.inertia,
    "sweep": questions.sweep,
    "line": questions.line,
    "ranks": scaling.ranks,
    "slender": scaling.slender,
    "sweep-memory": scaling.sweep_memory,
    "shares": scaling.shares,
    "million": scaling.million,
}

names = sys.argv[1:] or [name for name in BENCHMARKS if name != "million"]
if unknown := set(names) - set(BENCHMARKS):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(BENCHMARKS)}")
for name in names:
    print(f"\n## {name}: {BENCHMARKS[name].__doc__.splitlines()[0]}\n", flush=True)
    BENCHMARKS[name]()
sys.exit(f"\nMissed: {'; '.join(report.MISSED)}" if report.MISSED else 0)
