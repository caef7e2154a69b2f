"""Meshes as plain arrays: their surfaces, and how they are read and made."""
