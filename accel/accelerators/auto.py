from accel.accelerators.anderson import Anderson
Auto = Anderson
