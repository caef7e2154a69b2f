"""Sweep the pressure on the die, starting each solve from the one before."""

import dataclasses
from pathlib import Path

import accel_flow

die = accel_flow.read_case(Path(__file__).with_name("die.toml"))
solution = None
print("pressure  flow rate  linear solves: cold  warm")
for pressure in (8000, 7500, 7000, 6500, 6000):
    boundaries = {**die.boundaries, "inlet": accel_flow.Pressure(pressure)}
    flow = dataclasses.replace(die, boundaries=boundaries, epsilon=1e-6)
    solution = accel_flow.solve(flow, start=solution)
    cold = accel_flow.solve(flow).quantities  # Only to compare with
    warm = solution.quantities
    rate = warm["flow_rate"]["outlet"]
    print(f"{pressure:8}  {rate:.3e}  {cold['linear_solves']:19}  {warm['linear_solves']:4}")
