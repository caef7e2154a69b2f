"""Grid sequencing and lagged factors: two ways in which a map may depart from its definition."""

from typing import NamedTuple

from accel_flow.fem.stokes import Stokes
from accel_flow.model.options import Options

_LARGE = 20_000  # With fewer unknowns, a factorization costs little more than its reuse.
_STALE_RTOL = {"picard": 0.15, "newton": 0.03}  # Of a solve with an earlier step's factors


class Shortcuts(NamedTuple):
    """Which are on; see `Options`."""

    coarse_start: bool
    reuse_factors: bool

    def stale_rtol(self, iteration: str) -> float:
        """Return the error that a solve with earlier factors may have; 0 for no such solves."""
        return _STALE_RTOL[iteration] if self.reuse_factors else 0.0


def is_large(unknowns: float) -> bool:
    """Tell whether factorizations are worth sparing."""
    return unknowns >= _LARGE


def chosen(options: Options, stokes: Stokes) -> Shortcuts:
    """Return what the options ask for. Picard's map is the paper's unless they say otherwise."""
    newton = options.iteration == "newton"
    # Without an energy, the flow on a coarser grid may be far off, as at a high Reynolds number.
    usual = Shortcuts(newton and stokes.has_energy, newton and is_large(stokes.unknowns))
    given = {name: getattr(options, name) for name in Shortcuts._fields}
    return usual._replace(**{name: bool(on) for name, on in given.items() if on is not None})
