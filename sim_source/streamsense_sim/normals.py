"""Where the simulator gets its Gaussian numbers: from NumPy, or the very same ones from a faster kernel."""

import sys
from typing import Protocol

import numpy as np


class Normals(Protocol):
    """Draws what a new generator's `standard_normal` would, call after call."""

    def draw(self, *shape: int) -> np.ndarray:
        """Give the next values as a new float32 array of that shape."""


class _PlainNormals:
    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator

    def draw(self, *shape: int) -> np.ndarray:
        return self._generator.standard_normal(shape, np.float32)


def normals_of(generator: np.random.Generator) -> Normals:
    """Give a new generator's Gaussian numbers. The kernel serves only if Numba, a slow import, is already loaded."""
    if "numba" not in sys.modules:
        return _PlainNormals(generator)
    from streamsense_sim.ziggurat import ZigguratNormals

    return ZigguratNormals(generator)
