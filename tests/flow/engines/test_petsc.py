"""The iterative solver, PETSc's options, and runs under MPI."""

import json
import xml.etree.ElementTree as ET

import meshio
import numpy as np
import pytest

import accel_flow
from accel import solve
from accel_flow import BinghamCavity
from accel_flow.engines.backend import Robustness
from accel_flow.meshes.grids import unit_box
from support.processes import ROOT, accel

pytestmark = pytest.mark.dolfinx


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ((24, 24), {}),
        ((8, 8, 8), {}),
        ((6, 6, 6), {"element": "mini"}),
        ((12, 12), {"iteration": "picard"}),
    ],
)
@pytest.mark.slow
def test_the_iterative_solver_gives_the_direct_solution(cells, options):
    flow = BinghamCavity(cells=cells, epsilon=1e-3, probe=[(0.4, 0.6, 0.6)[: len(cells)]]).flow()
    direct, iterative = (
        accel_flow.solve(flow, linear_solver=kind, **options).quantities
        for kind in ("direct", "iterative")
    )
    assert iterative["probes"][0] == pytest.approx(direct["probes"][0], abs=1e-7)
    assert iterative["factorizations"] == 0
    assert 0 < iterative["krylov_iterations"] <= 40 * iterative["linear_solves"]


def test_petsc_options_reach_the_solver_and_keep_out_of_the_json(cli):
    words = "solve bingham-cavity --cells 4 --epsilon 1 --linear-solver iterative --json"
    done = cli(words, "--petsc-options", "-ksp_view -fieldsplit_p_pc_type jacobi")
    assert done.json["converged"]
    assert all(word in done.err for word in ("fgmres", "gamg", "Schur", "type: jacobi"))


def test_a_krylov_solve_that_fails_is_reported(cli):
    words = "solve bingham-cavity --cells 8 --linear-solver iterative --json"
    done = cli(words, "--petsc-options", "-ksp_max_it 1")
    assert (done.status, done.json["status"]) == (1, "failed")
    assert "DIVERGED" in done.err


@pytest.mark.parametrize("options", ["-ksp_type nonsense", "ksp_view"])
def test_bad_petsc_options_are_refused(refused, options):
    assert "PETSc" in refused("solve bingham-cavity --cells 4 --petsc-options", options)


def test_a_petsc_option_that_nothing_reads_gets_a_notice(cli):
    done = cli("solve bingham-cavity --cells 4 --json --petsc-options", "-ksp_maxit 3 -pc_type lu")
    (notice,) = done.json["quantities"]["notices"]
    assert "-ksp_maxit" in notice


def numbers(quantities):
    parts = [quantities["probes"], list(quantities["flow_rate"].values())]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("ranks", "words"),
    [
        (3, "bingham-cavity --cells 8 --epsilon 1e-2 --probe 0.5,0.5 --probe 0.25,0.75"),
        (2, "bingham-cavity --cells 30 --iteration newton --element mini --probe 0.5,0.5"),
        (
            2,
            "bingham-cavity --cells 5,5,5 --epsilon 1e-2 --iteration newton "
            "--linear-solver iterative --probe .5,.5,.5",
        ),
        (2, "flow --case die.toml"),
    ],
)
def test_several_ranks_give_the_serial_answer_and_write_it(
    ranks, words, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(ROOT / "docs" / "examples")
    serial = cli(f"solve {words} --json").json["quantities"]
    shared = json.loads(accel(f"solve {words} --json --output", tmp_path, ranks=ranks).stdout)
    shared = shared["quantities"]
    assert numbers(shared) == pytest.approx(numbers(serial), abs=1e-7)
    assert shared["unknowns"] == serial["unknowns"]
    assert shared["rigid_fraction"] == pytest.approx(serial["rigid_fraction"], abs=1e-3)
    for name, force in serial["force"].items():
        assert shared["force"][name] == pytest.approx(force, abs=2e-3)
    pieces = [piece.get("Source") for piece in ET.parse(tmp_path / "flow.pvtu").iter("Piece")]
    assert len([meshio.vtu.read(tmp_path / piece) for piece in pieces]) == ranks
    assert (tmp_path / "flow.png").exists()


@pytest.mark.ranks
def test_a_distributed_run_resumes_on_its_own_number_of_ranks(tmp_path, refused):
    words, path = "solve bingham-cavity --cells 8 --iteration newton --json", tmp_path / "run.ckpt"
    whole = json.loads(accel(words, ranks=2).stdout)
    stopped = accel(words, "--max-evaluations", 4, "--checkpoint", path, ranks=2, check=False)
    resumed = json.loads(accel(words, "--resume", path, ranks=2).stdout)
    assert stopped.returncode == 1
    assert resumed["residuals"] == pytest.approx(whole["residuals"], rel=1e-4)
    assert "needs 2 MPI rank(s), not 1" in refused(words, "--resume", path)


@pytest.mark.ranks
def test_bad_input_under_mpi_gets_one_line():
    done = accel("solve bingham-cavity --cells 8 --probe 2,2", ranks=2, check=False)
    assert (done.returncode, done.stderr.count("\n"), done.stdout) == (2, 1, "")


@pytest.mark.parametrize(
    ("epsilon", "speed", "robustness"),
    [
        (1e-4, 1.0, Robustness.SINGLE),
        (1e-4, 1e-50, Robustness.SINGLE),
        (1e-8, 1.0, Robustness.USUAL),
    ],
)
def test_single_precision_serves_mild_contrasts_and_keeps_the_step(
    monkeypatch, epsilon, speed, robustness
):
    monkeypatch.setattr("accel_flow.solvers.shortcuts._LARGE", 0)
    walls = {"top": accel_flow.Velocity((speed, 0)), "default": accel_flow.Velocity((0, 0))}
    fluid = accel_flow.Bingham(viscosity=1, yield_stress=2 * speed)
    flow = accel_flow.Flow(unit_box((12, 12)), fluid, walls, epsilon=epsilon * speed)
    single, double = (
        accel_flow.operator(flow, iteration="picard", petsc_options=options)
        for options in ("", "-pc_precision double")
    )
    u = double(double.initial_guess())
    assert single(u) / speed == pytest.approx(double(u) / speed, abs=1e-9)
    assert (single.linear.robustness, double.linear.robustness) == (robustness, Robustness.USUAL)


@pytest.mark.parametrize("tau_s", [2, 4, 8])
def test_newton_keeps_single_precision_to_the_end_and_finds_the_same_forces(monkeypatch, tau_s):
    monkeypatch.setattr("accel_flow.solvers.shortcuts._LARGE", 0)
    flow, forces = BinghamCavity(cells=16, tau_s=tau_s, epsilon=1e-4).flow(), []
    for options, robustness in (
        ("", Robustness.SINGLE),
        ("-pc_precision double", Robustness.USUAL),
    ):
        operator = accel_flow.operator(flow, iteration="newton", petsc_options=options)
        forces.append(operator.quantities(solve(operator).x)["force"]["top"])
        assert operator.linear.robustness is robustness
    assert forces[0] == pytest.approx(forces[1], rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ({"cells": (11, 11, 11), "iteration": "newton"}, "iterative"),
        ({"cells": (11, 11, 11)}, "direct"),
        ({"cells": (7, 7, 7), "iteration": "newton", "split": "alfeld"}, "direct"),
    ],
)
def test_the_linear_solver_is_chosen_by_the_size_of_the_factors(settings, kind):
    assert BinghamCavity(**settings).operator().linear.method.kind == kind
