"""The scatter of the data, carried to the results."""

import copy
import json
import pickle

import numpy as np
import pytest

import accel_flow as af
from accel.cli import sweep_report
from accel_flow import Duct, Flow, Inflow, Pressure, Rotation, Slip, Uncertain, Velocity
from accel_flow.case.rheometer.curves import of_fann
from accel_flow.case.rheometer.fitting import ranked
from accel_flow.model.rheology import stresses
from accel_flow.results.numbers import flattened
from support.known_flows import duct_flow
from support.meshes import channel
from support.processes import ROOT, accel

CASE = """
[mesh]
shape = "circle"
diameter = 0.1
[duct]
pressure_gradient = 500
[fluid]
law = "bingham"
viscosity = 0.05
yield_stress = {}
"""
PASTE = af.HerschelBulkley(yield_stress=1, consistency=1, flow_index=0.6)


def pipe(fluid=PASTE, inlet=None, wall=None, **settings):
    sides = {"inlet": inlet or Pressure(12), "outlet": Pressure(0), "top": wall or Velocity((0, 0))}
    return Flow(
        channel(2, 1, (3, 12)), fluid, sides, axisymmetric=True, probes=[(1, 0.8)], **settings
    )


def turning(speed=1.0, density=10.0, rate=1.0):
    walls = {"inner": Rotation(speed)}
    return Flow(af.annulus(2, 1, 0.4), PASTE, walls, duct=Duct(flow_rate=rate), density=density)


FLOWS = {
    "yield stress": lambda x: pipe(af.Casson(yield_stress=x, viscosity=1)),
    "flow index": lambda x: pipe(af.PowerLaw(consistency=0.3, flow_index=x), Inflow(2)),
    "pressure": lambda x: pipe(af.Bingham(yield_stress=0.02, viscosity=1), Pressure(x)),
    "inflow": lambda x: pipe(inlet=Inflow(x)),
    "friction": lambda x: pipe(wall=Velocity((0, 0), slip=Slip(friction=x))),
    "wall speed": lambda x: pipe(wall=Velocity((x, 0))),
    "body force": lambda x: pipe(body_force=(x, 0)),
    "rotation": lambda x: turning(speed=x),
    "density": lambda x: turning(density=x),
    "flow rate": lambda x: turning(rate=x),
}


@pytest.mark.parametrize("name", FLOWS)
def test_the_uncertainty_is_the_slope_of_whole_solves(name):
    found = af.solve(FLOWS[name](Uncertain(1, 0.01))).quantities
    low, high = (flattened(af.solve(FLOWS[name](x)).quantities) for x in (0.99, 1.01))
    halves = {key: abs(high[key] - low[key]) / 2 for key in low}
    noise = 1e-2 * max(halves.values())
    assert flattened(found["uncertainty"]) == pytest.approx(halves, rel=0.05, abs=noise)


@pytest.mark.parametrize("onset", [False, True])
def test_the_onset_scatters_as_the_yield_stress_does(onset):
    gel = af.Bingham(yield_stress=Uncertain(1, 0.1), viscosity=1)
    flow = Flow(af.circle(2), gel, {}, duct=Duct(pressure_gradient=1))
    assert af.solve(flow, onset=onset).quantities["uncertainty"]["onset_factor"] == pytest.approx(
        0.2, rel=0.02
    )


@pytest.mark.slow
def test_a_fits_scatter_is_that_of_200_refits(tmp_path):
    dial = {600.0: 74.0, 300.0: 50.0, 200.0: 41.0, 100.0: 30.0, 6.0: 12.0, 3.0: 10.0}
    path, readings = tmp_path / "case.toml", ", ".join(f"{k:.0f} = {v}" for k, v in dial.items())
    path.write_text(CASE.split("law")[0] + f'law = "herschel-bulkley"\nfann = {{ {readings} }}')
    found = af.solve(af.read_case(path)).quantities
    (fit,) = ranked(of_fann(dial, False), "herschel-bulkley")
    exact, noise = stresses(fit.law, fit.rates) / 0.511, fit.rms_error * (6 / (6 - 3)) ** 0.5
    rates = []
    for factors in 1 + noise * np.random.default_rng(0).normal(size=(200, 6)):
        noisy = dict(zip(dial, (factors * exact).tolist(), strict=True))
        rates.append(duct_flow(ranked(of_fann(noisy, False), fit.name)[0].law, 500, 0, 0.05))
    assert found["uncertainty"]["duct"]["flow_rate"] == pytest.approx(np.std(rates), rel=0.2)


@pytest.mark.parametrize(
    "text",
    ["6 ± 0.5 Pa", "6±0.5", "6 +- 0.5 Pa", "6 Pa +/- 0.5", "(6 ± 0.5) Pa", "0.006 kPa ± 0.5 Pa",
     "6 Pa ± 8.333333%", "0.06 ± 8.333333 % mbar", "5 2/2 ± ½ Pa", "⅗ ± 0.05 daPa"],
)  # fmt: skip
def test_a_deviation_is_read_as_people_write_it(text, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.format(f'"{text}"'), "utf-8")
    stress = af.read_case(tmp_path / "case.toml").fluid.yield_stress
    for own in (stress, copy.deepcopy(stress), pickle.loads(pickle.dumps(stress))):
        assert (own, own.deviation) == pytest.approx((6, 0.5))


@pytest.mark.parametrize(
    ("setting", "message"),
    [("yield_stress=6 ± -1 Pa", "negative"), ("yield_stress=6 ± 1 m", "not a unit like"),
     ("yield_stress=6 ± 0,5 Pa", "decimal comma"), ("diameter=0.1 ± 0.01 m", "takes no ±"),
     ("accuracy=0.1 ± 0.01", "takes no ±"), ("yield_stress=6 ± 1 ± 2", "must be a number")],
)  # fmt: skip
def test_a_bad_deviation_is_refused(setting, message, tmp_path, refused):
    (tmp_path / "case.toml").write_text(CASE.format(6))
    assert message in refused("solve flow --case", tmp_path / "case.toml", "--set", setting)


def test_the_summary_and_a_sweep_show_it_in_the_users_units(cli, tmp_path):
    case = ROOT / "docs/examples/mud.toml"
    listed = cli("solve flow --verbose --case", case).out
    (line,) = [own for own in listed.splitlines() if "duct pressure_gradient" in own]
    scatter = line.split("[± ")[1].split(",")[0]
    done = cli(
        "sweep flow --vary", "flow_rate=400,450 gal/min", "--case", case, "--output", tmp_path
    )
    assert 0.1 < float(scatter) < 1
    assert done.out.splitlines()[1].split()[2:4] == ["±", f"{float(scatter):.1g}"]
    assert "uncertainty duct pressure_gradient (psi/1000 ft)" in (tmp_path / "sweep.csv").read_text(
        "utf-8"
    )


def test_a_sweeps_band_is_one_standard_deviation_to_each_side(cli, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(sweep_report, "save_figure", lambda figure, path: figures.append(figure))
    monkeypatch.setattr(sweep_report, "write_page", lambda *_: None)
    (case := tmp_path / "pipe.toml").write_text(
        '[mesh]\nshape = "circle"\ndiameter = 2\n[duct]\nflow_rate = 1\n'
        '[fluid]\nlaw = "newtonian"\nviscosity = "1 +- 0.1"\n'
    )
    cli("sweep flow --vary flow_rate=1,2,3 --case", case, "--output", tmp_path)
    (band,) = figures[0].axes[0].collections
    rates, gradients = band.get_paths()[0].vertices.T
    assert set(np.round(gradients / (8 * rates / np.pi), 2)) == {0.9, 1.1}


@pytest.mark.ranks
def test_two_ranks_find_the_same_errors_and_uncertainty():
    settings = "--set", "boundary.inlet.pressure=8000 ± 100", "--set", "yield_stress=120 ± 5"
    words, case = "solve flow --json --probe 0.07,0.002 --case", ROOT / "docs/examples/die.toml"
    one, two = (
        json.loads(accel(words, case, *settings, ranks=n).stdout)["quantities"] for n in (1, 2)
    )
    for kind in ("errors", "uncertainty"):
        # The stress at the die's sharp corner has no bound, so its error is null.
        ours, theirs = (
            {key: np.inf if size is None else size for key, size in flattened(own[kind]).items()}
            for own in (two, one)
        )
        assert ours == pytest.approx(theirs, rel=0.05, abs=1e-9)


@pytest.mark.parametrize("index", [0.4, 1.5, 2.5, 4])
def test_the_scatter_follows_a_power_law_however_steep(index):
    fluid = af.PowerLaw(consistency=Uncertain(1, 0.01), flow_index=index)
    found = af.solve(Flow(af.circle(2), fluid, {}, duct=Duct(pressure_gradient=2))).quantities
    share = found["uncertainty"]["duct"]["flow_rate"] / found["duct"]["flow_rate"]
    assert share == pytest.approx(0.01 / index, rel=0.02)
