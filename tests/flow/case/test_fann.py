"""A Fann's readings are fitted through the flow in its gap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import accel_flow as af
from accel_flow.case.rheometer.curves import of_fann
from accel_flow.case.rheometer.fitting import ranked
from support.processes import ROOT

MUD = {600: 74, 300: 50, 200: 41, 100: 30, 6: 12, 3: 10}
KEYS = ("yield_stress", "consistency", "flow_index")
THROUGH_THE_GAP, NOMINAL = (3.5657, 0.52689, 0.59506), (3.7941, 0.54180, 0.59477)


def readings(shear_rate, yield_stress):
    """Find the stress at the bob for each speed, by quadrature across the part that yields."""

    def rpm(stress):
        low = max(yield_stress, stress * (17.245 / 18.415) ** 2)
        return integrate.quad(lambda s: shear_rate(s) / 2 / s, low, stress)[0] * 30 / np.pi

    return {
        float(speed): optimize.brentq(lambda s, at=speed: rpm(s) - at, yield_stress + 1e-9, 1e5)
        / 0.511
        for speed in MUD
    }


@settings(max_examples=12)
@given(st.floats(0.5, 40), st.floats(0.02, 3), st.floats(0.3, 1.1))
def test_exact_readings_give_back_a_herschel_bulkley_fluid(stress, consistency, index):
    dial = readings(lambda s: ((s - stress) / consistency) ** (1 / index), stress)
    (fit,) = ranked(of_fann(dial, False), "herschel-bulkley")
    assert [fit.parameters[key] for key in KEYS] == pytest.approx(
        [stress, consistency, index], rel=1e-3
    )


@pytest.mark.parametrize(
    ("law", "shear_rate"),
    [
        (af.Newtonian(viscosity=0.05), lambda s: s / 0.05),
        (af.Bingham(yield_stress=30, viscosity=0.02), lambda s: (s - 30) / 0.02),
        (af.PowerLaw(consistency=2, flow_index=0.4), lambda s: (s / 2) ** 2.5),
        (af.Casson(yield_stress=4, viscosity=0.01), lambda s: (s**0.5 - 2) ** 2 / 0.01),
    ],
)
def test_exact_readings_give_back_their_law(law, shear_rate):
    best = ranked(of_fann(readings(shear_rate, getattr(law, "yield_stress", 0)), False))[0]
    assert (type(best.law), best.parameters) == (type(law), pytest.approx(vars(law), rel=1e-3))


def test_the_command_prints_both_and_gives_apis_on_request(cli, tmp_path):
    path = tmp_path / "mud.csv"
    path.write_text("rpm,dial\n" + "".join(f"{rpm},{dial}\n" for rpm, dial in MUD.items()))
    (ours,), (apis,) = (
        cli(f"fit --json --law herschel-bulkley {flag}", path).json["curves"]
        for flag in ("", "--nominal-rates")
    )
    assert [ours["parameters"][key] for key in KEYS] == pytest.approx(THROUGH_THE_GAP, rel=1e-4)
    assert [apis["parameters"][key] for key in KEYS] == pytest.approx(NOMINAL, rel=1e-4)
    assert ours["nominal_parameters"] == apis["parameters"]
    assert "API: 3.7941" in cli("fit --law herschel-bulkley", path).out


@pytest.mark.parametrize(("nominal", "loss"), [("false", 25.25), ("true", 26.21)])
def test_a_case_fits_either_way(nominal, loss):
    flow = af.read_case(
        ROOT / "docs/examples/mud.toml", overrides=[f"fluid.nominal_rates={nominal}"]
    )
    found = af.solve(flow).quantities
    assert found["duct"]["pressure_gradient"] * 304.8 / 6894.757 == pytest.approx(loss, abs=0.03)
    apis = found.get("fitted_nominal", found["fitted"])
    assert [apis[key] for key in KEYS] == pytest.approx(NOMINAL, rel=1e-4)


def test_a_column_of_nominal_rates_gets_a_notice_whose_advice_works(cli, tmp_path):
    rows = [f"{rpm},{dial},{1.7023 * rpm:.4g},{0.511 * dial:.5g}" for rpm, dial in MUD.items()]
    path = tmp_path / "a.csv"
    path.write_text("\n".join(["RPM,Dial,Shear rate (1/s),Shear stress (Pa)", *rows]))
    (notice,) = cli("fit --json", path).json["curves"][0]["notices"]
    assert notice.endswith('give --rate "RPM".')
    assert not cli("fit --json --nominal-rates", path).json["curves"][0]["notices"]
    found = cli("fit --json --rate RPM", path).json["curves"][0]["parameters"]
    assert [found[key] for key in KEYS] == pytest.approx(THROUGH_THE_GAP, rel=1e-3)
