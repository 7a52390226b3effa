"""Brightness and two colour differences, which are far less alike than red, green and blue."""

import numpy as np

OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


def to_opponent(planes: np.ndarray) -> np.ndarray:
    """A rotation, so white noise stays as it is. Grey passes through."""
    return np.tensordot(OPPONENT, planes, 1) if len(planes) == 3 else planes


def from_opponent(planes: np.ndarray) -> np.ndarray:
    return np.tensordot(OPPONENT.T, planes, 1) if len(planes) == 3 else planes
