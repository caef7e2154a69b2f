"""Maps with a saddle between two basins, and the property of ending in the right one."""

from dataclasses import dataclass, field

import numpy as np
from hypothesis import strategies as st

from accel.protocols import Accelerator
from accel.run.api import solve
from accel.spaces import Array, Space
from accel.testing.maps import SEEDS, InnerProduct, inner_products, orthogonal
from accel.testing.runs import require


@dataclass(frozen=True, eq=False)
class BistableMap:
    """A map with a `saddle`, and a `solution` at which the plain iteration from `x0` ends.

    With z = frame·(x − saddle), z₀ grows by rate·z₀·(1 − z₀²)/(1 + z₀²), so it keeps its sign and
    tends to ±1. Each other coordinate contracts towards its `bend` times z₀².
    """

    product: InnerProduct
    rate: float
    frame: Array = field(repr=False)
    factors: Array = field(repr=False)
    bend: Array = field(repr=False)
    saddle: Array = field(repr=False)
    x0: Array = field(repr=False)

    def __call__(self, x: Array) -> Array:
        z = self.frame @ (x - self.saddle)
        lead, valley = z[0], self.bend * z[0] ** 2
        lead += self.rate * lead * (1 - lead**2) / (1 + lead**2)
        return self._point(lead, valley + self.factors * (z[1:] - valley))

    @property
    def solution(self) -> Array:
        """The fixed point on the start's side of the saddle."""
        return self._point(np.sign(self.frame[0] @ (self.x0 - self.saddle)), self.bend)

    def initial_guess(self) -> Array:
        """Return `x0`."""
        return self.x0.copy()

    def space(self) -> Space:
        """Return the space in which `frame` is an isometry."""
        return self.product.space

    def _point(self, lead: float, rest: Array) -> Array:
        return self.saddle + np.linalg.solve(self.frame, np.r_[lead, rest])


@st.composite
def bistable_maps(draw: st.DrawFn) -> BistableMap:
    """Operators with a known `saddle` between two attracting fixed points.

    The start `x0` lies near the border of their basins, and `solution` is where the plain
    iteration takes it.
    """
    size, rng = draw(st.integers(1, 10)), np.random.default_rng(draw(SEEDS))
    product = draw(inner_products(size))
    frame, saddle = orthogonal(rng, size) @ product.root, rng.normal(size=size)
    z = np.r_[rng.choice([-1, 1]) * 10 ** rng.uniform(-3, -0.5), rng.normal(size=size - 1)]
    return BistableMap(
        product,
        rate=10 ** rng.uniform(-1.5, -0.1),
        frame=frame,
        factors=rng.uniform(-0.5, 0.9, size - 1),
        bend=0.3 * rng.normal(size=size - 1),
        saddle=saddle,
        x0=saddle + np.linalg.solve(frame, z),
    )


def stays_in_its_basin(accelerator: Accelerator, g: BistableMap) -> None:
    """It ends where the plain iteration does, and neither on the saddle nor beyond it."""
    result = solve(g, accelerator=accelerator, max_evaluations=3000, raise_on_failure=False)
    require(result.converged, f"near a saddle: {result.message}")
    require(g.product.norm(result.x - g.saddle) > 1e-3, "it settled on the saddle")
    require(g.product.norm(result.x - g.solution) < 1e-3, "it crossed into the other basin")
