import os

# One BLAS thread in each worker and in each MPI rank. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")  # There may be more ranks than cores.

import json
import platform
import shutil
import signal
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from hypothesis import settings

from accel.cli import process, run

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")

HAS_DOLFINX = find_spec("dolfinx") is not None
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
CAN_HAVE_DOLFINX = (sys.platform, platform.machine()) == ("linux", "x86_64")


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and the tests that send one would wait for ever.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if os.environ.get("CI") and CAN_HAVE_DOLFINX and not HAS_DOLFINX:
        raise pytest.UsageError("CI must run the DOLFINx tests, and DOLFINx is not installed")
    if os.environ.get("CI") and not CHROMIUM:
        raise pytest.UsageError("CI must open the reports in Chromium, which is not installed")


def pytest_collection_finish():
    process.tune_memory()


def pytest_runtest_setup(item):
    if item.get_closest_marker("browser") and not CHROMIUM:
        pytest.skip("Chromium is not installed")
    if any(map(item.get_closest_marker, ("dolfinx", "ranks"))) and not HAS_DOLFINX:
        pytest.skip("DOLFINx is not installed")


@pytest.fixture(params=["skfem", pytest.param("dolfinx", marks=pytest.mark.dolfinx)])
def engine(request):
    return request.param


@pytest.fixture
def browse():
    """Open a file in headless Chromium, and return the page and all addresses that it asked for."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)

        def opened(path):
            page, requests = browser.new_page(), []
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            return page, requests

        yield opened
        browser.close()


def refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@pytest.fixture
def cli(capfd):
    """Run the command in this process: cli("solve bratu --output", path)."""

    def call(words, *more):
        status = run([*words.split(), *map(str, more)])
        out, err = capfd.readouterr()
        data = json.loads(out, parse_constant=refuse) if "--json" in words and out else None
        return SimpleNamespace(status=status, out=out, err=err, json=data)

    return call


@pytest.fixture
def refused(cli):
    """Run the command, require one line and status 2, and return that line."""

    def call(words, *more):
        done = cli(words, *more)
        assert (done.status, done.out, done.err.count("\n")) == (2, "", 1), done
        return done.err

    return call
