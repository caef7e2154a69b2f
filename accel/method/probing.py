"""Probes: evaluations of g outside the iteration, which a computation asks for by yielding."""

import contextvars
import queue
import threading
from abc import abstractmethod
from collections.abc import Callable, Generator
from typing import Any, TypeVar, cast

from accel.method.interface import Method, Point, Probe
from accel.spaces import Array

T = TypeVar("T")
# A computation that needs probes: it yields each point, is sent what a `Probe` would give there,
# and returns its result.
Probing = Generator[Array, Point | None, T]


def answered(probing: Probing[T], probe: Probe) -> T:
    """Run a computation to its end, with `probe` for its questions."""
    found = None
    while True:
        try:
            x = probing.send(found)
        except StopIteration as end:
            return cast(T, end.value)
        found = probe(x)


def transformed(
    probing: Probing[T], outward: Callable[[Array], Array], inward: Callable[[Point], Point | None]
) -> Probing[T]:
    """Pass on a computation's questions and their answers, in other variables."""
    found = None
    while True:
        try:
            x = probing.send(found)
        except StopIteration as end:
            return cast(T, end.value)
        found = yield outward(x)
        found = found and inward(found)


class ProbingMethod(Method):
    """A method that asks the driver for its probes, and does not call g itself.

    Attributes:
        checks_its_answer: Whether it aims for the plain iteration's fixed point, so that g′ is to
            be measured there where that is cheap, and a doubtful answer checked by plain steps.
    """

    checks_its_answer = False

    def is_asking(self) -> bool:
        """Tell whether its last move was a question about g, and no step on the way."""
        return False

    def trusts_the_loop(self) -> bool:
        """Tell whether, for all that the run has shown, the plain iteration may converge."""
        return True

    def arrive(self, point: Point) -> float:
        """Learn of the point that has met the stopping test. Return its error, or 0 if unknown.

        An infinite error disowns the point, and the run starts over.
        """
        return 0.0

    @abstractmethod
    def stability(self, point: Point) -> Probing[bool]:
        """Tell whether the fixed point that ends the run repels."""

    def repels(self, point: Point, probe: Probe) -> bool:
        return answered(self.stability(point), probe)


def stability_of(method: Method, point: Point) -> Probing[bool]:
    """Ask any method whether the fixed point that ends its run repels."""
    if isinstance(method, ProbingMethod):
        return (yield from method.stability(point))
    if type(method).repels is Method.repels:
        return False
    return (yield from _inverted(lambda probe: method.repels(point, probe)))


def _inverted(function: Callable[[Probe], T]) -> Probing[T]:
    """Turn a function that calls for its probes into a computation that yields them.

    The function waits in a thread of its own, and never runs at the same time as its caller.
    """
    questions: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    answers: queue.SimpleQueue[Point | None] = queue.SimpleQueue()
    abandoned = threading.Event()

    def probe(x: Array) -> Point | None:
        questions.put(("probe", x))
        found = answers.get()
        if abandoned.is_set():
            raise SystemExit
        return found

    def work() -> None:
        try:
            questions.put(("return", function(probe)))
        except BaseException as error:
            questions.put(("raise", error))

    threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True).start()
    try:
        while True:
            kind, content = questions.get()
            if kind == "raise":
                raise content
            if kind == "return":
                return cast(T, content)
            answers.put((yield content))
    finally:
        abandoned.set()
        answers.put(None)
