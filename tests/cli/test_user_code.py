"""A map from the user's own file."""

import numpy as np
import pytest

MODEL = """
from dataclasses import dataclass
import numpy as np

start = np.ones(3)
update = lambda x: np.cos(x)

@dataclass
class Counter:
    calls: int = 0
    def __call__(self, x):
        self.calls += 1
        return {"a": np.cos(x["a"])}
    def initial_guess(self): return {"a": 1.0}
    def quantities(self, x): return {"calls": self.calls}
    def state(self): return {"calls": self.calls}
    def restore(self, state): self.calls = state["calls"]

def lookup(x): return {}["absent"]
def invalid(x): return int("text")
def divide(x): return 1 / 0
"""


@pytest.fixture(autouse=True)
def _model(tmp_path, monkeypatch):
    (tmp_path / "own_model.py").write_text(MODEL)
    (tmp_path / "broken.py").write_text("def g(x:\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("words", ["own_model.py:update --x0 start", "own_model:update --x0 0,1,2"])
def test_a_function_is_solved_compared_and_written(cli, words):
    assert cli(f"solve {words} --json --output .").json["quantities"]["x"] == pytest.approx(
        [0.7390851] * 3
    )
    assert np.load("x.npy") == pytest.approx([0.7390851] * 3)
    assert cli(f"compare {words}").out.count("converged") == 3


def test_an_operator_keeps_its_capabilities_and_resumes(cli):
    words = "solve own_model.py:Counter -a picard --json"
    whole = cli(words).json
    cli(words, "--max-evaluations", 5, "--checkpoint", "run")
    assert cli(words, "--resume", "run").json["quantities"] == whole["quantities"]


@pytest.mark.parametrize(
    ("target", "line"),
    [("own_model.py:lookup", '{}["absent"]'), ("own_model.py:invalid", 'int("text")'),
     ("own_model.py:divide", "1 / 0"), ("broken.py:g", "def g(x:")],
)  # fmt: skip
def test_an_exception_shows_the_users_traceback_and_not_ours(cli, target, line):
    done = cli(f"solve {target} --x0 1")
    assert (done.status, line in done.err, done.err.count('File "')) == (1, True, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [("none.py:g", "no file"), ("no.such:g", "no module"), ("own_model.py:updat", '"update"'),
     ("own_model.py:update", "--x0"), ("own_model.py:start", "not a map")],
)  # fmt: skip
def test_a_bad_target_gets_one_line(refused, words, message):
    assert message in refused(f"solve {words}")
