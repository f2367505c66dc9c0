"""A wavelet layer's analysis, noise estimate, gains and synthesis, in one pass over each signal.

Its bands then never leave the cache.
"""

import numpy as np
from numba import prange

from dfbank.transforms.kernels.compiling import Threaded, compiled
from dfbank.transforms.kernels.filters import filter_pair, join_one
from dfbank.transforms.kernels.medians import HIGHEST, LANES, sliding_keys

Array = np.ndarray

HARD, SOFT, HYBRID, WIENER = range(4)
# The only number of samples, other than 1, for which a weight may stand.
WEIGHT_HOP = 8


@compiled
def _noise(band: Array, half: int, step: int, keys: Array, out: Array) -> None:
    """``sliding_median`` of the magnitudes. ``out`` is whole steps long, and ``LANES`` more."""
    length, bits, inner = len(band), band.view(np.int32), keys[half:]
    for n in range(length):
        inner[n] = bits[n] & HIGHEST
    for start, stop in ((-half, 0), (length, len(keys) - half)):
        for n in range(start, stop):
            place = n if 0 <= n < 2 * length else n % (2 * length)
            keys[half + n] = inner[min(place, 2 * length - 1 - place)]
    medians = np.empty(-(-length // step) + 1, np.float32)
    sliding_keys(keys, half, step, medians.view(np.int32))
    ramp = np.arange(step + -step % LANES).astype(np.float32) / np.float32(step)
    for n in range(len(medians) - 1):
        first, rise, at = medians[n], medians[n + 1] - medians[n], np.uint64(n * step)
        for k in range(len(ramp)):  # past its step, into what the next one overwrites
            out[at + np.uint64(k)] = first + rise * ramp[k]


@compiled
def _scale(x: Array, weights: Array, hop: int, factor: np.float32) -> None:
    """Multiply by one weight, one for each sample, or straight lines between one for each hop."""
    if len(weights) == 1:
        weight = weights[0] * factor
        for n in range(len(x) if weight != 1 else 0):
            x[n] *= weight
    elif hop == 1:
        for n in range(len(x)):
            x[n] *= weights[n] * factor
    else:
        lead_in, inner = WEIGHT_HOP // 2, x[WEIGHT_HOP // 2 :]
        whole = min(len(inner) // WEIGHT_HOP, len(weights) - 1)
        for n in range(whole):
            first, rise = weights[n] * factor, (weights[n + 1] - weights[n]) * factor
            for k in range(WEIGHT_HOP):
                inner[n * WEIGHT_HOP + k] *= first + rise * np.float32((k + 0.5) / WEIGHT_HOP)
        x[:lead_in] *= weights[0] * factor
        for n in range(whole * WEIGHT_HOP, len(inner)):
            rise = weights[min(whole + 1, len(weights) - 1)] - weights[whole]
            inner[n] *= (weights[whole] + rise * (n % WEIGHT_HOP + 0.5) / WEIGHT_HOP) * factor


@compiled
def _apply(x: Array, pilot: Array, noise: Array, rule: int, floor: np.float32) -> None:
    """``shrink`` or ``wiener_gain`` of ``dfbank.functional``, in place."""
    zero, one = np.float32(0), np.float32(1)
    if rule == HARD:
        for n in range(len(x)):
            x[n] *= one if abs(x[n]) > noise[n] else zero
    elif rule == SOFT:
        for n in range(len(x)):
            x[n] = np.copysign(max(abs(x[n]) - noise[n], zero), x[n])
    elif rule == HYBRID:
        for n in range(len(x)):
            x[n] *= max(one - noise[n] * noise[n] / max(x[n] * x[n], floor), zero)
    else:
        for n in range(len(x)):
            power = noise[n] * noise[n]
            x[n] *= one - power / max(pilot[n] * pilot[n] + power, floor)


@compiled
def _filter_one(
    x: Array, pilot: Array, filters: Array, weights: Array, mask: Array, sizes: Array,
    constants: Array, out: Array,
) -> None:  # fmt: skip
    (rule, half, step, hop, first), (per_median, floor) = sizes, constants
    levels, length = filters.shape[1], len(x)
    bands, spare = np.empty((levels + 1, length), np.float32), np.empty((3, length), np.float32)
    noise = np.empty(length + -length % step + LANES, np.float32)
    keys = np.empty(len(noise) + 2 * half + 1, np.int32)
    for level in range(levels):
        band, pair, spacing = levels - level, filters[0, level], 1 << level
        low, detail = bands[0] if band % 2 else out, bands[band]
        filter_pair(x, pair, first, spacing, low, detail)
        if rule == WIENER:
            filter_pair(pilot, pair, first, spacing, spare[level % 2], spare[2])
        x, pilot = low, spare[level % 2]
        _noise(detail, half, step, keys, noise)
        _scale(noise[:length], weights[band - 1], hop, per_median)
        _apply(detail, spare[2], noise, rule, floor)
        _scale(detail, mask[band], hop, np.float32(1))
    _scale(bands[0], mask[0], hop, np.float32(1))
    join_one(bands, filters[1], first - 1, 1, spare[2], out)


@Threaded
def wavelet_filter(
    x: Array, pilot: Array, filters: Array, weights: Array, mask: Array, sizes: Array,
    constants: Array, out: Array,
) -> None:  # fmt: skip
    """Weigh each detail band of ``(rows, time)`` against its own noise.

    Args:
        pilot: the same shape. Only the Wiener rule reads it.
        filters: ``(2, levels, 2, taps)``, for the analysis and for the synthesis.
        weights, mask: ``(rows, bands, steps)`` factors for the details' noise and for all bands.
        sizes: the rule, the median's half window and its step, the factors' hop, and half the taps.
        constants: the noise level for a median of 1, and the least power to divide by.
    """
    for row in prange(len(x)):
        _filter_one(
            x[row], pilot[row], filters, weights[row], mask[row], sizes, constants, out[row]
        )
