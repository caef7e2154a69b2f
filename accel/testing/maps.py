"""Hypothesis strategies for inner products, and for maps whose constants are known."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from accel.spaces import Array, Space

Form = Literal["euclidean", "diagonal", "dense", "sparse", "operator"]

SEEDS = st.integers(0, 2**32 - 1)
_SIZES = st.integers(3, 12)
_FORMS: tuple[Form, ...] = ("euclidean", "diagonal", "dense", "sparse", "operator")


@dataclass(frozen=True, eq=False)
class InnerProduct:
    """⟨a, b⟩ = (root·a)ᵀ(root·b). `form` is how `space` is given the weight rootᵀ·root."""

    form: Form
    root: Array = field(repr=False)

    @property
    def space(self) -> Space:
        """The inner product as accelerators take it."""
        weight = self.root.T @ self.root
        match self.form:
            case "euclidean":
                return Space()
            case "diagonal":
                return Space(weight.diagonal())
            case "sparse":
                return Space(sparse.csr_array(weight))
            case "operator":
                return Space(aslinearoperator(weight))
        return Space(weight)

    def norm(self, v: Array) -> float:
        """Return the length of v, computed without `space`."""
        return float(np.linalg.norm(self.root @ v))


@dataclass(frozen=True, eq=False)
class KnownMap:
    """A map with a known fixed point, and known constants in the norm of `product`.

    With z = root·(x − solution), it takes z to linear·z + curvature·(1 − cos z).

    Attributes:
        lipschitz: C₀, a bound on ‖g′‖. It is attained if the map is linear.
        curvature: C₁, a bound on the Lipschitz constant of g′.
    """

    product: InnerProduct
    lipschitz: float
    curvature: float
    linear: Array = field(repr=False)
    solution: Array = field(repr=False)
    x0: Array = field(repr=False)

    def __call__(self, x: Array) -> Array:
        z = self.product.root @ (x - self.solution)
        image = self.linear @ z + 2 * self.curvature * np.sin(z / 2) ** 2
        return self.solution + np.linalg.solve(self.product.root, image)

    def initial_guess(self) -> Array:
        """Return `x0`."""
        return self.x0.copy()

    def space(self) -> Space:
        """Return the space in which the constants hold."""
        return self.product.space


def orthogonal(rng: np.random.Generator, size: int) -> Array:
    """Return a random orthogonal matrix."""
    return np.asarray(np.linalg.qr(rng.normal(size=(size, size))).Q, float)


@st.composite
def inner_products(draw: st.DrawFn, size: int) -> InnerProduct:
    """Inner products on vectors of `size`, in each form a `Space` takes, of condition up to 400."""
    form, rng = draw(st.sampled_from(_FORMS)), np.random.default_rng(draw(SEEDS))
    if form == "euclidean":
        return InnerProduct(form, np.eye(size))
    root = np.diag(rng.permutation(np.geomspace(0.25, 5, size)))
    return InnerProduct(form, root if form == "diagonal" else root @ orthogonal(rng, size))


@st.composite
def _maps(draw: st.DrawFn, lipschitz: float, share: float) -> KnownMap:
    size, rng = draw(_SIZES), np.random.default_rng(draw(SEEDS))
    product = draw(inner_products(size))
    stretches = np.r_[1, rng.uniform(0.2, 1, size - 1)] * lipschitz * (1 - share)
    linear = orthogonal(rng, size) * stretches @ orthogonal(rng, size)
    solution = rng.normal(size=size)
    x0 = solution + np.linalg.solve(product.root, rng.normal(size=size))
    return KnownMap(product, lipschitz, share * lipschitz, linear, solution, x0)


def linear_maps(max_lipschitz: float = 0.95) -> st.SearchStrategy[KnownMap]:
    """Affine maps, not normal in general. They contract unless `max_lipschitz` is 1 or more."""
    return st.floats(max_lipschitz / 4, max_lipschitz).flatmap(lambda c: _maps(c, 0.0))


def contractions(max_lipschitz: float = 0.9) -> st.SearchStrategy[KnownMap]:
    """Linear and nonlinear contractions, whose constant κ is `lipschitz`."""
    if not 0 < max_lipschitz < 1:
        raise ValueError(f"a contraction needs 0 < max_lipschitz < 1, not {max_lipschitz}")
    return linear_maps(max_lipschitz) | smooth_maps(max_lipschitz)


def smooth_maps(max_lipschitz: float = 0.9) -> st.SearchStrategy[KnownMap]:
    """Nonlinear maps with bounded first and second derivatives."""
    constants = st.tuples(st.floats(max_lipschitz / 4, max_lipschitz), st.floats(0.1, 0.5))
    return constants.flatmap(lambda pair: _maps(*pair))
