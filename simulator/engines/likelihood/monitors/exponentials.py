"""Exponentials of generators, each as a matrix and the logarithm of a factor, so that none can overflow."""

import math

import numpy as np


def doublings(generators: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """exp(2ʲ·generator) for j below `count`. Several generators share each factor."""
    size = float(np.abs(generators).sum(axis=-1).max())
    halvings = max(0, math.ceil(math.log2(size * 128))) if size else 0
    one, small, found, logs, log = np.eye(generators.shape[-1]), generators / 2**halvings, [], [], 0.0
    # While the matrix is near 1, its difference from 1 is squared instead, which keeps the digits of that difference.
    change, matrix, is_near = small / 7, one, True
    for order in range(6, 0, -1):
        change = small @ (one + change) / order
    for step in range(halvings + count):
        matrix = one + change if is_near else matrix
        if step >= halvings:
            found.append(matrix)
            logs.append(log)
        if step + 1 == halvings + count:
            break
        if is_near := is_near and np.abs(change).max() < 0.25:
            change = 2 * change + change @ change
        else:
            top = float(np.abs(matrix := matrix @ matrix).max()) or 1.0
            matrix, log = matrix / top, 2 * log + math.log(top)
    return np.array(found, complex), np.array(logs)
