import sys
from importlib.metadata import EntryPoint

import pytest

from accel.cli.registry import Registry

HEAD = "import accel, dataclasses\nP = dataclasses.make_dataclass('P', [])\n"


def offering(name, hook="accel_problems", marker="@accel.hookimpl\n"):
    return f"{HEAD}{marker}def {hook}(): return [accel.ProblemSpec({name!r}, 'Summary', P)]"


@pytest.fixture
def registry(tmp_path, monkeypatch):
    def make(*plugins):
        points = []
        for index, (name, source) in enumerate([("good", offering("fine")), *plugins]):
            (tmp_path / f"plugin{index}.py").write_text(source)
            monkeypatch.delitem(sys.modules, f"plugin{index}", raising=False)
            points.append(EntryPoint(name, f"plugin{index}", "accel"))
        monkeypatch.syspath_prepend(tmp_path)
        return Registry(points)

    return make


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import absent_library", "failed to load: ModuleNotFoundError"),
        ("def (", "failed to load: SyntaxError"),
        ("raise SystemExit(3)", "failed to load"),
        (offering("x", "accel_problem"), 'hook "accel_problem"; did you mean "accel_problems"'),
        (offering("x", marker=""), "lacks the @accel.hookimpl marker"),
        (offering("x", "accel_accelerators"), "must return accel.AcceleratorSpec"),
        (offering("two words"), "may hold only"),
        (offering("x").replace(", P)", ", int)"), "must be a dataclass"),
        (offering("x").replace("return", "1 / 0; return"), "failed in accel_problems: ZeroDiv"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_others_work(registry, source, message):
    found = registry(("bad", source))
    (fault,) = found.faults
    assert '"bad"' in fault
    assert message in fault
    assert list(found.specs("problem")) == ["fine"]


def test_a_name_claimed_twice_belongs_to_neither_and_both_stay_within_reach(registry):
    found = registry(("a", offering("twin")), ("b", offering("twin")))
    assert 'problem "twin" is claimed by the plugins "a" and "b"' in found.faults[0]
    assert list(found.specs("problem")) == ["fine", "a/twin", "b/twin"]
    with pytest.raises(ValueError, match="ask for a/twin or b/twin"):
        found.find("problem", "twin")


def test_two_entry_points_of_one_name_are_reported_and_both_load(registry):
    found = registry(("good", offering("other")))
    assert 'plugin name "good" is claimed by both' in found.faults[0]
    assert list(found.specs("problem")) == ["fine", "other"]
