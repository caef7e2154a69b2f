"""Steady laminar flow of yield-stress and other generalized Newtonian fluids.

The names in ``__all__`` are the public interface; the submodules are not.
"""

from accel_flow.case.line import read_line
from accel_flow.case.reader import read_case
from accel_flow.meshes.files import read_mesh
from accel_flow.meshes.mesh import Mesh
from accel_flow.meshes.shapes import annulus, circle, polygon, rectangle
from accel_flow.model.conditions import (
    Inflow,
    Pressure,
    Rotation,
    Slip,
    Symmetry,
    Traction,
    Velocity,
)
from accel_flow.model.flow import Duct, Flow, Profile, Region
from accel_flow.model.places import name_boundaries
from accel_flow.model.rheology import (
    Bingham,
    Carreau,
    Casson,
    HerschelBulkley,
    Law,
    Newtonian,
    PowerLaw,
)
from accel_flow.model.uncertain import Uncertain
from accel_flow.problems import BinghamCavity, BinghamChannel, ManufacturedStokes
from accel_flow.solution import Solution, operator, solve, solve_line

__all__ = [
    "Bingham",
    "BinghamCavity",
    "BinghamChannel",
    "Carreau",
    "Casson",
    "Duct",
    "Flow",
    "HerschelBulkley",
    "Inflow",
    "Law",
    "ManufacturedStokes",
    "Mesh",
    "Newtonian",
    "PowerLaw",
    "Pressure",
    "Profile",
    "Region",
    "Rotation",
    "Slip",
    "Solution",
    "Symmetry",
    "Traction",
    "Uncertain",
    "Velocity",
    "annulus",
    "circle",
    "name_boundaries",
    "operator",
    "polygon",
    "read_case",
    "read_line",
    "read_mesh",
    "rectangle",
    "solve",
    "solve_line",
]
