"""The version of accel, which the files that it writes record."""

__version__ = "0.2.0"
