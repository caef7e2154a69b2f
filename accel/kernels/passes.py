"""Passes over vectors as long as x. Products here are Euclidean, and over this rank's part.

A ring is a block of rows. Row `head` is its newest, and the `count` rows before it, which may wrap
around, are its columns, newest first. The window is all of those, in that order.
"""

import functools
from typing import Any

import numpy as np

from accel.kernels import Array, Mask, kernel

TILE = 16_384  # Entries of a vector that stay in the cache from one operation to the next
_TILE_OF_ROWS = 24_000  # The same for all the rows of a window together


@kernel
@np.errstate(all="ignore")
def square(v: Array) -> float:
    """Return vᵀv, which may overflow."""
    return float(v.dot(v))


@kernel
@np.errstate(all="ignore")
def subtract(a: Array, b: Array, out: Array | None) -> float:
    """Return the square of a − b. The difference goes to `out`, or else never to memory."""
    if out is not None:
        return float(np.subtract(a, b, out=out).dot(out))
    parts = (a[i : i + TILE] - b[i : i + TILE] for i in range(0, len(a), TILE))
    return sum((float(part.dot(part)) for part in parts), 0.0)


@kernel
def advance(ring: Array, head: int, value: Array) -> None:
    """Put `value` in row `head`, and turn the row before it into `value` minus that row."""
    for i in range(0, len(value), TILE):
        part, old = value[i : i + TILE], ring[head - 1, i : i + TILE]
        np.subtract(part, old, out=old)
        ring[head, i : i + TILE] = part


@kernel
def products(ring: Array, head: int, count: int, vectors: Array) -> Array:
    """Return the products of the window's rows with a vector, or with each row of a block."""
    rows, order = window(ring, head, count)
    found: Array = (rows @ vectors.T)[order]
    return found


@kernel
def step_products(
    values: Array, basis: Array, head: int, count: int, x: Array, x_old: Array, scale: float,
    unit: float,
) -> tuple[Array, Array]:  # fmt: skip
    """Return both rings' `products` with the `unit_pair` of the newest column of `basis`."""
    found, width = np.zeros((2, count + 1, 2)), 4 * TILE // (count + 1) + TILE // 4
    for start in range(0, len(x), width):
        tile = slice(start, start + width)
        pair = unit_pair(x[tile], x_old[tile], basis[head - 1, tile], scale, unit)
        for sums, ring in zip(found, (values, basis), strict=True):
            rows, order = window(ring, head, count)
            sums += (rows[:, tile] @ pair.T)[order]
    return found[0], found[1]


@kernel
def gram(ring: Array, other: Array, head: int, count: int) -> Array:
    """Return the products of the window's rows with those of the same window in another ring."""
    rows, order = window(ring, head, count)
    found: Array = (rows @ window(other, head, count)[0].T).take(order, 0).take(order, 1)
    return found


@kernel
def combine(ring: Array, head: int, newest: float, factor: float, weights: Array) -> Array:
    """Return `newest` times the newest row, plus `factor` times the weighted sum of columns."""
    rows, order = window(ring, head, len(weights))
    coefficients = np.zeros(len(rows))
    coefficients[order[0]], coefficients[order[1:]] = newest, factor * weights
    return coefficients @ rows


@kernel
def transform(ring: Array, head: int, matrix: Array) -> None:
    """Replace the rows that hold the columns by `matrix` times them."""
    rows, order = window(ring, head, len(matrix))
    whole = np.eye(len(rows))
    whole[order[1:, None], order[1:]] = matrix
    width = max(256, _TILE_OF_ROWS // len(rows))
    for start in range(0, rows.shape[1], width):
        tile = rows[:, start : start + width]
        tile[:] = whole @ tile


@kernel
def positive_among(chosen: Mask, v: Array) -> Mask:
    """Return those of the chosen entries in which v is positive."""
    return chosen & (v > 0)


@kernel
def count_below(chosen: Mask, v: Array, share: float, reference: Array) -> int:
    """Count the chosen entries in which v is below `share` of the reference."""
    return int(np.count_nonzero(chosen & (v < share * reference)))


def unit_pair(x: Array, x_old: Array, column: Array, scale: float, unit: float) -> Array:
    """Return the rows (x − x_old)/unit and scale·column/unit."""
    pair = np.empty((2, len(x)))
    np.subtract(x, x_old, out=pair[0])
    np.multiply(column, scale, out=pair[1])
    pair /= unit
    return pair


def window(ring: Array, head: int, count: int) -> tuple[Array, Any]:
    """Return adjacent rows that hold the window, and where each of its rows is among them."""
    if count <= head:
        return ring[head - count : head + 1], _order(count, count, count + 1)
    return ring, _order(head, count, len(ring))


@functools.lru_cache(maxsize=1024)
def _order(head: int, count: int, rows: int) -> Any:
    return np.arange(head, head - count - 1, -1) % rows
