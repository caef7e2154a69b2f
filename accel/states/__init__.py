"""Translation between what users pass as x and the flat float64 vectors used inside.

A state is a tree. Its branches are containers (`branches`), its leaves are arrays of some library
(`leaves`), and a `Layout` lays the leaves end to end.
"""
