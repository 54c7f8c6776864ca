"""The table of functions of one number. Constants, operators, conditions, statistics and circuits all use it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class NumberFunction(NamedTuple):
    """A function of one number: its value on arrays, its derivative, and what is known of its values."""

    of_arrays: np.ufunc
    slope: Callable[[np.float64], float]
    # 1 if it only rises, −1 if it only falls. Otherwise its values lie within `limits`.
    direction: int = 0
    limits: tuple[float, float] = (-math.inf, math.inf)
    takes_angle: bool = False
    gives_angle: bool = False
    # For a function whose values are whole numbers: the same on one number, without a limit to its digits.
    rounding: Callable[[float], int] | None = None


NUMBER_FUNCTIONS = {
    "sin": NumberFunction(np.sin, np.cos, limits=(-1, 1), takes_angle=True),
    "cos": NumberFunction(np.cos, lambda x: -np.sin(x), limits=(-1, 1), takes_angle=True),
    "tan": NumberFunction(np.tan, lambda x: 1 / np.cos(x) ** 2, takes_angle=True),
    "asin": NumberFunction(np.arcsin, lambda x: 1 / np.sqrt(1 - x * x), 1, gives_angle=True),
    "acos": NumberFunction(np.arccos, lambda x: -1 / np.sqrt(1 - x * x), -1, gives_angle=True),
    "atan": NumberFunction(np.arctan, lambda x: 1 / (1 + x * x), 1, gives_angle=True),
    "sinh": NumberFunction(np.sinh, np.cosh, 1),
    "cosh": NumberFunction(np.cosh, np.sinh),
    "tanh": NumberFunction(np.tanh, lambda x: 1 / np.cosh(x) ** 2, 1),
    "sqrt": NumberFunction(np.sqrt, lambda x: 0.5 / np.sqrt(x), 1),
    "exp": NumberFunction(np.exp, np.exp, 1),
    "log": NumberFunction(np.log, lambda x: 1 / x, 1),
    "abs": NumberFunction(np.abs, lambda x: np.copysign(1.0, x)),
    "floor": NumberFunction(np.floor, lambda x: 0.0, 1, rounding=math.floor),
    "whole": NumberFunction(np.rint, lambda x: 0.0, 1, rounding=round),
}
# These take real numbers and give one.
NUMERIC_FUNCTIONS = (*NUMBER_FUNCTIONS, "min", "max")
