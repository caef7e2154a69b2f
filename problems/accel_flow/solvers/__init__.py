"""The maps whose fixed point is the flow, their starts, and their linear solves."""
