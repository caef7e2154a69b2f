"""Solving a flow on one mesh after another, until it is as accurate as was asked."""
