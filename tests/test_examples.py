"""The worked cases of the manual, against what mechanics says of them."""

import math
import runpy

import numpy as np
import pytest

from support.processes import ROOT

EXAMPLES = ROOT / "docs" / "examples"


def solved(cli, name):
    done = cli("solve flow --rtol 1e-4 --json --case", EXAMPLES / f"{name}.toml")
    assert done.status == 0, done.err
    return done.json["quantities"]


def test_the_wall_of_the_die_carries_the_load_on_its_inlet(cli):
    found = solved(cli, "die")
    assert found["force"]["wall"][0] == pytest.approx(8000 * math.pi * 0.02**2, rel=1e-3)
    assert found["flow_rate"]["outlet"] == pytest.approx(-found["flow_rate"]["inlet"])
    assert found["flow_rate"]["outlet"] == pytest.approx(1.102e-5, rel=1e-3)  # As in the manual


def test_the_drag_on_the_cylinder_exceeds_the_plastic_limit_and_there_is_no_lift(cli):
    drag, lift = solved(cli, "cylinder")["force"]["cylinder"]
    limit = 2 * 5 * (4 * math.sqrt(2) + 2 * math.pi)  # Randolph and Houlsby's, for a rough pile
    assert limit < drag == pytest.approx(164.3, rel=1e-3)
    assert abs(lift) < 1e-3 * drag


def test_the_bend_passes_a_little_less_than_a_straight_pipe_of_its_length(cli):
    found = solved(cli, "elbow")
    radius, gradient = 0.0625, 15000 / (0.4 + 0.15 * math.pi / 2)
    plug = 2 * 300 / (gradient * radius)
    straight = math.pi * gradient * radius**4 / (8 * 50) * (1 - 4 * plug / 3 + plug**4 / 3)
    assert 0.9 < 2 * found["flow_rate"]["outlet"] / straight < 1


def test_warm_starts_make_the_sweep_cheaper(capsys):
    runpy.run_path(EXAMPLES / "sweep.py")
    _, rates, solves = np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T
    assert (np.diff(rates) < 0).all()
    assert solves[1:].max() < solves[0]
