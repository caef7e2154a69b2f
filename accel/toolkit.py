"""What the author of a plugin needs. The bundled plugins use nothing else of the core.

docs/toolkit.md explains these names. Later releases keep them.
"""

from accel.history.least_squares import History
from accel.method.interface import Context, Method, Move, Point
from accel.method.line_search import line_minimum
from accel.method.strategy import Strategy
from accel.report.content import Picture, Report
from accel.report.page import write_page
from accel.report.rounding import plus_minus
from accel.spaces import Array
from accel.system.display import inner_loop
from accel.system.files import atomic, literal, prepare_directory, save_figure
from accel.system.handlers import handlers_kept
from accel.system.memory import require_memory
from accel.system.mpi import anywhere, largest, launched_ranks, on_root, together, total, world
from accel.system.options import check_choice, check_integer, check_number, suggestion
from accel.system.tables import table

__all__ = [
    "Array",
    "Context",
    "History",
    "Method",
    "Move",
    "Picture",
    "Point",
    "Report",
    "Strategy",
    "anywhere",
    "atomic",
    "check_choice",
    "check_integer",
    "check_number",
    "handlers_kept",
    "inner_loop",
    "largest",
    "launched_ranks",
    "line_minimum",
    "literal",
    "on_root",
    "plus_minus",
    "prepare_directory",
    "require_memory",
    "save_figure",
    "suggestion",
    "table",
    "together",
    "total",
    "world",
    "write_page",
]
