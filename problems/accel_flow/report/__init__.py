"""A flow in words, for the summary and the page."""
