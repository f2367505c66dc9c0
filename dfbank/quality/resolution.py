"""How tall a wave could be and still have been removed or drawn, whatever the method.

A wave that a method halves, or invents, must be in the difference between its input and its output.
So that difference bounds it, and no model has to be asked or believed.
"""

import math

import torch
from torch import Tensor

from dfbank.transforms.framing import blocks, mirror, per_sample
from dfbank.transforms.sliding import sliding_max, window_sums

# Twice over, moving means of these lengths pass about 40 Hz and about 2 Hz at half their size.
FAST_S, SLOW_S = 0.011, 0.22
# Half of a wave is removed, and the band-pass leaves two thirds of that.
FACTOR = 3.0
# The largest sample is looked for in blocks, within a quarter of a second either side.
BLOCK_S, BLOCKS_AWAY = 0.05, 5
# No sample's resolution depends on any further away than this.
REACH_S = 0.6
SAMPLES_AT_ONCE = 2**20


@torch.no_grad()
def resolution(noisy: Tensor, clean: Tensor, fs: float) -> Tensor:
    """Three times the largest removed sample, at 2 to 40 Hz, within a quarter of a second.

    Both are ``(..., time)``, and so is the result, which is NaN where either is not finite.

    >>> wave = torch.cat([torch.zeros(360), torch.hann_window(36), torch.zeros(360)])
    >>> limit = resolution(wave, wave / 2, 360)
    >>> bool(limit[378] > wave.max()), float(limit[0])
    (True, 0.0)
    """
    if clean.numel() <= SAMPLES_AT_ONCE:
        return _of_removed(noisy.to(clean) - clean, fs).to(clean.dtype)
    length, result = noisy.shape[-1], torch.empty_like(clean, memory_format=torch.contiguous_format)
    count = max(SAMPLES_AT_ONCE // length, 1)
    rows = (each.reshape(-1, length).split(count) for each in (noisy, clean, result))
    for before, after, limits in zip(*rows, strict=True):
        for start in range(0, length, SAMPLES_AT_ONCE):
            span = context(start, stop := start + SAMPLES_AT_ONCE, fs)
            found = _of_removed(before[:, span].to(after) - after[:, span], fs)
            limits[:, start:stop] = found[:, start - span.start : stop - span.start]
    return result


def context(start: int, stop: int, fs: float) -> slice:
    """The samples that give those from ``start`` to ``stop`` the whole signal's resolution."""
    size, reach = _block(fs), math.ceil(REACH_S * fs)
    return slice(max(start - reach - size, 0) // size * size, stop + reach + size)


def _block(fs: float) -> int:
    return max(round(BLOCK_S * fs), 1)


def _of_removed(removed: Tensor, fs: float) -> Tensor:
    is_known, size = removed.isfinite(), _block(fs)
    values = removed.where(is_known, 0).to(torch.promote_types(removed.dtype, torch.float32))
    pair = torch.stack([values, is_known.to(values.dtype)])
    fast, slow = (_mean_of_known(pair, round(seconds * fs)) for seconds in (FAST_S, SLOW_S))
    largest = blocks((fast - slow).abs().where(is_known, 0), size).amax(-1)
    limits = FACTOR * sliding_max(largest, BLOCKS_AWAY, BLOCKS_AWAY)
    return per_sample(limits, size, removed.shape[-1]).where(is_known, torch.nan)


def _mean_of_known(pair: Tensor, size: int) -> Tensor:
    """A moving mean of ``size``, twice over, of values that are stacked with their weights."""
    size = max(size, 1)
    sums = window_sums(window_sums(mirror(pair, size - 1, size - 1) / size**2, size), size)
    return sums[0] / sums[1]
