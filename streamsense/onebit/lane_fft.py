"""An FFT whose vector lanes are separate transforms, so that it is the scalar textbook one, with no shuffles.

A point is a vector of real parts and then a vector of imaginary parts. Arrays of points are flat float32, and places
in them count floats. The forward transform leaves its bins in bit-reversed order and the inverse takes them so, which
saves reordering. Both go by radix 4, but for the leaves: the smallest transforms, of 4 or 8 points. Neither scales.

The caller does the first step of each, so that it can make that step's inputs on the way.
"""

from typing import Any

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.simd import SINGLES, load, muladd, splat, store

WIDTH = SINGLES.lanes  # transforms at once
POINT = 2 * WIDTH  # floats
CACHED = 4096 // POINT  # points that stay in the first-level cache

_TURN_FLOATS = 6  # in a row of `make_turns`
_POWERS_OF_FOUR = 0x55555555  # as a mask
_ROOT_HALF = np.float32(0.5**0.5)

Point = tuple[Any, Any]


def reversed_bits(size: int) -> np.ndarray:
    """Give the place of each bin of a transform. It is also the bin at each place."""
    places = np.zeros(1, np.int32)
    while len(places) < size:
        places = np.concatenate([2 * places, 2 * places + 1])
    return places


def make_turns(size: int) -> np.ndarray:
    """Make the twiddles for transforms of up to `size` points, as flat float32.

    Row span / 4 + k holds w^k, w^2k and w^3k, where w = exp(-2 pi i / span).
    """
    turns = np.ones((size // 2, 3), np.complex64)
    quarter = 1
    while quarter < len(turns):
        cycles = np.outer(np.arange(quarter), [1, 2, 3]) / (4 * quarter)
        turns[quarter : 2 * quarter] = np.exp(-2j * np.pi * cycles)
        quarter *= 2
    return turns.view(np.float32).reshape(-1)


@inline
def get(points: np.ndarray, at: int) -> Point:
    return load(points, at), load(points, at + WIDTH)


@inline
def put(points: np.ndarray, at: int, point: Point) -> None:
    real, imaginary = point
    store(points, at, real)
    store(points, at + WIDTH, imaginary)


@inline
def split_four(points: np.ndarray, at: int, step: int, turns: np.ndarray, row: int, inputs: Any) -> None:
    """Do one forward butterfly on four inputs, and put its outputs `step` floats apart. `row` is that of `turns`."""
    zeroth, twice, once, thrice = _forward_leaf(inputs)
    turn = _TURN_FLOATS * row
    put(points, at, zeroth)
    put(points, at + step, _turned(twice, turns, turn + 2))
    put(points, at + 2 * step, _turned(once, turns, turn))
    put(points, at + 3 * step, _turned(thrice, turns, turn + 4))


@inline
def leaf_size(size: int) -> int:
    """Give the points in a leaf of a transform."""
    return 4 if size & _POWERS_OF_FOUR else 8


@inline
def finish_forward(points: np.ndarray, size: int, turns: np.ndarray) -> None:
    """Complete a transform whose first step `split_four` has done. It goes depth first, to stay within the cache."""
    piece = min(size // 4, CACHED)
    leaf = leaf_size(size)
    for start in range(0, size, piece):
        span = size // 4
        while span > leaf:
            if start & (span - 1) == 0:
                _forward_step(points, start * POINT, (start + max(span, piece)) * POINT, span, turns)
            span //= 4
        for at in range(start * POINT, (start + piece) * POINT, leaf * POINT):
            if leaf == 4:
                _put_four(points, at, POINT, _forward_leaf(_get_four(points, at, POINT)))
            else:
                _forward_leaf_of_eight(points, at)


@inline
def inverse_leaf(points: np.ndarray, at: int, bins: Any) -> None:
    """Put the inverse transform of four bins, which are in bit-reversed order, from a place on."""
    _put_four(points, at, POINT, _inverse_leaf(bins))


@inline
def inverse_leaf_of_eight(points: np.ndarray, at: int, bins: Any) -> None:
    """Turn the leaf of four at a place into one of eight, with the next four bins."""
    first, second, third, fourth = _inverse_leaf(bins)
    _merge_pair(points, at, first)
    _merge_pair(points, at + POINT, _exchanged(_eighth_turn(_exchanged(second))))
    _merge_pair(points, at + 2 * POINT, _exchanged(_quarter_turn(_exchanged(third))))
    _merge_pair(points, at + 3 * POINT, _exchanged(_quarter_turn(_eighth_turn(_exchanged(fourth)))))


@inline
def continue_inverse(points: np.ndarray, start: int, stop: int, size: int, turns: np.ndarray) -> None:
    """Do every step of an inverse transform that becomes possible once the leaves from `start` up to `stop` are done.

    Those count points. The leaves must come in order, in pieces of one size, which is a power of two.
    """
    span = 4 * leaf_size(size)
    while span <= size and stop & (span - 1) == 0:
        _inverse_step(points, min(start, stop - span) * POINT, stop * POINT, span, turns)
        span *= 4


@inline
def _forward_step(points: np.ndarray, start: int, stop: int, span: int, turns: np.ndarray) -> None:
    """Split in four every transform of `span` points that lies between two places."""
    quarter = span // 4
    step = quarter * POINT
    for begin in range(start, stop, 4 * step):
        for k in range(quarter):
            at = begin + k * POINT
            split_four(points, at, step, turns, quarter + k, _get_four(points, at, step))


@inline
def _inverse_step(points: np.ndarray, start: int, stop: int, span: int, turns: np.ndarray) -> None:
    """Undo `_forward_step`."""
    quarter = span // 4
    step = quarter * POINT
    for begin in range(start, stop, 4 * step):
        for k in range(quarter):
            at = begin + k * POINT
            turn = _TURN_FLOATS * (quarter + k)
            zeroth, twice, once, thrice = _get_four(points, at, step)
            once = _turned_back(once, turns, turn)
            twice = _turned_back(twice, turns, turn + 2)
            thrice = _turned_back(thrice, turns, turn + 4)
            _put_four(points, at, step, _inverse_leaf((zeroth, twice, once, thrice)))


@inline
def _forward_leaf(inputs: Any) -> Any:
    """Give the transform of four points, in bit-reversed order."""
    first, second, third, fourth = inputs
    zeroth, once, twice, thrice = _four_point_dft(first, second, third, fourth)
    return zeroth, twice, once, thrice


@inline
def _inverse_leaf(bins: Any) -> Any:
    """Undo `_forward_leaf`. An inverse transform is a forward one whose outputs are taken backwards."""
    zeroth, twice, once, thrice = bins
    first, fourth, third, second = _four_point_dft(zeroth, once, twice, thrice)
    return first, second, third, fourth


@inline
def _forward_leaf_of_eight(points: np.ndarray, at: int) -> None:
    """Transform eight points in place. The halves' sums give the even bins, and their differences the odd ones."""
    first = _split_pair(points, at)
    second = _eighth_turn(_split_pair(points, at + POINT))
    third = _quarter_turn(_split_pair(points, at + 2 * POINT))
    fourth = _quarter_turn(_eighth_turn(_split_pair(points, at + 3 * POINT)))
    _put_four(points, at + 4 * POINT, POINT, _forward_leaf((first, second, third, fourth)))
    _put_four(points, at, POINT, _forward_leaf(_get_four(points, at, POINT)))


@inline
def _split_pair(points: np.ndarray, at: int) -> Point:
    """Add to a point the one four places later, and give their difference."""
    total, difference = _sum_and_difference(get(points, at), get(points, at + 4 * POINT))
    put(points, at, total)
    return difference


@inline
def _merge_pair(points: np.ndarray, at: int, other: Point) -> None:
    """Add another to a point, and put their difference four places later."""
    total, difference = _sum_and_difference(get(points, at), other)
    put(points, at, total)
    put(points, at + 4 * POINT, difference)


@inline
def _four_point_dft(first: Point, second: Point, third: Point, fourth: Point) -> Any:
    even_sum, even_difference = _sum_and_difference(first, third)
    odd_sum, odd_difference = _sum_and_difference(second, fourth)
    zeroth, twice = _sum_and_difference(even_sum, odd_sum)
    even_real, even_imaginary = even_difference
    odd_real, odd_imaginary = odd_difference
    once = even_real + odd_imaginary, even_imaginary - odd_real
    thrice = even_real - odd_imaginary, even_imaginary + odd_real
    return zeroth, once, twice, thrice


@inline
def _sum_and_difference(a: Point, b: Point) -> tuple[Point, Point]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _turned(point: Point, turns: np.ndarray, at: int) -> Point:
    """Multiply by a twiddle."""
    real, imaginary = point
    cosine = splat(turns[np.uint64(at)])  # an unsigned index needs no test for being negative
    sine = splat(turns[np.uint64(at + 1)])
    return muladd(real, cosine, _negated(imaginary * sine)), muladd(real, sine, imaginary * cosine)


@inline
def _turned_back(point: Point, turns: np.ndarray, at: int) -> Point:
    """Multiply by a twiddle's conjugate."""
    return _exchanged(_turned(_exchanged(point), turns, at))


@inline
def _quarter_turn(point: Point) -> Point:
    """Multiply by -i."""
    real, imaginary = point
    return imaginary, _negated(real)


@inline
def _eighth_turn(point: Point) -> Point:
    """Multiply by (1 - i) / sqrt(2)."""
    real, imaginary = point
    return (real + imaginary) * _ROOT_HALF, (imaginary - real) * _ROOT_HALF


@inline
def _exchanged(point: Point) -> Point:
    """Exchange the real and the imaginary part. Between two exchanges, a turn goes the other way."""
    real, imaginary = point
    return imaginary, real


@inline
def _negated(vector: Any) -> Any:
    """Subtract from -0.0, which LLVM knows to be a negation, and folds into a neighbouring operation."""
    return splat(np.float32(-0.0)) - vector


@inline
def _get_four(points: np.ndarray, at: int, step: int) -> Any:
    return get(points, at), get(points, at + step), get(points, at + 2 * step), get(points, at + 3 * step)


@inline
def _put_four(points: np.ndarray, at: int, step: int, four: Any) -> None:
    first, second, third, fourth = four
    put(points, at, first)
    put(points, at + step, second)
    put(points, at + 2 * step, third)
    put(points, at + 3 * step, fourth)
