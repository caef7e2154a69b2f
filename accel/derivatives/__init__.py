"""Derivatives through a fixed point, by the implicit function theorem.

If x = g(x, a), a change da moves x by the v with v = ∂g/∂x·v + ∂g/∂a·da. That is a fixed point too.
"""
