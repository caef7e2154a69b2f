"""Sweep the yield stress of the paste in the die, starting each solve from the one before."""

import dataclasses
from pathlib import Path

import accel_flow

die = accel_flow.read_case(Path(__file__).with_name("die.toml"))
solution = None
print("yield stress  flow rate  linear solves, on any mesh")
for stress in (120, 130, 140, 150):
    flow = dataclasses.replace(die, fluid=dataclasses.replace(die.fluid, yield_stress=stress))
    solution = accel_flow.solve(flow, start=solution, rtol=1e-4)
    found = solution.quantities
    solves = found["linear_solves"] + found["coarse_linear_solves"]
    print(f"{stress:12}  {found['flow_rate']['outlet']:.3e}  {solves:13}")
