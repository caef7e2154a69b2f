"""Numbers in sentences."""


def counted(number: int, noun: str) -> str:
    """Return a text such as "1 evaluation"."""
    return f"{number} {noun}{'s' * (number != 1)}"
