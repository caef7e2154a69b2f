"""Ducts in any regime, and lines of them. Correlations extend the solver's laminar answers."""
