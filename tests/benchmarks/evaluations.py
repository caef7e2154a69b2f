"""Evaluations of g on the suite of maps, with the seconds beside them."""

from statistics import geometric_mean

import numpy as np

import accel
from accel.cli.parameters import accelerator_from
from accel.cli.registry import Registry
from benchmarks import clock
from benchmarks.clock import BUDGET, DEPTHS
from benchmarks.report import header, row, target
from support import peers, suite

MAPS = suite.TUNING | suite.HELD_OUT


def ours(make, accelerator):
    g, x0 = make()
    with np.errstate(all="ignore"):
        result = accel.solve(
            g, x0, accelerator=accelerator,
            max_evaluations=BUDGET, raise_on_failure=False,
        )  # fmt: skip
    return result.evaluations if result.converged else None


def theirs(make, peer, **settings):
    g, x0 = make()
    norm = g.space().norm if hasattr(g, "space") else np.linalg.norm
    return peers.race(peer, peers.Referee(g, x0, norm, budget=BUDGET), **settings)


def least(counts):
    return min(filter(None, counts), default=None)


def ratio(counts, others, names):
    """A peer's failures are left out, which favours the peer. Ours count as the whole budget."""
    return geometric_mean((counts[n] or BUDGET) / others[n] for n in names if others[n])


def against_peers():
    """Evaluations and seconds to a relative residual of 1e-8; – is no convergence."""
    rivals = [(peer, depth) for peer in peers.PEERS for depth in DEPTHS]
    auto, plain, columns = {}, {}, {rival: {} for rival in rivals}
    times = {}
    header("map", "auto", "plain", *peers.PEERS, "auto, s", "plain, s", "PETSc anderson, s")
    for name, make in MAPS.items():
        auto[name], plain[name] = ours(make, accel.Auto()), theirs(make, peers.plain)
        for peer, depth in rivals:
            columns[peer, depth][name] = theirs(make, peers.PEERS[peer], depth=depth)
        better = (least(columns[peer, depth][name] for depth in DEPTHS) for peer in peers.PEERS)
        took = times[name] = clock.seconds(make)
        seconds = took["auto"], took["plain"], least(took[depth] for depth in DEPTHS)
        label = name + " (held out)" * (name in suite.HELD_OUT)
        row(label, auto[name], plain[name], *better, *seconds)
    clock.judge(times, flows=[*suite.CAVITIES, "Bingham channel"])
    target("Maps that auto does not solve", sum(not count for count in auto.values()), most=0)
    for title, names in {"all": MAPS, "tuning": suite.TUNING, "held-out": suite.HELD_OUT}.items():
        worst, best = max((ratio(auto, counts, names), rival) for rival, counts in columns.items())
        what = f"auto over the best single peer ({best[0]} at depth {best[1]}), {title} maps"
        target(what, worst, most=0.82) if title == "all" else print(f"\n{what}: {worst:.3g}")
    for peer in peers.PEERS:
        better = {name: least(columns[peer, depth][name] for depth in DEPTHS) for name in MAPS}
        print(
            f"\nauto over {peer} at its better depth for each map: {ratio(auto, better, MAPS):.3g}"
        )
    for name in suite.CAVITIES:
        best = least(counts[name] for counts in columns.values())
        target(f"auto over the best peer, {name}", (auto[name] or BUDGET) / best, most=0.75)


def strategies():
    """Each strategy with its defaults: maps solved, and evaluations over auto's on those."""
    registry = Registry()
    maps = {name: make for name, make in MAPS.items() if "cavity" not in name or "=2 " in name}
    auto = {name: ours(make, accel.Auto()) for name, make in maps.items()}
    header("strategy", f"solved, of {len(maps)}", "evaluations over auto's", "beats auto by 10% on")
    for label in registry.specs("accelerator"):
        if label not in ("energy-guard", "aitken", "wary"):
            counts = {n: ours(make, accelerator_from(label, registry)) for n, make in maps.items()}
            solved = [name for name in maps if counts[name]]
            wins = [name for name in solved if counts[name] <= 0.9 * (auto[name] or BUDGET)]
            row(label, len(solved), 1 / ratio(auto, counts, maps), ", ".join(wins))
