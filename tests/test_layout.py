"""The source stays easy to find one's way in. import-linter holds the order of its layers."""

import ast
import collections
import re

from support.processes import ROOT

SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for folder in ("accel", "problems", "plugins/accel_plugins")
    for path in sorted((ROOT / folder).rglob("*.py"))
}
TREES = {name: ast.parse(text) for name, text in SOURCES.items()}
CLASSES = [n for tree in TREES.values() for n in ast.walk(tree) if isinstance(n, ast.ClassDef)]


def test_the_top_of_the_core_is_a_short_table_of_contents():
    assert len(list((ROOT / "accel").glob("*.py"))) <= 10


def test_each_module_says_what_it_does():
    assert [name for name, tree in TREES.items() if not ast.get_docstring(tree)] == []


def test_no_class_is_longer_than_200_lines():
    assert [node.name for node in CLASSES if node.end_lineno - node.lineno >= 200] == []


def test_no_two_classes_share_a_name_unless_they_are_private():
    counts = collections.Counter(node.name for node in CLASSES if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_the_migrations_speak_of_earlier_releases():
    pattern = re.compile(r"(first|earlier|older|that) release|a9db03d|cba8133", re.I)
    assert {name for name, text in SOURCES.items() if pattern.search(text)} == {
        "accel/run/migrations.py",
        "problems/accel_flow/migrations.py",
    }


def test_the_architecture_names_only_files_and_classes_that_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    files = set(re.findall(r"`([\w/]+\.py)`", page)) - {"problems.py", "scripts/build_kernel.py"}
    assert files
    known = [f"/{name}" for name in (*SOURCES, "tests/flow/fem/test_terms.py")]
    assert [file for file in files if not any(name.endswith(f"/{file}") for name in known)] == []
    named = set(re.findall(r"`([A-Z][a-z]\w+)(?:\.\w+)?`", page))
    assert named <= {node.name for node in CLASSES}
