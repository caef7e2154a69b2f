"""``python -m accel`` is the ``accel`` command."""

from accel.cli import main

if __name__ == "__main__":
    main()
