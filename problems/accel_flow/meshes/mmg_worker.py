"""The script of Mmg's process. It answers each task on its input, and ends with that input.

It imports nothing of accel, so that it starts quickly.
"""

import contextlib
import os
import pickle
import sys
from typing import Any


def remeshed(
    points: Any,
    cells: Any,
    regions: Any,
    facets: Any,
    labels: Any,
    metric: Any,
    options: dict[str, float],
    corners: Any = None,
) -> tuple[Any, ...]:
    """Return the new points, the cells with their regions, and the facets with their labels."""
    import mmgpy

    plane = points.shape[1] == 2
    mmg = mmgpy.MmgMesh2D() if plane else mmgpy.MmgMesh3D()
    if plane:
        mmg.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(facets))
        mmg.set_vertices(points)
        mmg.set_triangles(cells, regions)
        mmg.set_edges(facets, labels)
        mmg.set_corners(corners)
    else:
        mmg.set_mesh_size(vertices=len(points), tetrahedra=len(cells), triangles=len(facets))
        mmg.set_vertices(points)
        mmg.set_tetrahedra(cells, regions)
        mmg.set_triangles(facets, labels)
    mmg.set_field("tensor", metric)
    mmg.remesh(verbose=-1, **options)
    if plane:
        return mmg.get_vertices(), *mmg.get_triangles_with_refs(), *mmg.get_edges_with_refs()
    return mmg.get_vertices(), *mmg.get_tetrahedra_with_refs(), *mmg.get_triangles_with_refs()


def serve() -> None:
    """Answer with arrays, or with the text of an error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Mmg prints to standard output.
    with contextlib.suppress(ImportError):  # The first task will report it.
        import mmgpy  # noqa: F401
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        task = pickle.load(sys.stdin.buffer)
        try:
            pickle.dump(remeshed(**task), answers)
        except Exception as error:
            pickle.dump(str(error) or type(error).__name__, answers)
        answers.flush()


if __name__ == "__main__":
    serve()
