"""The registrations of everything bundled, loaded by entry point like any other plugin."""
