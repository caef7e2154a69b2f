"""The loop around runs, for an operator that is solved in stages."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from accel.result import Result, Status
from accel.run.checkpoint import operator_state
from accel.run.runner import Run
from accel.states.problem import offers
from accel.system import signals

Resume = str | os.PathLike[str] | None


def run_stages(operator: Any, build: Callable[[Resume], Run], resume: Resume) -> tuple[Run, Result]:
    """Return the last run and the result. `build(resume)` sets up a run of the current stage."""
    staged = offers(operator, "next_stage")
    if offers(operator, "enter_stage") and resume is not None:
        comm = operator.space().comm if offers(operator, "space") else None
        if (state := operator_state(Path(resume), comm, operator)) is not None:
            operator.enter_stage(state)
    run = build(resume)
    while True:
        result = run.finish()
        if not staged or result.status is Status.STOPPED:
            return run, result
        if result.status is not Status.INTERRUPTED:
            try:
                with signals.at_once(True):
                    whole = operator.next_stage(result)
                if whole is not None:
                    return run, whole
                run = build(None)
                continue
            except BaseException as error:
                if not signals.interrupts(error):
                    raise
            message = "interrupted between two stages"
            result = dataclasses.replace(result, status=Status.INTERRUPTED, message=message)
        return run, operator.best_stage(result) if offers(operator, "best_stage") else result
