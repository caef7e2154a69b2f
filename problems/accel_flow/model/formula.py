"""Formulas in x, y and z. They are parsed into a tree of known operations, never run as code."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.toolkit import Array, suggestion
from accel_flow.meshes.mesh import show_point

MAX_LENGTH, MAX_NESTING = 1000, 100

_CONSTANTS = {"pi": math.pi, "e": math.e}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh, "sinh": np.sinh, "cosh": np.cosh,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "hypot": np.hypot, "min": np.minimum, "max": np.maximum, "sign": np.sign,
}  # fmt: skip
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip

_Node = Callable[[Array], Any]


def parse(text: str, shown: str) -> ast.expr:
    """Return the tree of a formula or a condition. `shown` names it in messages."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{shown} is longer than {MAX_LENGTH} characters")
    source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
    source = re.sub(r"(?<![<>=!])=(?!=)", "==", source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # A "#" would silently cut the formula short.
            tree = ast.parse(source.replace("#", "?"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if "nested" not in str(error) and isinstance(error, SyntaxError | ValueError):
            hint = "write decimals with a point" if "," in text else "write products with *"
            raise ValueError(f"cannot read {shown}; {hint}, and close every (") from None
    else:
        level: list[ast.AST] = [tree]
        for _ in range(MAX_NESTING + 1):
            below = (child for node in level for child in ast.iter_child_nodes(node))
            level = [child for child in below if isinstance(child, ast.expr)]
        if not level:
            return tree
    raise ValueError(f"{shown} is nested more than {MAX_NESTING} deep")


class Formula:
    """A parsed formula. Call it on coordinates of shape (dim, n)."""

    def __init__(self, text: str) -> None:
        self._shown = f'the formula "{text if len(text) <= 60 else text[:57] + "..."}"'
        self._root = self._compile(parse(text, self._shown))

    def __call__(self, coordinates: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.zeros(coordinates.shape[1]) + self._root(coordinates)
        if not np.isfinite(values).all():
            place = show_point(coordinates[:, np.argmin(np.isfinite(values))])
            raise ValueError(f"{self._shown} has no finite value at {place}")
        return np.asarray(values)

    def _compile(self, node: ast.expr) -> _Node:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                number = float(value) if value < 1e308 else math.inf
                return lambda _: number
            case ast.Name(id=name):
                return self._variable(name)
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                function = self._function(name, len(operands))
            case ast.Tuple():
                raise ValueError(f"{self._shown} has a decimal comma; write decimals with a point")
            case _:
                raise ValueError(
                    f"{self._shown} may hold only numbers, x, y, z, pi, e, + - * / ^ "
                    f"and the functions {', '.join(_FUNCTIONS)}"
                )
        parts = [self._compile(operand) for operand in operands]
        return lambda coordinates: function(*(part(coordinates) for part in parts))

    def _variable(self, name: str) -> _Node:
        if name in _CONSTANTS:
            return lambda _: _CONSTANTS[name]
        if name not in ("x", "y", "z"):
            known = suggestion(name, ["x", "y", "z", *_CONSTANTS])
            raise ValueError(f'{self._shown} has the unknown name "{name}"; {known}')

        def coordinate(coordinates: Array) -> Any:
            if "xyz".index(name) >= len(coordinates):
                raise ValueError(f"{self._shown} uses z, but the mesh is two-dimensional")
            return coordinates["xyz".index(name)]

        return coordinate

    def _function(self, name: str, count: int) -> np.ufunc:
        if name not in _FUNCTIONS:
            known = suggestion(name, _FUNCTIONS)
            raise ValueError(f'{self._shown} has the unknown function "{name}"; {known}')
        if count != (wanted := _FUNCTIONS[name].nin):
            raise ValueError(
                f"in {self._shown}, {name} takes {wanted} argument(s), not {count}; "
                "is there a decimal comma?"
            )
        return _FUNCTIONS[name]
