"""What pip is told to install on each system."""

import runpy
import tomllib

import pytest
from packaging import tags
from packaging.requirements import Requirement

from support.processes import ROOT

GLIBC = ["manylinux_2_36_x86_64", "manylinux_2_28_x86_64", "linux_x86_64"]


@pytest.mark.parametrize(
    ("system", "machine", "platforms", "has_wheel"),
    [
        ("linux", "x86_64", GLIBC, True),
        ("linux", "x86_64", ["musllinux_1_2_x86_64", "linux_x86_64"], False),
        ("linux", "x86_64", ["manylinux_2_17_x86_64", "linux_x86_64"], False),
        ("linux", "ppc64le", ["manylinux_2_28_ppc64le"], False),
        ("darwin", "arm64", ["macosx_14_0_arm64"], True),
        ("darwin", "x86_64", ["macosx_14_0_x86_64"], False),
        ("win32", "AMD64", ["win_amd64"], True),
        ("win32", "ARM64", ["win_arm64"], False),
    ],
)
def test_mmgpy_is_required_only_where_it_has_a_wheel(
    monkeypatch, system, machine, platforms, has_wheel
):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    config, project = settings["tool"]["hatch"]["metadata"]["hooks"]["custom"], settings["project"]
    monkeypatch.setattr(tags, "platform_tags", lambda: platforms)
    runpy.run_path(ROOT / config["path"])["DependencyHook"](ROOT, config).update(project)
    where = {"sys_platform": system, "platform_machine": machine, "python_version": "3.12"}
    wanted = map(Requirement, project["dependencies"])
    names = {own.name for own in wanted if own.marker is None or own.marker.evaluate(where)}
    assert ("numpy" in names, "mmgpy" in names) == (True, has_wheel)
