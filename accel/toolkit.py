"""What the author of a plugin needs. The bundled plugins use nothing else of the core.

docs/toolkit.md explains these names. Later releases keep them.
"""

from accel.accelerators.base import Context, Method, Move, Point, Strategy
from accel.accelerators.history import History
from accel.accelerators.search import line_minimum
from accel.files import atomic, literal, prepare_directory, save_figure
from accel.handlers import handlers_kept
from accel.memory import require_memory
from accel.options import check_choice, check_integer, check_number, suggestion
from accel.progress import inner_loop
from accel.spaces import Array
from accel.tables import table
from accel.team import launched_ranks, on_root, together, world

__all__ = [
    "Array",
    "Context",
    "History",
    "Method",
    "Move",
    "Point",
    "Strategy",
    "atomic",
    "check_choice",
    "check_integer",
    "check_number",
    "handlers_kept",
    "inner_loop",
    "launched_ranks",
    "line_minimum",
    "literal",
    "on_root",
    "prepare_directory",
    "require_memory",
    "save_figure",
    "suggestion",
    "table",
    "together",
    "world",
]
