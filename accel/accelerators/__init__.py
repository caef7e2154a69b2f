"""The bundled strategies and their parts."""
