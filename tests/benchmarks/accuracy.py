"""Estimated against true errors, and adaptation against uniform refinement."""

import dataclasses
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import geometric_mean, median

import numpy as np

import accel_flow
from accel_flow.adaptation.refinement import zones_have_settled
from accel_flow.meshes.remeshing import shaped
from accel_flow.meshes.smoothing import true_shape
from accel_flow.meshes.splitting import quartered
from accel_flow.model.uncertain import uncertain_in, varied
from accel_flow.results.numbers import KINDS
from benchmarks.report import header, row, target, timed
from support.drawn_flows import FAMILIES, drilling_annulus, estimates_over_errors
from support.known_flows import PLANE, SOLID
from support.processes import ROOT

ACCURACY, MOST_UNIFORM = 1e-3, 200_000
EXAMPLES = ROOT / "docs" / "examples"
# The second group was drawn after the estimate's constants had been fixed.
GROUPS = {"tuning": range(4 * len(FAMILIES)), "held-out": range(3000, 3000 + 2 * len(FAMILIES))}


def uniform(flow):
    """Refine everywhere, with curved walls, warm starts and adaptation's rule for stopping."""
    shape, flat = true_shape(flow.mesh, True), flow.mesh
    solution, errors, fractions = None, [], []
    while True:
        finer = dataclasses.replace(flow, mesh=shaped(flat, shape), round_walls=False)
        solution = accel_flow.solve(finer, start=solution, raise_on_failure=False)
        found = solution.quantities
        errors.append(found["estimated_error"])
        fractions.append(found["rigid_fraction"])
        met = errors[-1] <= ACCURACY
        if (met and zones_have_settled(errors, fractions, ACCURACY)) or (
            4 * found["unknowns"] > MOST_UNIFORM
        ):
            return found["unknowns"], met
        flat = quartered(flat)


def accuracy():
    """Each number's estimated over its true error, for drawn flows on coarse meshes."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = {title: dict(pool.map(estimates_over_errors, own)) for title, own in GROUPS.items()}
    header("cases", "numbers of", "count", "least", "median", "nine in ten")
    for title, own in runs.items():
        for kind in (*KINDS[:-1], None):
            ratios = [r for one in own.values() for key, r in one.items() if kind in (key[0], None)]
            row(
                f"{len(own)} {title}",
                kind or "all",
                len(ratios),
                *np.quantile(ratios, (0, 0.5, 0.9)),
            )
    for title, own in runs.items():
        ratios = {(name, *key): r for name, one in own.items() for key, r in one.items()}
        low = [f"{key}: {ratio:.2g}" for key, ratio in ratios.items() if ratio < 0.5]
        print("", *low, sep="\n")
        target(f"Numbers off by over twice their estimate, {title}", len(low), most=0)
        target(
            f"The estimate over the true error, median, {title}", median(ratios.values()), most=5
        )
        target(f"The same for nine in ten, {title}", np.quantile([*ratios.values()], 0.9), most=30)


def adaptation():
    """Flows of known answer on coarse unstructured meshes; > marks a target not reached in time."""
    accel_flow.solve(PLANE["sphere"]().flow, accuracy=ACCURACY)  # So that imports are not timed
    header(
        "case", "error", "estimate", "adapted: error", "rigid fraction off by", "unknowns",
        "seconds", "uniform: unknowns", "seconds",
    )  # fmt: skip
    ratios, costs, errors, zones, gains = [], [], {}, [], []
    for name, make in (PLANE | SOLID).items():
        case = make()
        plain = timed(lambda f=case.flow: accel_flow.solve(f, estimate_error=False).quantities)[0]
        seconds, given = timed(lambda f=case.flow: accel_flow.solve(f).quantities)
        ratios.append(given["estimated_error"] / case.error(given))
        costs.append(seconds / plain - 1)

        asked = ACCURACY if name in PLANE else 5e-3
        took, found = timed(lambda f=case.flow, a=asked: accel_flow.solve(f, accuracy=a).quantities)
        errors[name], off, peer = case.error(found), None, ("", "")
        if name in PLANE:
            if case.rigid_fraction is not None:
                zones.append(off := abs(found["rigid_fraction"] - case.rigid_fraction))
            slow, (unknowns, met) = timed(lambda f=case.flow: uniform(f))
            peer = (unknowns, slow) if met else (f">{unknowns}", f">{slow:.3g}")
            gains.append(slow / took)
        row(
            name, case.error(given), given["estimated_error"], errors[name], off,
            found["unknowns"], took, *peer,
        )  # fmt: skip
    target("The true error over the estimate, at worst", 1 / min(ratios), most=2)
    target("The estimate over the true error, median", median(ratios), most=10)
    target("Time that the estimate adds, median share", median(costs), most=0.5)
    print(f"\nThe same at worst: {max(costs):.3g}")
    target("Adapted plane cases: the worst error", max(errors[name] for name in PLANE), most=2e-3)
    target("Adapted plane cases: the worst rigid fraction", max(zones), most=0.01)
    target("Adapted 3D cases: the worst error", max(errors[name] for name in SOLID), most=5e-3)
    target("Uniform refinement's time over adaptation's", geometric_mean(gains), least=4)


def drilling():
    """Seconds for 30 random drilling annuli to 1e-3: turning over still, and rest over onset."""
    accel_flow.solve(drilling_annulus(30)[0], accuracy=1e-2)  # So that imports are not timed

    def seconds(flow, **options):
        return timed(lambda: accel_flow.solve(flow, **options).quantities)

    def least_seconds(flow, **options):  # One time of a fifth of a second is mostly chance.
        return min((seconds(flow, **options) for _ in range(3)), key=lambda run: run[0])

    rng, turning, resting = np.random.default_rng(0), [], []
    header("case", "still", "turning", "unknowns", "onset", "load over onset", "at rest")
    for number in range(30):
        still, turned = drilling_annulus(number)
        (quick, _), (slow, found) = seconds(still), seconds(turned)
        unit = dataclasses.replace(still, duct=accel_flow.Duct(pressure_gradient=1.0))
        limit, onset = least_seconds(dataclasses.replace(unit, accuracy=None), onset=True)
        share = 0.97 if number % 2 else rng.uniform(0.5, 0.97)
        load = accel_flow.Duct(pressure_gradient=share * onset["onset_factor"])
        rest, answer = least_seconds(dataclasses.replace(still, duct=load))
        assert not answer["yields"]
        row(number, quick, slow, found["unknowns"], limit, share, rest)
        turning.append(slow / quick)
        resting.append(rest / limit)
    target("A turning pipe over a still one, median", median(turning), most=2.5)
    target("The same at worst", max(turning), most=10)
    target("A load below onset over --onset, at worst", max(resting), most=2)


def uncertainty():
    """Seconds that `uncertainty` adds to a run, as a share; best of five."""
    spreads = {
        "mud": [],
        "drill": ["boundary.inner.rotation=60 ± 5 rpm"],
        "die": ["yield_stress=120 ± 6", "consistency=35 ± 2", "boundary.inlet.pressure=8000 ± 50"],
        "elbow": ["yield_stress=300 ± 20", "viscosity=50 ± 5"],
    }
    header("case", "uncertain numbers", "without", "with")
    shares = []
    for name, settings in spreads.items():
        flow = certain = accel_flow.read_case(EXAMPLES / f"{name}.toml", overrides=settings)
        for number in (numbers := uncertain_in(flow)):
            certain = varied(certain, number, float(number))
        before, after = (
            min(timed(lambda f=own: accel_flow.solve(f).quantities)[0] for _ in range(5))
            for own in (certain, flow)
        )
        row(name, len(numbers), before, after)
        shares.append(after / before - 1)
    target("The share that it adds, at worst", max(shares), most=0.5)
