"""The errors of a flow that moves as a rigid body, which the elements hold exactly."""

from functools import cached_property

import numpy as np

from accel_flow.meshes.mesh import extent
from accel_flow.results.error.estimate import Estimate, Estimator
from accel_flow.results.fields import is_carried
from accel_flow.results.numbers import Key
from accel_flow.results.wall_stress import extremes, wall_stresses

_NOISE = 1e-4  # Of the fluid's stress at the rate of the motion, which rounding leaves


class RigidMotionEstimator(Estimator):
    """Such a flow's own stress is rounding, so errors count against the one that it could have."""

    @cached_property
    def estimate(self) -> Estimate:
        """Only the shape of the walls can be wrong."""
        return self.without_strain()

    def _of_the_motion(self) -> dict[Key, float]:
        """Return what rounding leaves, and all of a wall's stress unless a plug bears a load."""
        fields, volume = self.fields, self.fields.elements.volume
        stress = _NOISE * self._stress_if_sheared
        scales = {"force": volume / extent(fields.elements.mesh), "torque": volume}
        scales |= {"mean_pressure": 1.0, "wall_shear_stress": 1.0}
        errors = {goal.key: 0.0 for goal in self._goals}
        errors |= {key: stress * scales[key[0]] for key in self.values if key[0] in scales}
        for name, wall in wall_stresses(fields).items():
            doubts = {which: doubt for which, (_, doubt) in extremes(wall, fields).items()}
            for which, doubt in (doubts | {"mean": wall.mean_doubt}).items():
                key = "wall_shear_stress", name, which
                errors[key] += doubt if is_carried(fields) else self.values[key]
        return errors

    @cached_property
    def _usual_stress(self) -> float:
        return max(super()._usual_stress, self._stress_if_sheared)

    @cached_property
    def _stress_if_sheared(self) -> float:
        """The stress that the fluid would have, if it were sheared as fast as it moves."""
        fields, laws = self.fields, self.fields.materials
        rate = np.full_like(fields.square, fields.speed / extent(fields.elements.mesh))
        return fields.elements.mean(laws.tau_s + laws.excess(rate)) if fields.speed else 0.0
