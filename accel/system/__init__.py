"""Services of the machine and small helpers, which know nothing of fixed points."""
