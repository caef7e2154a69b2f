"""Running the properties on an accelerator."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.strategies import SearchStrategy

from accel.accelerators.anderson import Anderson
from accel.protocols import Accelerator
from accel.run.api import solve
from accel.testing import basins, general, theory
from accel.testing.maps import KnownMap, contractions, linear_maps

_Property = tuple[Callable[..., None], SearchStrategy[KnownMap], dict[str, Anderson]]


def check_accelerator(
    accelerator: Accelerator, *, like: Anderson | None = None, examples: int = 25
) -> None:
    """Check an accelerator on random maps, in Euclidean and weighted norms.

    Every accelerator must converge on contractions, rest at a solution, own its state, and be
    invariant under shifts, scalings and isometries. If it can be saved, it must go on from there
    as if it had never stopped. If it steps back from a failure of g, it must then converge.

    Args:
        accelerator: What to check.
        like: If it is meant to be the paper's algorithm, the `Anderson` with its settings. Its
            steps must then be the paper's, follow GMRES, and obey the one-step bound.
        examples: How many maps to try for each property.

    Raises:
        AssertionError: A property failed. The message starts with its name.
    """
    if like is not None and not isinstance(like, Anderson):
        raise TypeError(f"like must be an accel.Anderson, not {like!r}")
    # The driver names what is amiss with something that is no accelerator at all.
    solve(np.cos, np.ones(2), accelerator=accelerator, max_evaluations=2, raise_on_failure=False)
    if like is not None and not _is_the_papers(like):
        raise ValueError(
            "like may set depth, a given damping, restart, min_sine and min_sigma only"
        )
    for check, maps, extra in _properties(like):
        _check(check, accelerator, maps, examples, **extra)


def check_basins(accelerator: Accelerator, *, examples: int = 25) -> None:
    """Check that an accelerator ends where the plain iteration does, on maps with a saddle.

    `accel.Auto` does. Anderson acceleration as published does not.

    Raises:
        AssertionError: It settled on a saddle, or crossed into another basin.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This fixed point repels")
        _check(basins.stays_in_its_basin, accelerator, basins.bistable_maps(), examples)


def _check(
    check: Callable[..., None],
    accelerator: Accelerator,
    maps: SearchStrategy[Any],
    examples: int,
    **extra: Anderson,
) -> None:
    try:
        _for_all(functools.partial(check, accelerator, **extra), maps, examples)
    except AssertionError as error:
        raise AssertionError(f"{check.__name__}: {error}") from error


def _is_the_papers(like: Anderson) -> bool:
    extras = (
        like.max_condition,
        like.depth_ratio,
        like.period,
        like.type,
        like.filters,
        like.safeguard,
    )
    return extras == (None, None, 1, 2, (), None) and like.damping != "adaptive"


def _properties(like: Anderson | None) -> Iterator[_Property]:
    if like is not None:
        yield theory.obeys_the_one_step_bound, contractions(), {"like": like}
        yield theory.follows_gmres, linear_maps(), {"like": like}
        yield theory.takes_the_papers_steps, contractions(), {"like": like}
    yield general.owns_its_state, contractions(), {}
    yield general.rests_at_the_solution, contractions(), {}
    yield general.is_invariant, contractions(), {}
    yield general.converges, contractions(0.8), {}
    yield general.resumes, contractions(), {}
    yield general.steps_back, contractions(0.8), {}


def _for_all(check: Callable[[KnownMap], None], maps: SearchStrategy[KnownMap], count: int) -> None:
    # The maps come from seeds, which shrinking would not make any simpler.
    @settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(maps)
    def holds(g: KnownMap) -> None:
        check(g)

    holds()
