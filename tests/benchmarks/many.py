"""Seconds for batches, for one scalar solve, and for gradients."""

import functools
import time
from statistics import geometric_mean, median

import numpy as np
from scipy.optimize import fixed_point

import accel
from benchmarks import libraries
from benchmarks.report import header, row, target, timed
from support import batches

LEAST_ROUNDS, LEAST_SECONDS = 3, 1.5


def medians(actions):
    """Return each action's median time, after a first call that compiles. They take turns."""
    for action in actions.values():
        action()
    times, began = [], time.perf_counter()
    while len(times) < LEAST_ROUNDS or time.perf_counter() - began < LEAST_SECONDS:
        times.append([timed(action)[0] for action in actions.values()])
    return dict(zip(actions, map(median, zip(*times, strict=True)), strict=True))


def with_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def compiled_peers(batch):
    """Return jaxopt's and optimistix's solvers under vmap."""
    import jaxopt
    import optimistix

    jax = with_jax()

    def g(x, args):
        return batch.g(x[None], *(own[None] for own in args), xp=jax.numpy)[0]

    def by_jaxopt(x0, args):
        depth = min(max(x0.size, 2), 5)
        solver = jaxopt.AndersonAcceleration(g, depth, ridge=1e-14, tol=1e-8, maxiter=1000)
        return solver.run(x0, args).params

    def by_optimistix(solver, x0, args):
        return optimistix.fixed_point(g, solver, x0, args, max_steps=5000, throw=False).value

    peers = {"jaxopt": by_jaxopt} | {
        name: functools.partial(by_optimistix, kind(rtol=1e-8, atol=1e-8))
        for name, kind in (
            ("iteration", optimistix.FixedPointIteration),
            ("Newton", optimistix.Newton),
        )
    }
    given = jax.device_put((batch.x0, batch.args))
    compiled = {name: jax.jit(jax.vmap(peer)) for name, peer in peers.items()}
    return {name: lambda own=own: np.asarray(own(*given)) for name, own in compiled.items()}


def batch_times():
    """Milliseconds for a batch. w counts the members that are not the plain loop's."""
    sets = {name: make() for name, make in batches.BATCHES.items()}
    sets["markets"] = libraries.nevos_markets()
    names = "solve_batch", "loop", "stacked", "SciPy", "jaxopt", "iteration", "Newton"
    header("batch", *names[:-2], "optimistix, iteration", "optimistix, Newton")
    ratios, wrong = {}, 0
    for name, batch in sets.items():
        g, x0, args = batch
        actions = {
            "solve_batch": lambda g=g, x0=x0, args=args: accel.solve_batch(g, x0, args).x,
            "stacked": lambda g=g, x0=x0, args=args: accel.solve(g, x0, args=args).x,
        }
        if x0.ndim == 1:
            actions["SciPy"] = functools.partial(fixed_point, g, x0, args)
        expected = functools.reduce(lambda x, _, g=g, args=args: g(x, *args), range(2000), x0)
        times, peers = medians(actions), compiled_peers(batch)
        times |= medians(peers)
        answers = {key: action() for key, action in (actions | peers).items()}
        times["loop"], answers["loop"] = timed(
            lambda batch=batch: [accel.solve(*batch.member(k)).x for k in range(len(batch.x0))]
        )
        missed = {
            key: int((~(np.abs(x - expected).reshape(len(x0), -1).max(axis=1) < 1e-5)).sum())
            for key, x in answers.items()
        }
        cells = {
            key: f"{1e3 * times[key]:.3g}" + f", w{missed[key]}" * bool(missed[key])
            for key in times
        }
        row(name, *map(cells.get, names))
        ratios[name] = times["solve_batch"] / times.get(
            "SciPy", min(times["loop"], times["stacked"])
        )
        wrong += missed["solve_batch"]
    target("Wrong members", wrong, most=0)
    scalar = geometric_mean([ratios.pop("Colebrook"), ratios.pop("Kepler")])
    target("Time of solve_batch over SciPy's, on the scalar batches", scalar, most=1)
    for name, ratio in ratios.items():
        target(f"Over the quicker of a loop and a stacked solve, {name}", ratio, most=0.6)


def scalar():
    """Microseconds for one solve of one unknown."""
    maps = {
        "cosine": (np.cos, 1.0),
        "Colebrook": (lambda x: -2 * np.log10(1e-4 / 3.7 + 2.51 * x / 1e5), 7.0),
        "Kepler": (lambda x: 0.3 + 0.9 * np.sin(x), 0.3),
        "magnet": (lambda x: np.tanh(1.5 * x), 2.0),
    }
    header("map", "accel", "SciPy")
    ratios = []
    for name, (g, x0) in maps.items():
        times = medians({own: functools.partial(own, g, x0) for own in (accel.solve, fixed_point)})
        row(name, *(1e6 * seconds for seconds in times.values()))
        ratios.append(times[accel.solve] / times[fixed_point])
    target("Time of a scalar solve over SciPy's", geometric_mean(ratios), most=1.5)


def gradients():
    """Milliseconds for a compiled gradient through x = tanh(Wx + b), by W and b."""
    import lineax
    import optimistix

    jax = with_jax()

    def g(x, given):
        return jax.numpy.tanh(given[0] @ x + given[1])

    def by_optimistix(solver, linear):
        adjoint = optimistix.ImplicitAdjoint(linear)
        return lambda x0, given: (
            optimistix.fixed_point(g, solver, x0, given, max_steps=100_000, adjoint=adjoint).value
        )

    tolerances = {"rtol": 1e-9, "atol": 1e-9}
    direct, krylov = lineax.LU(), lineax.GMRES(**tolerances)
    solvers = {
        "accel": lambda x0, given: accel.jax.solve(g, x0, (given,)),
        "iteration, LU": by_optimistix(optimistix.FixedPointIteration(**tolerances), direct),
        "iteration, GMRES": by_optimistix(optimistix.FixedPointIteration(**tolerances), krylov),
        "Newton, LU": by_optimistix(optimistix.Newton(**tolerances), direct),
    }
    header("unknowns", "‖W‖", "accel", *(f"optimistix: {name}" for name in list(solvers)[1:]))
    ratios, errors = {}, []
    for size, radius in ((n, radius) for n in (10, 100, 400, 1500) for radius in (0.9, 0.999)):
        rng = np.random.default_rng(size)
        matrix, (bias, weights) = rng.normal(size=(size, size)), rng.normal(size=(2, size))
        matrix = radius * (matrix + matrix.T) / np.linalg.norm(matrix + matrix.T, 2)
        given, x0 = jax.device_put(((matrix, 0.01 * bias), np.zeros(size)))
        actions = {
            name: functools.partial(
                lambda own, given: jax.block_until_ready(own(given)),
                jax.jit(jax.grad(lambda own, s=solver, w=weights, x0=x0: w @ s(x0, own))),
                given,
            )
            for name, solver in solvers.items()
        }
        times, found, expected = medians(actions), actions["accel"]()[1], actions["Newton, LU"]()[1]
        row(size, radius, *(1e3 * seconds for seconds in times.values()))
        ratios[size, radius] = [times["accel"] / own for own in list(times.values())[1:]]
        errors.append(float(abs(found - expected).max() / abs(expected).max()))
    target("The largest relative difference from Newton's with LU", max(errors), most=1e-6)
    best = max(map(geometric_mean, zip(*ratios.values(), strict=True)))
    target("Time over optimistix's at its best single setting", best, most=1)
