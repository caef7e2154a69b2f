import numpy as np

x0 = {"m": np.linspace(0.01, 0.05, 12), "scale": 1.0}


def update(state):
    m = state["m"]
    return {
        "m": np.tanh(0.8 * (np.roll(m, 1) + np.roll(m, -1))),
        "scale": 0.9 * state["scale"] + m.mean(),
    }
