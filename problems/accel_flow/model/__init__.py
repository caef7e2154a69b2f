"""What is to be solved: the flow, its fluid and its boundary conditions."""
