"""The values of NumPy's `Generator.standard_normal` in float32, bit for bit, in about a third of its time.

It is the same ziggurat (Marsaglia and Tsang, 2000) on the same random bits. NumPy branches on each value's sign, which
no processor can predict; here the sign comes out of a table.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline, kernel

_LAYERS = 256
_TAIL_FROM = 3.6541528853610088  # sigmas; with this, 256 layers of equal area cover the density exactly
_STEPS = 2**23  # across a layer
_SPARE_SHARE = 1 / 32  # of words beyond one for each value; about 2.2% are needed
_SPARE_WORDS = 64


class _Ziggurat(NamedTuple):
    """The layers under exp(-x^2 / 2). Layer 0 is the base, with the tail, and the others widen from the top down.

    step:    float32, (2 * _LAYERS,); each layer's width over _STEPS, and then the same with a minus sign.
    inside:  uint32; the steps up to which a layer lies wholly under the density.
    density: float32; at each layer's outer edge. In place of the base's, it has that at 0.
    """

    step: np.ndarray
    inside: np.ndarray
    density: np.ndarray


def _build_ziggurat() -> _Ziggurat:
    base_height = math.exp(-(_TAIL_FROM**2) / 2)
    area = _TAIL_FROM * base_height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_FROM / math.sqrt(2))
    edges = [_TAIL_FROM]
    while len(edges) < _LAYERS - 1:
        height = math.exp(-(edges[0] ** 2) / 2) + area / edges[0]
        edges.insert(0, math.sqrt(-2 * math.log(height)))
    widths = np.array([area / base_height, *edges])
    covered = np.array([_TAIL_FROM, 0, *edges[:-1]])
    return _Ziggurat(
        step=(np.concatenate([widths, -widths]) / _STEPS).astype(np.float32),
        inside=np.round(covered / widths * _STEPS).astype(np.uint32),
        density=np.exp(-np.square([0, *edges]) / 2).astype(np.float32),
    )


_ZIGGURAT = _build_ziggurat()


class ZigguratNormals:
    """Draws what a new generator's `standard_normal` would, call after call. Nothing else may use that generator."""

    def __init__(self, generator: np.random.Generator) -> None:
        self._bits = generator.bit_generator
        self._words = np.empty(0, np.uint32)  # drawn, and not yet used

    def draw(self, *shape: int) -> np.ndarray:
        """Give the next values as a new float32 array of that shape."""
        values = np.empty(shape, np.float32)
        missing = values.reshape(-1)
        while len(missing):
            wanted = len(missing) + int(_SPARE_SHARE * len(missing)) + _SPARE_WORDS
            self._add_words(max(wanted - len(self._words), 2))
            used, made = _fill(*_ZIGGURAT, self._words, missing)
            self._words = self._words[used:]
            missing = missing[made:]
        return values

    def _add_words(self, count: int) -> None:
        words = self._bits.random_raw(count // 2).view(np.uint32)  # the low half comes first, as in NumPy
        self._words = np.concatenate([self._words, words]) if len(self._words) else words


@kernel
def _fill(
    step: np.ndarray, inside: np.ndarray, density: np.ndarray, words: np.ndarray, values: np.ndarray
) -> tuple[int, int]:
    """Make values until they are full or the words run out. Give how many words were used and values made.

    From its lowest bit up, a word holds 8 bits of layer, the sign, and 23 bits of steps. A word that is used as a
    uniform number holds that in its top 24 bits.
    """
    unit = np.float32(2.0**-24)
    used = 0
    made = 0
    while made < len(values) and used < len(words):
        run = _fill_while_inside(step, inside, words[used:], values[made:])
        used += run
        made += run
        if made == len(values) or used == len(words):
            break
        layer = words[used] & 0xFF
        steps = words[used] >> 9
        value = values[made]
        if layer:  # in the wedge at a layer's edge, where a second word decides
            if used + 2 > len(words):
                break
            share = np.float32(words[used + 1] >> 8) * unit
            height = (density[layer - 1] - density[layer]) * share + density[layer]
            if height < math.exp(-0.5 * value * value):
                made += 1
            used += 2
        else:  # in the tail, where pairs of words are tried until one is accepted
            pair = used + 1
            while True:
                if pair + 2 > len(words):
                    return used, made
                beyond = np.float32(-1 / _TAIL_FROM) * math.log1p(-np.float32(words[pair] >> 8) * unit)
                height = -math.log1p(-np.float32(words[pair + 1] >> 8) * unit)
                pair += 2
                if height + height > beyond * beyond:
                    break
            value = np.float32(_TAIL_FROM) + beyond
            values[made] = -value if steps & 0x100 else value
            made += 1
            used = pair
    return used, made


@inline
def _fill_while_inside(step: np.ndarray, inside: np.ndarray, words: np.ndarray, values: np.ndarray) -> int:
    """Make a value of each word, up to the first that may lie over the density. Give how many came before that."""
    count = min(len(words), len(values))
    for place in range(count):
        word = words[place]
        steps = word >> 9
        values[place] = np.float32(steps) * step[word & 0x1FF]
        if steps >= inside[word & 0xFF]:
            return place
    return count
