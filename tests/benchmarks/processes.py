"""The cavity from the command line, start-up included, against the baseline as a program."""

import json
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np

from accel_flow import BinghamCavity
from benchmarks.report import header, row, target, timed
from support.meshes import scattered_square, write_msh
from support.processes import ENVIRONMENT, ROOT, accel, python

# Nothing was tuned on these.
CASES = ((1.5, 1e-5), (4, 1e-3), (7, 1e-7), (12, 1e-6))
PROBES = [[0.5, 0.5], [0.2, 0.8], [0.7, 0.3]]
CASE_FILE = """
mesh = "square.msh"
probes = {probes}
[fluid]
law = "bingham"
yield_stress = {yield_stress}
viscosity = 1
epsilon = {epsilon}
[boundary.top]
velocity = [1, 0]
[boundary.default]
velocity = [0, 0]
"""


class Race:
    """Both sides keep their bytecode and compiled forms, as after any user's first run."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.env = ENVIRONMENT | {"PYTHONPYCACHEPREFIX": str(self.folder / "bytecode")}
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)

    def baseline(self, mesh, tau_s, epsilon):
        path = self.folder / "mesh.npz"
        np.savez(path, points=mesh.points, cells=mesh.cells, probes=PROBES)
        words = "-m", "support.usual_run", path, tau_s, epsilon
        seconds, done = timed(lambda: python(*words, env=self.env, timeout=900))
        return json.loads(done.stdout) | {"seconds": seconds}

    def ours(self, words, atol):
        words = f"solve {words} --iteration newton --rtol 0 --atol {atol} --json"
        seconds, done = timed(lambda: accel(words, env=self.env))
        found = json.loads(done.stdout)["quantities"]
        return {"seconds": seconds, "solves": found["linear_solves"], "probes": found["probes"]}

    def run(self, label, mesh, tau_s, epsilon, words):
        """Return the speed-up, and the largest difference at a probe.

        A baseline that is cut off bounds the speed-up from below, and has no answer to compare.
        """
        base = self.baseline(mesh, tau_s, epsilon)
        runs = [self.ours(words, base["atol"]) for _ in range(5)]
        seconds = median(run["seconds"] for run in runs)
        gain, ours = base["seconds"] / seconds, f"{seconds:.2f} ({runs[0]['solves']})"
        if base["solves"] is None:
            row(label, tau_s, epsilon, f">{base['seconds']:.1f}", ours, f">{gain:.3g}")
            return gain, None
        row(label, tau_s, epsilon, f"{base['seconds']:.1f} ({base['solves']})", ours, gain)
        return gain, np.abs(np.subtract(base["probes"], runs[0]["probes"])).max()


def whole_runs():
    """Seconds (and linear solves on the finest mesh) for whole processes, at h = 1/64."""
    with tempfile.TemporaryDirectory() as folder:
        race, grid = Race(folder), BinghamCavity(cells=64).flow().mesh
        race.baseline(BinghamCavity(cells=4).flow().mesh, 1, 0.1)
        header("mesh", "τ_s", "ε", "baseline", "Newton", "speed-up")
        probes, found = " ".join(f"--probe {x},{y}" for x, y in PROBES), []
        for tau_s, epsilon in CASES:
            words = f"bingham-cavity --cells 64 --tau-s {tau_s} --epsilon {epsilon} {probes}"
            found.append(race.run("grid", grid, tau_s, epsilon, words))
        gains = [gain for gain, _ in found]

        mesh, tau_s, epsilon = scattered_square(64), 6, 1e-5
        write_msh(race.folder / "square.msh", mesh)
        case = race.folder / "square.toml"
        case.write_text(
            CASE_FILE.format(probes=PROBES, yield_stress=tau_s / 2**0.5, epsilon=epsilon)
        )
        for label, option in {"file": "", "file, no coarse start": "--no-coarse-start"}.items():
            found.append(race.run(label, mesh, tau_s, epsilon, f"flow --case {case} {option}"))
    print(f"\nMedian speed-up of whole runs on the grid: {median(gains):.3g}")
    target("Speed-up of whole runs on the grid", geometric_mean(gains), least=12)
    gaps = [gap for _, gap in found if gap is not None]
    target("Largest difference between the whole runs' probes", max(gaps), most=1e-6)


def output():
    """Seconds that --output adds to the mud example, as processes; medians of seven in turns."""
    words = f"solve flow --case {ROOT / 'docs/examples/mud.toml'}"
    with tempfile.TemporaryDirectory() as folder:
        env, commands = Race(folder).env, (words, f"{words} --output {folder}/out")
        runs = [[timed(lambda w=own: accel(w, env=env))[0] for own in commands] for _ in range(8)]
    without, written = np.median(runs[1:], axis=0)
    header("without", "with --output")
    row(without, written)
    target("Seconds that the output adds", written - without, most=3)
