"""Pictures of a flow, its boundaries and its fluids. They load Matplotlib, so import them late."""
