"""The discrete equations, in NumPy, on the elements of an engine."""
