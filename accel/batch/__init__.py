"""Many separate fixed-point problems, with one call of g for all that are unfinished."""
