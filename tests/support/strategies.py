"""One of each bundled strategy, and the example plugin's, which must do all that they do."""

from accel_wary import Wary

import accel

EVERY = {
    "auto": accel.Auto(),
    "picard": accel.Picard(),
    "anderson": accel.Anderson(),
    "type-1": accel.Anderson(type=1),
    "adaptive-depth": accel.Anderson(depth_ratio=1e-2),
    "adaptive-damping": accel.Anderson(damping="adaptive"),
    "condition-limit": accel.Anderson(max_condition=30),
    "periodic": accel.Anderson(period=3),
    "filtered": accel.Anderson(4, 0.8, 7, 0.3, 0.2),
    "ngmres": accel.NGMRES(),
    "squarem": accel.SQUAREM(),
    "wary": Wary(),
}
