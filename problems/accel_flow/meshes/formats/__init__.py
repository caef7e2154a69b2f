"""Readers of mesh files. Each gives `Contents`, or a ValueError that ends "cannot read FILE: …"."""
