"""Segments of a plane boundary, put in order."""

from collections.abc import Iterator

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices


def chains(segments: Array) -> Iterator[tuple[Indices, Indices]]:
    """Yield each chain of segments (n, 2, 2): for each of its points, a segment and an end of it.

    An open chain starts at its end of least x. A loop starts at its greatest x and runs
    anticlockwise. Neither depends on how the segments are numbered.
    """
    if not len(segments):
        return
    rounded = np.round(segments / np.ptp(segments, axis=(0, 1)).max(), 10) + 0.0
    points, vertices = np.unique(rounded.reshape(-1, 2), axis=0, return_inverse=True)
    vertices = vertices.reshape(-1, 2)
    unused: list[list[tuple[int, int]]] = [[] for _ in points]
    for (segment, end), vertex in np.ndenumerate(vertices):
        unused[int(vertex)].append((segment, end))
    tips = [vertex for vertex, own in enumerate(unused) if len(own) % 2]
    for start in [*tips, *reversed(range(len(points)))]:
        steps, at = list[tuple[int, int]](), start
        while unused[at]:
            segment, end = unused[at].pop()
            steps += [(segment, end)] * (not steps) + [(segment, 1 - end)]
            at = vertices[segment, 1 - end]
            unused[at].remove((segment, 1 - end))
        if steps:
            chosen, ends = np.transpose(steps)
            x, y = segments[chosen, ends].T
            if at == start and x[:-1] @ y[1:] < y[:-1] @ x[1:]:
                chosen, ends = np.r_[chosen[-1], chosen[:0:-1]], np.r_[ends[-1], 1 - ends[:0:-1]]
            yield chosen, ends
