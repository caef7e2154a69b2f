"""accel as a SNES type, and the manual's page on DOLFINx on two ranks."""

import re

import numpy as np
import pytest

from support.processes import ROOT, python

pytestmark = pytest.mark.dolfinx


def solved(function, start, rhs=None, **options):
    from accel.petsc import PETSc

    snes, database, seen = PETSc.SNES().create(PETSc.COMM_SELF), PETSc.Options("own_"), []
    options |= {"snes_type": "python", "snes_python_type": "accel.petsc.SNES"}
    for name, value in options.items():
        database[name] = value
    snes.setOptionsPrefix("own_")
    x = PETSc.Vec().createWithArray(np.array(start, float), comm=PETSc.COMM_SELF)
    snes.setFunction(lambda _, x, f: np.copyto(f.array_w, function(x.array_r)), x.duplicate())
    snes.setMonitor(lambda _, iteration, norm: seen.append((iteration, norm)))
    snes.setFromOptions()
    for name in options:
        del database[name]
    with np.errstate(all="ignore"):
        snes.solve(rhs and PETSc.Vec().createWithArray(np.array(rhs), comm=PETSc.COMM_SELF), x)
    return x.array.copy(), snes.getConvergedReason(), seen


def test_it_solves_with_a_right_hand_side_and_calls_the_monitors():
    x, reason, seen = solved(lambda x: x - np.cos(x) / 2, [0, 1], rhs=[0.1, 0.2], snes_rtol=1e-12)
    assert (reason > 0, x - np.cos(x) / 2) == (True, pytest.approx([0.1, 0.2]))
    assert [iteration for iteration, _ in seen] == list(range(len(seen)))


def test_the_strategy_and_the_limits_come_from_options():
    x, reason, _ = solved(lambda x: x - np.cos(x), [1], snes_accel="picard", snes_max_it=2)
    assert (reason, x) == (-5, pytest.approx([np.cos(np.cos(1))]))


def test_a_residual_that_is_not_finite_is_petscs_reason():
    assert solved(np.log, [-1.0])[1] == -4


def test_the_page_on_dolfinx_runs_on_two_ranks():
    page = (ROOT / "docs" / "dolfinx.md").read_text("utf-8")
    script = "".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    python("-m", "mpi4py", "-c", script, ranks=2)
