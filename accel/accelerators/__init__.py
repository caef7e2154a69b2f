"""One module for each published method, and the default strategy in `auto`."""
