"""The interfaces of the framework: operators, their optional capabilities, and accelerators.

All are structural: an object has a capability by having the method, with nothing to inherit.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from accel.report.content import Report
from accel.result import Result
from accel.spaces import Space


@runtime_checkable
class FixedPointOperator(Protocol):
    """A map g whose fixed point x = g(x) is wanted. A plain function is one."""

    def __call__(self, x: Any, /) -> Any:
        """Return g(x). The map may overwrite x, and may return the same buffer every time."""


@runtime_checkable
class Stepper(Protocol):
    """The state of one accelerated run."""

    def step(self, x: Any, gx: Any, /) -> Any:
        """Return the next point to evaluate. The caller may reuse x and gx: copy what you keep."""


@runtime_checkable
class Accelerator(Protocol):
    """An immutable description of a strategy, good for any number of runs."""

    def start(self, space: Space | None = None) -> Stepper:
        """Begin a run that measures lengths and angles in `space`."""


@runtime_checkable
class HasInitialGuess(Protocol):
    """An operator that knows where to start."""

    def initial_guess(self) -> Any:
        """Return the x0 to use when the caller gives none."""


@runtime_checkable
class HasSpace(Protocol):
    """An operator with an inner product of its own."""

    def space(self) -> Space:
        """Return the space to use when the caller gives none."""


@runtime_checkable
class HasAccelerator(Protocol):
    """An operator that knows which strategy suits it."""

    def accelerator(self) -> Accelerator:
        """Return the strategy to use when the caller gives none."""


@runtime_checkable
class HasBegin(Protocol):
    """An operator that wants to know when a run begins."""

    def begin(self, accelerator: Accelerator, /) -> None:
        """Forget earlier runs, and prepare for one under `accelerator`."""


@runtime_checkable
class HasMerit(Protocol):
    """An operator whose plain step lowers a function, such as an energy or −log likelihood."""

    def merit(self, x: Any, /) -> float:
        """Return the merit of x, the same on every rank. Outside the domain, raise or give NaN."""


@runtime_checkable
class HasMeritSlope(Protocol):
    """An operator with a convex merit J whose slope is cheap.

    Differences of J drown in rounding near the solution, and its slope does not.
    """

    def merit_slope(self, x: Any, direction: Any, /) -> Callable[[float], float]:
        """Return the function t ↦ d/dt J(x + t·direction), the same on every rank."""


@runtime_checkable
class HasProjection(Protocol):
    """An operator defined on a feasible set only."""

    def project(self, x: Any, /) -> Any:
        """Return a feasible point near x, and x itself if it is feasible."""


@runtime_checkable
class HasDerivative(Protocol):
    """A differentiable operator."""

    def derivative(self, x: Any, direction: Any, /) -> Any:
        """Return g′(x)·direction."""


@runtime_checkable
class HasQuantities(Protocol):
    """An operator with figures to report."""

    def quantities(self, x: Any, /) -> Mapping[str, Any]:
        """Return named numbers, strings, lists and mappings. Every rank calls this."""


@runtime_checkable
class HasOutput(Protocol):
    """An operator that can write files about a solution."""

    def write(self, x: Any, directory: Path, /) -> Sequence[Path]:
        """Write into `directory` and return the files to name. Every rank calls this."""


@runtime_checkable
class HasStages(Protocol):
    """An operator that is solved several times, and turns into a better map in between.

    It may also have ``best_stage(result)``, which is called after an interruption. That becomes
    the map with the best solution so far, and returns the result of the whole. An `x0` is the
    start of the first stage.
    """

    def next_stage(self, result: Result, /) -> Result | None:
        """Become the next map and return None, or else return the result of the whole."""

    def enter_stage(self, state: dict[str, Any], /) -> None:
        """Become the map whose `state()` this is, before a checkpoint of it is resumed."""

    def stage_name(self) -> str:
        """Return a few words for the progress display."""


@runtime_checkable
class HasState(Protocol):
    """An operator or a stepper that remembers something between calls, for checkpoints.

    An operator may also have ``upgrade_state(state)``, which is shown each state that is read from
    a checkpoint. It returns that in today's form, and whether the map is still the same. If not,
    the run goes on from the saved point with a new window, and does not check the map's value.
    """

    def state(self) -> dict[str, Any]:
        """Return this rank's memory: arrays, numbers, strings, None, lists and dicts of those."""

    def restore(self, state: dict[str, Any], /) -> None:
        """Take back what `state` returned."""


class HasReport(Protocol):
    """An operator that says how to show its quantities. It may have any method alone."""

    def units(self) -> Mapping[str, tuple[str, float]]:
        """Return the label and the size of a unit for each quantity, or for an entry of one."""

    def results(self) -> Sequence[str]:
        """Return the names of the numbers that a sweep should show, as in "flow_rate outlet"."""

    def quantity_label(self, name: str, /) -> str:
        """Return such a name, or a key that a sweep varies, in words for the axis of a plot."""

    def report_content(self, result: Result | None, quantities: Mapping[str, Any], /) -> Report:
        """Return what the summary and the page are to say. Every rank calls this.

        `quantities` is empty if there are none. Without a result, only the inputs are wanted.
        """


class HasWarmStart(Protocol):
    """An operator that can gain from the solution of one like it, as in a sweep."""

    def start_from(self, earlier: Any, x: Any, /) -> None:
        """Take note, before a run, that x solved the operator `earlier`."""
