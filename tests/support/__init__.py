"""Helpers and independent references shared by the tests and the benchmarks."""
