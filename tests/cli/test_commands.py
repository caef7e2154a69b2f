import json
import os
import sys

import pytest

from support.processes import ENVIRONMENT, accel, command, python

KEYS = {
    "problem", "parameters", "accelerator", "converged", "status", "evaluations", "seconds",
    "residuals", "history", "quantities",
}  # fmt: skip


def test_list_names_everything_and_loads_no_heavy_library():
    script = "import sys, accel.cli; accel.cli.run(['list', '--json']); print(*sys.modules)"
    listing, modules = python("-c", script).stdout.splitlines()
    names = {entry["name"] for entry in json.loads(listing)["problems"]}
    assert names >= {"stokes", "bingham-channel", "bingham-cavity", "flow", "bratu", "kepler"}
    heavy = {"matplotlib", "dolfinx", "skfem", "basix", "ufl", "petsc4py", "mpi4py", "meshio"}
    heavy |= {"scipy.optimize", "scipy.spatial"}
    assert not heavy & set(modules.split())


def test_importing_accel_loads_only_the_core():
    modules = python("-c", "import sys, accel; print(*sys.modules)").stdout.split()
    assert not {"click", "rich", "matplotlib", "accel_flow", "hypothesis"} & set(modules)


def test_every_accelerator_runs_on_bundled_and_plugin_problems(cli):
    names = [entry["name"] for entry in cli("list --json").json["accelerators"]]
    assert {"aitken", "auto", "anderson-type1", "ngmres", "squarem"} <= set(names)
    for name in names:
        kepler = cli("solve kepler --eccentricity 0.5 --json -a", name).json
        assert kepler["quantities"]["mean_distance"] == pytest.approx(1.125), name
        assert cli("solve bingham-cavity --cells 4 --epsilon 0.1 -a", name).status == 0, name


def test_json_has_the_contracts_keys_and_the_options_given(cli):
    done = cli("solve h-equation --points 64 -a anderson:depth=3,min-sine=0.1 --json")
    assert (done.status, done.err) == (0, "")
    assert set(done.json) >= KEYS
    assert done.json["parameters"] == {"points": 64, "omega": 0.99}
    assert {"name": "anderson", "depth": 3, "min_sine": 0.1}.items() <= done.json[
        "accelerator"
    ].items()
    assert len(done.json["history"]) == len(done.json["residuals"]) == done.json["evaluations"]


def test_a_run_that_fails_says_why_and_still_writes(cli, tmp_path):
    done = cli("solve bingham-cavity --cells 4 --max-evaluations 3 --verbose --output", tmp_path)
    assert done.status == 1
    assert "not converged in 3 evaluations" in done.err
    names = {"result.json", "convergence.png", "flow.png", "flow.vtu", "report.html"}
    names |= {"pressure.png", "shear-rate.png", "stress.png", "wall-shear-stress.png"}
    names |= {f"wall-{side}.csv" for side in ("left", "right", "bottom", "top")}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert all(name in done.out for name in names)


def test_a_run_that_overflows_gives_strict_json_and_a_plot(cli, tmp_path):
    done = cli("solve bratu --strength 50 -a picard --json --output", tmp_path)
    assert (done.status, done.json["converged"]) == (1, False)
    assert (tmp_path / "convergence.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve bratoo", 'did you mean "bratu"'),
        ("solve bratu -a andersen", 'did you mean "anderson"'),
        ("solve bratu -a anderson:dept=3", 'did you mean "depth"'),
        ("solve bratu -a anderson:depth=-1", "depth must be at least 0"),
        ("solve bratu -a anderson:depth=two", "not a whole number"),
        ("solve bratu -a anderson:5", "key=value"),
        ("solve bratu -a anderson:depth=1,depth=2", "twice"),
        ("solve bratu --rtol -1", "rtol"),
        ("solve bratu --bogus", "--bogus"),
        ("solve bratu --resume absent.ckpt", "absent.ckpt"),
        ("solve h-equation --omega 2", "omega must be at most 1"),
        ("solve poisson-mixture --start 1,2", "a weight and two means"),
        ("solve bingham-cavity --epsilon 0", "epsilon must be greater than 0"),
        ("solve bingham-cavity --epsilon nan", "epsilon must be finite"),
        ("solve bingham-cavity --tau-s -1", "tau_s must be at least 0"),
        ("solve bingham-cavity --tau-s 1 --yield-stress 1", "not both"),
        ("solve bingham-cavity --cells 4 --probe 2,0.5", "(2, 0.5) is outside"),
        ("solve bingham-cavity --cells 4 --probe 0.5", "2 coordinates"),
        ("solve bingham-cavity --cells 4,4 --dim 3", "cells has 2 numbers"),
        ("solve bingham-cavity --cells 2000 --dim 3", "GB of memory"),
        ("solve bingham-cavity --element p3", "taylor-hood or mini"),
        ("solve bingham-cavity --engine skfem --linear-solver iterative", "dolfinx"),
        ("solve flow", "--case"),
        ("solve flow --case absent.toml", "absent.toml"),
        ("compare bratu -a picard -a nothing", "unknown accelerator"),
        ("reproduce table", "unknown experiment"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(refused, words, message):
    assert message in refused(words)


def test_an_unwritable_output_folder_is_found_before_the_solve(refused, tmp_path):
    (tmp_path / "file").touch()
    line = refused("solve bingham-cavity --cells 2000 --dim 3 --output", tmp_path / "file" / "out")
    assert "cannot write in the folder" in line


def test_compare_tabulates_and_plots_each_strategy(cli, tmp_path):
    done = cli("compare h-equation --atol 1e-8 -a anderson:depth=2 -a picard --output", tmp_path)
    rows = [line.split() for line in done.out.splitlines()]
    assert rows[0] == ["accelerator", "evaluations", "seconds", "residual", "status"]
    assert (rows[1][:2], rows[2][-1]) == (["anderson:depth=2", "10"], "converged")
    assert len(json.loads((tmp_path / "compare.json").read_text())["runs"]) == 2
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_help_comes_from_the_dataclass(cli):
    assert "Positions along the orbit.  [default: 100]" in cli("solve kepler --help").out
    assert "bingham-cavity" in cli("solve --help").out
    assert cli("--version").out.startswith("accel 0.")


def test_a_users_own_problems_and_plugins_modules_do_not_collide(tmp_path):
    for name in ("problems", "plugins"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user’s module was imported')")
    assert "converged" in accel("solve bingham-cavity --cells 4", cwd=tmp_path).stdout


def test_without_dolfinx_the_portable_engine_runs_and_the_rest_says_what_to_install():
    script = "import sys, accel.cli; sys.modules['mpi4py'] = None; accel.cli.main()"
    solve = ["-c", script, "solve", "bingham-cavity", "--cells", 4, "--verbose"]
    assert "skfem" in python(*solve).stdout
    launched = ENVIRONMENT | {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"}
    for done in (
        python(*solve, "--linear-solver", "iterative", check=False),
        python(*solve, check=False, env=launched),
    ):
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert '".[dolfinx]"' in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal():
    import contextlib
    import pty
    import subprocess

    reader, writer = pty.openpty()
    words = command("-m", "accel", "solve", "bingham-cavity", "--cells", 16)
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "120", "TTY_COMPATIBLE": "1"}
    with subprocess.Popen(words, stderr=writer, stdout=subprocess.DEVNULL, env=environment):
        os.close(writer)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(reader, 4096):
                shown += chunk
    os.close(reader)
    assert all(word in shown for word in (b"evaluation", b"residual", b"gain"))


def test_a_fault_in_a_problems_quantities_does_not_lose_the_run(cli, monkeypatch):
    monkeypatch.setattr("accel_classic.Bratu.quantities", lambda *_: [][0])
    done = cli("solve bratu --cells 4 --json")
    assert (done.json["converged"], "quantities() raised IndexError" in done.err) == (True, True)
