"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import os
import re
import runpy
import shutil

import pytest

import accel.testing
import accel.toolkit
import accel_classic
import accel_flow
from accel.cli.registry import Registry
from support.processes import ENVIRONMENT, ROOT
from support.processes import accel as run_accel

DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "plugins/example/README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    """Blocks marked sh are run. Those marked shell install something, or take long."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def with_code(page):
    needs = {"import MPI": pytest.mark.dolfinx, "import jax": pytest.mark.tensors}
    marks = [mark for line, mark in needs.items() if line in page.read_text("utf-8")]
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.parametrize(
    "page", [with_code(page) for page in PAGES if blocks(page, "(?:python|sh)")]
)
def test_the_code_of_a_page_runs(page, cli, tmp_path, monkeypatch):
    shutil.copytree(DOCS / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    runpy.run_path("page.py")
    for line in "".join(blocks(page, "sh")).splitlines():
        done = cli(line.removeprefix("accel "))
        assert done.status == 0, done.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").replace("`", ""), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_has_every_public_name_flag_and_result(cli):
    words = set(re.findall(r"[\w-]+", (DOCS / "reference.md").read_text("utf-8")))
    modules = (accel, accel.testing, accel_classic, accel_flow)
    expected = {name for module in modules for name in module.__all__}
    for problem in Registry().specs("problem").keys() - {"kepler"}:
        usage = cli(f"solve {problem} --help").out
        expected |= {problem, *re.findall(r"^  (--[\w-]+)", usage, re.M)}
    record = cli("solve stokes --cells 2 --json").json
    expected |= {*record, *record["quantities"], *record["history"][0]}
    assert expected - words == set()


def test_the_toolkit_page_has_every_name_and_a_short_filter():
    page = DOCS / "toolkit.md"
    assert set(accel.toolkit.__all__) <= set(re.findall(r"\w+", page.read_text("utf-8")))
    assert len(blocks(page, "python")[0].splitlines()) < 15


def test_the_plugin_of_the_manual_is_short_and_runs_with_every_accelerator(tmp_path):
    (source,), (project,) = (blocks(DOCS / "plugins.md", kind) for kind in ("python", "toml"))
    assert len(source.splitlines()) < 30
    (tmp_path / "accel_fin.py").write_text(source, "utf-8")
    (installed := tmp_path / "accel_fin-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: accel-fin\nVersion: 1.0\n")
    entry = project.split("[project.entry-points.accel]")[1].replace('"', "")
    (installed / "entry_points.txt").write_text(f"[accel]{entry}")
    names = list(Registry().specs("accelerator"))
    words = "compare fin --loss 5" + "".join(f" -a {name}" for name in names)
    table = run_accel(words, env=ENVIRONMENT | {"PYTHONPATH": os.fspath(tmp_path)}).stdout
    assert table.count(" converged") == len(names)
