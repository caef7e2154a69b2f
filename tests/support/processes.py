"""Running Python and the command in other processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT / "tests"), "PYTHONIOENCODING": "utf-8"}


def command(*arguments, ranks=1):
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    prefix = [launcher, "-n", str(ranks)] if ranks > 1 else []
    return [*prefix, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, check=True, timeout=240, **settings):
    settings.setdefault("env", ENVIRONMENT)
    done = subprocess.run(
        command(*arguments, ranks=ranks), capture_output=True, encoding="utf-8", timeout=timeout,
        stdin=subprocess.DEVNULL, **settings,
    )  # fmt: skip
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def accel(words, *more, **settings):
    return python("-m", "accel", *words.split(), *more, **settings)
