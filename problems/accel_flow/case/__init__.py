"""Reading users' descriptions of a flow: case files, and rheometers' data."""
