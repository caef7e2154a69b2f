"""The last few vectors of a sequence, held as the newest and the differences before it."""

from typing import Any

from accel.kernels import IN_NUMPY, passes
from accel.spaces import Array, Space, is_euclidean

# From this length a pass waits for memory, and goes to NumPy's BLAS, which may have threads.
_LONG = 100_000


class Ring:
    """Preallocated rows. Row `head` is the newest vector, and those before it are the columns.

    A new vector turns the newest row into a column, and takes the place of the oldest.
    """

    def __init__(self, rows: Array, space: Space) -> None:
        self.rows, self.head, self._space = rows, 0, space
        self._short = rows.shape[1] < _LONG
        self._by_kernel = self._short and is_euclidean(space)

    def start(self, vector: Array) -> None:
        """Begin a new sequence."""
        self.head, self.rows[0] = 0, vector

    def advance(self, vector: Array) -> None:
        """Add a vector."""
        self.head = (self.head + 1) % len(self.rows)
        passes.advance(self.rows, self.head, vector)

    def products(self, count: int, vectors: Array) -> Any:
        """Return inner products with a vector or a block: the newest row's, then the columns'."""
        if self._by_kernel:
            return passes.products(self.rows, self.head, count, vectors)
        rows, order = passes.window(self.rows, self.head, count)
        return self._space.inner(rows, vectors)[order]

    def gram(self, count: int, other: "Ring") -> Any:
        """Return `products` with the newest row and the columns of a ring that is in step."""
        if self._by_kernel:
            return passes.gram(self.rows, other.rows, self.head, count)
        rows, order = passes.window(self.rows, self.head, count)
        others = passes.window(other.rows, self.head, count)[0]
        return self._space.inner(rows, others).take(order, 0).take(order, 1)

    def combine(self, newest: float, factor: float, weights: Array) -> Array:
        """Return `newest` times the newest row, plus `factor` times the weighted sum of columns."""
        combine = passes.combine if self._short else IN_NUMPY["combine"]
        combined: Array = combine(self.rows, self.head, newest, factor, weights)
        return combined

    def transform(self, matrix: Array) -> None:
        """Replace the columns by their combinations in the rows of `matrix`."""
        passes.transform(self.rows, self.head, matrix)

    def column(self, index: int) -> Array:
        """Return the row that holds a column; 0 is the newest."""
        row: Array = self.rows[self.head - 1 - index]
        return row
