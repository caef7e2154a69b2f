"""The command, in a process that signals itself at a chosen moment.

python -m support.signalled SIGNAL MOMENT COUNT RANK ARGUMENTS...
"""

import ctypes
import importlib
import os
import signal
import sys
import threading

from accel.cli import run
from accel.toolkit import launched_ranks

# The signal comes at the start of the COUNT-th call of one of these.
MOMENTS = {
    "start of MPI": "accel_flow.engines:_start_mpi",
    "set-up": "accel_flow.adaptation.operator:first_stage",
    "evaluation": "accel_flow.operators:FlowOperator.__call__",
    "save": "accel.run.checkpoint:write_archive",
    "estimate": "accel_flow.operators:FlowOperator.estimate",
    "remesher": "accel_flow.meshes.mmg:_Worker.answer",
    "transfer": "accel_flow.operators:FlowOperator.snapshot",
    "output": "accel.cli.solve:write_json",
}


def reset_handlers():
    """Do what Mmg does to the process that it runs in."""
    for number in (signal.SIGINT, signal.SIGTERM):
        ctypes.CDLL(None).signal(number, ctypes.c_void_p(0))


def signal_at(number, moment, count):
    module, _, path = MOMENTS[moment].partition(":")
    *classes, name = path.split(".")
    owner = importlib.import_module(module)
    owner = getattr(owner, classes[0]) if classes else owner
    real, calls = getattr(owner, name), []

    def hooked(*arguments, **settings):
        calls.append(None)
        if len(calls) == count:
            if moment == "remesher":  # Mmg gets the task and never finishes it.
                arguments[0].process.send_signal(signal.SIGSTOP)
                threading.Timer(0.2, os.kill, (os.getpid(), number)).start()
            else:
                os.kill(os.getpid(), number)
        return real(*arguments, **settings)

    setattr(owner, name, hooked)


if __name__ == "__main__":
    name, moment, count, rank, *words = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs start without it.
    if launched_ranks()[0] == int(rank):
        signal_at(getattr(signal, name), moment, int(count))
    sys.exit(run(words))
