"""The stationary wavelet transform's pairs of dilated filters, on periodic signals.

Each signal goes through all levels while it is in the cache. Taps are applied eight at a time,
so that a level reads its input and writes its output once for most wavelets.
"""

from functools import partial

import numpy as np
from numba import prange

from dfbank.transforms.kernels.compiling import Threaded, compiled

GROUP = 8
Array = np.ndarray


@compiled
def _places(places: Array, start: int, first: int, spacing: int, length: int) -> int:
    """Find where each tap of a group reads for the output ``start``, and how far none wraps."""
    count = length - start
    for tap in range(GROUP):
        places[tap] = (start + (first - tap) * spacing) % length
        count = min(count, length - places[tap])
    return count


@compiled
def _filter(x: Array, taps: Array, first: int, spacing: int, out: Array, adds: bool) -> None:
    """``out[n]`` gets the sum of ``taps[k] * x[n + (first - k) * spacing]``."""
    places = np.empty(GROUP, np.int64)
    for group in range(0, len(taps), GROUP):
        t0, t1, t2, t3, t4, t5, t6, t7 = taps[group : group + GROUP]
        start = 0
        while start < len(x):
            count = _places(places, start, first - group, spacing, len(x))
            x0, x1, x2, x3 = x[places[0] :], x[places[1] :], x[places[2] :], x[places[3] :]
            x4, x5, x6, x7 = x[places[4] :], x[places[5] :], x[places[6] :], x[places[7] :]
            y, keeps = out[start:], adds or group > 0
            for n in range(count):
                total = t0 * x0[n] + t1 * x1[n] + t2 * x2[n] + t3 * x3[n]
                total += t4 * x4[n] + t5 * x5[n] + t6 * x6[n] + t7 * x7[n]
                y[n] = y[n] + total if keeps else total
            start += count


@compiled
def filter_pair(x: Array, taps: Array, first: int, spacing: int, low: Array, high: Array) -> None:
    """``_filter`` for two filters, which share what they read."""
    places = np.empty(GROUP, np.int64)
    for group in range(0, taps.shape[1], GROUP):
        l0, l1, l2, l3, l4, l5, l6, l7 = taps[0, group : group + GROUP]
        h0, h1, h2, h3, h4, h5, h6, h7 = taps[1, group : group + GROUP]
        start = 0
        while start < len(x):
            count = _places(places, start, first - group, spacing, len(x))
            x0, x1, x2, x3 = x[places[0] :], x[places[1] :], x[places[2] :], x[places[3] :]
            x4, x5, x6, x7 = x[places[4] :], x[places[5] :], x[places[6] :], x[places[7] :]
            lows, highs = low[start:], high[start:]
            for n in range(count):
                a, b, c, d, e, f, g, h = x0[n], x1[n], x2[n], x3[n], x4[n], x5[n], x6[n], x7[n]
                slow = (l0 * a + l1 * b + l2 * c + l3 * d) + (l4 * e + l5 * f + l6 * g + l7 * h)
                fast = (h0 * a + h1 * b + h2 * c + h3 * d) + (h4 * e + h5 * f + h6 * g + h7 * h)
                lows[n] = lows[n] + slow if group else slow
                highs[n] = highs[n] + fast if group else fast
            start += count


@compiled
def _split_one(x: Array, filters: Array, first: int, spacing: int, bands: Array) -> None:
    levels, spare = len(filters), np.empty_like(x)
    for level in range(levels):
        low = bands[0] if (levels - level) % 2 else spare  # in turns, so that it ends in band 0
        filter_pair(x, filters[level], first, spacing << level, low, bands[levels - level])
        x = low


@compiled
def join_one(
    bands: Array, filters: Array, first: int, spacing: int, spare: Array, out: Array
) -> None:
    levels, low = len(filters), bands[0]
    for level in range(levels - 1, -1, -1):
        finer = spare if level % 2 else out
        _filter(low, filters[level, 0], first, spacing << level, finer, False)
        _filter(bands[levels - level], filters[level, 1], first, spacing << level, finer, True)
        low = finer


@partial(compiled, fastmath={"contract", "reassoc"})
def _dot(a: Array, b: Array) -> float:
    total = np.float32(0)
    for n in range(len(a)):
        total += a[n] * b[n]
    return total  # type: ignore[return-value]


@Threaded
def split(x: Array, filters: Array, first: int, spacing: int, bands: Array) -> None:
    """``(rows, time)`` into ``(rows, levels + 1, time)``, by ``(levels, 2, taps)`` filters."""
    for row in prange(len(x)):
        _split_one(x[row], filters, first, spacing, bands[row])


@Threaded
def join(bands: Array, filters: Array, first: int, spacing: int, x: Array) -> None:
    for row in prange(len(x)):
        join_one(bands[row], filters, first, spacing, np.empty_like(x[row]), x[row])


@Threaded
def correlate(x: Array, bands: Array, first: int, spacing: int, out: Array) -> None:
    """The ``(rows, 2, taps)`` gradient of one level's filters, given that of its two bands."""
    length = x.shape[1]
    for row in prange(len(x)):
        for band in range(2):
            for tap in range(out.shape[2]):
                shift, y = (first - tap) * spacing % length, bands[row, band]
                rest = length - shift
                out[row, band, tap] = _dot(y[:rest], x[row, shift:]) + _dot(
                    y[rest:], x[row, :shift]
                )
