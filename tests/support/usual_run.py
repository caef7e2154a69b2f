"""The baseline as a program: usual_run.py MESH.npz TAU_S EPSILON. It imports nothing of accel."""

import json
import sys
from types import SimpleNamespace

import numpy as np

from support import peers
from support.usual_dolfinx import UsualCavity

arrays = np.load(sys.argv[1])
mesh = SimpleNamespace(dim=2, points=arrays["points"], cells=arrays["cells"])
usual = UsualCavity(mesh, float(sys.argv[2]), float(sys.argv[3]))
referee = peers.Referee(usual.picard(), usual.rest, usual.norm, budget=400)
count = peers.race(peers.petsc_anderson, referee)
probes = usual.probe(arrays["probes"], referee.x).tolist()
print(json.dumps({"solves": count, "atol": 1e-8 * referee.first, "probes": probes}))
