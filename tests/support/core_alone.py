"""What must work with nothing installed but NumPy, SciPy and pluggy. CI runs this script so."""

import numpy as np

import accel

DOTTIE = 0.7390851332151607

for kind in (accel.Auto, accel.Anderson, accel.NGMRES, accel.Picard, accel.SQUAREM):
    assert abs(accel.solve(np.cos, 1.0, accelerator=kind()).x - DOTTIE) < 1e-7

settings = {"bounds": (0, 1), "space": accel.Space({"u": 2.0})}


def g(x):
    return {"u": np.cos(x["u"])}


start = {"u": np.zeros(3)}
accel.solve(g, start, checkpoint="run", max_evaluations=3, raise_on_failure=False, **settings)
assert np.allclose(accel.solve(g, start, resume="run", **settings).x["u"], DOTTIE)
