"""The loop around runs, for an operator that is solved in stages."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from accel.checkpoint import operator_state
from accel.driver import Run
from accel.problem import offers
from accel.result import Result, Status

Resume = str | os.PathLike[str] | None


def run_stages(operator: Any, build: Callable[[Resume], Run], resume: Resume) -> tuple[Run, Result]:
    """Return the last run and the result. `build(resume)` sets up a run of the current stage."""
    staged = offers(operator, "next_stage")
    if offers(operator, "enter_stage") and resume is not None:
        comm = operator.space().comm if offers(operator, "space") else None
        if (state := operator_state(Path(resume), comm)) is not None:
            operator.enter_stage(state)
    while True:
        run, resume = build(resume), None
        result = run.finish()
        if not staged or result.status in (Status.INTERRUPTED, Status.STOPPED):
            return run, result
        try:
            whole = operator.next_stage(result)
        except KeyboardInterrupt:
            message = "interrupted between two stages"
            whole = dataclasses.replace(result, status=Status.INTERRUPTED, message=message)
        if whole is not None:
            return run, whole
        del run  # Its history is freed before the next one's is taken.
