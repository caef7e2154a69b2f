"""Properties of the paper's algorithm, checked on the iterates alone.

The reference here is dense, and shares no code with `accel.Anderson`. Indices start at 0:
x_{k+1} is computed from the residual w_k = g(x_k) − x_k.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from accel.accelerators.anderson import Anderson
from accel.protocols import Accelerator
from accel.spaces import Array
from accel.testing.maps import KnownMap
from accel.testing.runs import Trace, require, require_same, trace_of

_ROUNDING = 1e-8  # Of the first residual


@dataclass(frozen=True)
class PaperStep:
    """What the paper's algorithm has at step k, in coordinates where the norm is Euclidean."""

    k: int
    beta: float
    columns: list[int]  # Column j is the difference between points j and j − 1; newest first.
    gamma: Array
    gain: float


def windows(run: Trace, g: KnownMap, like: Anderson) -> Iterator[PaperStep]:
    """Yield the window of each step of a run, with the restarts and filters of `like`."""
    x, w = run.x @ g.product.root.T, run.w @ g.product.root.T
    depth, columns = min(like.depth, len(g.x0)), list[int]()
    for k in range(len(x) - 1):
        columns = [j for j in (k, *columns) if j > max(k - depth, 0)]
        if k and like.restart and k % like.restart == 0:
            columns = []
        change = np.linalg.norm(w[k] - w[k - 1])
        if k and like.min_sigma and change < like.min_sigma * np.linalg.norm(x[k] - x[k - 1]):
            columns = []
        kept: list[int] = []
        for j in columns:
            f = np.array([w[i] - w[i - 1] for i in (*kept, j)]).T
            sine = abs(np.linalg.qr(f).R[-1, -1]) / np.linalg.norm(f[:, -1])
            kept += [j] * bool(sine >= (like.min_sine or 1e-13))
        columns = kept
        f = np.array([w[j] - w[j - 1] for j in columns]).reshape(-1, len(g.x0)).T
        gamma = np.asarray(np.linalg.lstsq(f, w[k], rcond=1e-15)[0], float)
        damping = like.damping(k + 1) if callable(like.damping) and k else like.damping
        gain = float(np.linalg.norm(w[k] - f @ gamma) / np.linalg.norm(w[k]))
        yield PaperStep(k, float(damping) if k else 1.0, columns, gamma, gain)  # type: ignore[arg-type]


def _alphas(window: PaperStep) -> Array:
    """Return the weights of points 0 to k that γ stands for. They sum to 1."""
    alpha = np.eye(window.k + 1)[-1]
    for j, gamma in zip(window.columns, window.gamma, strict=True):
        alpha[j] -= gamma
        alpha[j - 1] += gamma
    return np.asarray(alpha)


def takes_the_papers_steps(accelerator: Accelerator, g: KnownMap, like: Anderson) -> None:
    """Each step is Σ α_j·(x_j + β·w_j) over the window that the filters leave.

    So depth 0 is the plain iteration, every sine in use is at least `min_sine`, and a σ violation
    gives the plain step and an empty history.
    """
    run = trace_of(accelerator, g)
    steps = [
        _alphas(window) @ (run.x + window.beta * run.w)[: window.k + 1]
        for window in windows(run, g, like)
    ]
    require_same(
        run.x, np.array([run.x[0], *steps]), "a step is not the paper's", np.abs(run.x).max()
    )


def obeys_the_one_step_bound(accelerator: Accelerator, g: KnownMap, like: Anderson) -> None:
    """‖w_{k+1}‖ ≤ θ·(|1 − β| + β·C₀)·‖w_k‖, plus a term of second order if the map is not linear.

    Taylor's theorem about the mixed iterate x̄ bounds that term by C₁/2·Σ|α_j|·‖x_j − x̄‖², and
    σ ≥ 1 − C₀ bounds the distances by the window's residuals.
    """
    run, norm = trace_of(accelerator, g), g.product.norm
    for window in windows(run, g, like):
        k, beta, alpha = window.k, window.beta, _alphas(window)
        first_order = window.gain * (abs(1 - beta) + beta * g.lipschitz) * norm(run.w[k])
        mixed = alpha @ run.x[: k + 1]
        spread = np.abs(alpha) @ [norm(x - mixed) ** 2 for x in run.x[: k + 1]]
        largest = max(norm(w) for w in run.w[: k + 1][alpha != 0])
        total = np.abs(alpha).sum()
        by_residuals = total * (2 * total * largest / (1 - g.lipschitz)) ** 2
        bound = first_order + g.curvature / 2 * min(spread, by_residuals)
        require(
            norm(run.w[k + 1]) <= bound + _ROUNDING * norm(run.w[0]),
            f"the residual after step {k + 1} is {norm(run.w[k + 1]):.3g}, above {bound:.3g}",
        )


def follows_gmres(accelerator: Accelerator, g: KnownMap, like: Anderson) -> None:
    """On a linear map, until a column is dropped, x_{k+1} is a damped step from GMRES's x_k."""
    run, root = trace_of(accelerator, g), g.product.root
    matrix, start = np.eye(len(root)) - g.linear, root @ run.w[0]
    basis = start[:, None] / np.linalg.norm(start)
    for window in list(windows(run, g, like))[1:]:
        if len(window.columns) < window.k:
            break
        shift = basis @ np.linalg.lstsq(matrix @ basis, start)[0]
        gmres = g.x0 + np.asarray(np.linalg.solve(root, shift), float)
        expected = gmres + window.beta * (g(gmres) - gmres)
        message = f"step {window.k + 1} left GMRES"
        require_same(run.x[None, window.k + 1], expected[None], message, np.abs(run.x).max())
        basis = np.linalg.qr(np.column_stack([basis, matrix @ basis[:, -1]])).Q
