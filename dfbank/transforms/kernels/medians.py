"""The sliding median.

A median is found without sorting, by counting how many values lie under a guess. The first guess
is the last window's median. Floats are compared by their bits as integers, which vectorises.
"""

from functools import partial

import numpy as np
from numba import prange

from dfbank.transforms.kernels.compiling import Threaded, compiled

Array = np.ndarray

# A window is read in whole multiples of this, so its keys need that many more after them.
LANES = 64
HIGHEST = np.int32(2**31 - 1)
# About what a key changes by when a value is trebled, which passes half of a window's values.
KEY_RANGE = 3 * 2**23


@partial(compiled, inline="always")
def _probe(window: Array, size: int, guess: int) -> tuple[int, int, int]:
    """How many of the first ``size`` keys are at most ``guess``, and the nearest on either side.

    The rest of the window repeats its first key. Distances upwards from the guess wrap around, so
    the least leads to the nearest key above it, and the greatest to the nearest below.
    """
    count, least, most, limit = np.int32(0), np.uint32(2**32 - 1), np.uint32(0), np.int32(guess)
    for n in range(len(window)):
        distance = np.uint32(window[n] - limit - 1)
        count = np.int32(count + np.int32(window[n] <= limit))
        least, most = min(least, distance), max(most, distance)
    repeats = (len(window) - size) * (window[0] <= limit)
    return count - repeats, np.int32(guess + 1 + most), np.int32(guess + 1 + least)  # type: ignore[return-value]


@partial(compiled, inline="always")
def _median(window: Array, half: int, guess: int) -> int:
    size, low, high = 2 * half + 1, -(2**31), 2**31 - 1
    under_low, up_to_high, stride, tries = 0, size, KEY_RANGE // size, 0
    while low < high:
        guess = min(max(guess, low), high - 1)
        count, below, above = _probe(window, size, guess)
        if count == half or count == half + 1:
            return above if count == half else below
        if count > half:
            high, up_to_high = below, count
        else:
            low, under_low = above, count
        tries += 1
        if not under_low or up_to_high == size:  # one side is still open
            guess = (high if count > half else low) + int((half + 0.5 - count) * stride)
            stride = min(2 * stride, 2**32)
        elif tries > 6 and tries % 2:  # whatever the values, the bracket halves
            guess = (low + high) // 2
        else:
            guess = low + int((high - low) * ((half - under_low) / (up_to_high - under_low - 1)))
    return low


@compiled
def sliding_keys(keys: Array, half: int, step: int, out: Array) -> None:
    """The median key of each window."""
    size = 2 * half + 1
    guess, window = np.int64(keys[half]), np.empty(size + -size % LANES, np.int32)
    for n in range(len(out)):
        start, first = np.uint64(n * step), keys[n * step]
        for k in range(len(window)):
            key = keys[start + np.uint64(k)]
            window[k] = key if np.int32(k) < np.int32(size) else first
        out[n] = guess = _median(window, half, guess)


@compiled
def _places_in_one(bits: Array, half: int, step: int, out: Array) -> None:
    keys, medians = np.zeros(len(bits) + LANES, np.int32), np.empty(len(out), np.int32)
    for n in range(len(bits)):  # negative floats' bits are in reverse order
        keys[n] = bits[n] ^ HIGHEST if bits[n] < 0 else bits[n]
    sliding_keys(keys, half, step, medians)
    size = 2 * half + 1
    for n in range(len(out)):
        start, median, count, first = np.uint64(n * step), medians[n], np.int32(0), HIGHEST
        for k in range(size + -size % LANES):
            is_median = (keys[start + np.uint64(k)] == median) & (np.int32(k) < np.int32(size))
            count = np.int32(count + np.int32(is_median))
            first = min(first, np.int32(k) if is_median else HIGHEST)
        out[n] = n * step + first if count == 1 else ~(n * step + first)


@Threaded
def median_places(bits: Array, half: int, step: int, out: Array) -> None:
    """For the bits of ``(rows, time)`` floats, the index of each whole window's median.

    Where several samples have that value, it is the complement of the first one's index.
    """
    for row in prange(len(bits)):
        _places_in_one(bits[row], half, step, out[row])
