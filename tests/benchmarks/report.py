"""Printing results as Markdown, and judging them against their targets."""

import math
import time

MISSED = []


def row(*cells):
    texts = ("–" if c is None else f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells)
    print("|", " | ".join(texts), "|", flush=True)


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def target(what, value, most=math.inf, least=-math.inf):
    met = least <= value <= most
    bound = f"at most {most:g}" if math.isfinite(most) else f"at least {least:g}"
    print(f"\n{what}: {value:.3g} ({bound}: {'met' if met else 'MISSED'})", flush=True)
    if not met:
        MISSED.append(what)


def timed(action):
    began = time.perf_counter()
    value = action()
    return time.perf_counter() - began, value
