"""Anderson's window of past steps: its least squares, its filters and what it shows of g′."""
