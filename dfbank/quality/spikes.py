"""Find spikes that an enhancer keeps as a pacemaker's, but that no pacemaker can have made."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.rates import FS
from dfbank.transforms.framing import block_counts, blocks, mirror, padded_with, per_sample
from dfbank.transforms.sliding import moving_average, sliding_max, window_sums

TENTH = round(FS) // 10
# In samples at 360 Hz: a spike stands out of the samples this far either side.
HALF_WIDTH = 4
# Against the usual QRS. A lone spike counts from the second size on.
SMALLEST, LARGEST_ALONE = 0.25, 2.0
# Pacing both chambers at 150 a minute makes five spikes a second, of which some lie in a QRS.
MOST_PER_SECOND = 5.0
# In tenths of a second: a pacemaker that is at work fires again within this time.
ALONE = 30
# A lost sample lies at least this many times the surrounding range outside that range.
LOST_BEYOND = 0.25


def impossible_spikes(
    signal: Tensor, ecg: Tensor, is_qrs: Tensor, sizes: Tensor, lengths: Tensor | None = None
) -> Tensor:
    """The ``(signals, tenths)`` with a spike that is part of too fast a train, or huge and alone.

    The spike is in the estimate ``ecg``. Its train is counted in the input ``signal``, as the
    others may have been removed. Those two and ``is_qrs`` are ``(signals, time)``, and ``sizes``
    is the usual QRS in each tenth.
    """
    tenths, count = block_counts(lengths, TENTH), block_counts(lengths, TENTH // 3)
    given, kept = (
        _heights(x, lengths) / per_sample(sizes, TENTH, x.shape[-1]) for x in (signal, ecg)
    )
    tallest, outside_qrs = (blocks(x, TENTH, lengths).amax(-1) for x in (kept, kept * ~is_qrs))
    # Bins of 33 ms separate spikes that come up to 30 times a second.
    thirds = blocks(given * ~is_qrs, TENTH // 3, lengths).amax(-1)
    least = (sliding_max(outside_qrs, 20, 20, tenths) / 2).clamp(min=SMALLEST)
    around = F.pad(padded_with(0, thirds, count), (1, 1))
    is_spike = (thirds >= around[:, :-2]) & (thirds > around[:, 2:])
    is_spike &= thirds > per_sample(least, 3, thirds.shape[-1])
    rates = 10 * moving_average(blocks(is_spike.to(ecg.dtype), 3, count).sum(-1), 10, 9, tenths)
    is_train = (sliding_max(rates, 10, 10, tenths) > MOST_PER_SECOND) & (outside_qrs > SMALLEST)
    is_tall = padded_with(False, tallest > LARGEST_ALONE / 4, tenths)
    tall = F.pad(is_tall.to(ecg.dtype), (ALONE, ALONE))
    others = window_sums(tall, 2 * ALONE + 1) - window_sums(tall, 3)[:, ALONE - 1 : 1 - ALONE]
    return is_train | ((tallest > LARGEST_ALONE) & (others == 0))


def _heights(x: Tensor, lengths: Tensor | None) -> Tensor:
    """How far each sample stands out, in one direction, of those ``HALF_WIDTH`` either side."""
    wide = mirror(x, HALF_WIDTH, HALF_WIDTH, lengths)
    before, after = x - wide[:, : -2 * HALF_WIDTH], x - wide[:, 2 * HALF_WIDTH :]
    return torch.minimum(before.abs(), after.abs()) * (before * after > 0)


def lost_samples(given: Tensor, fs: float, lengths: Tensor | None = None) -> Tensor:
    """Which of ``(signals, time)`` are exactly zero, and far from the others around them.

    Many recorders write a lost sample as zero, which on an offset makes a spike.
    """
    size, is_zero = round(fs), given == 0
    is_other = given.isfinite() & ~is_zero
    high, low = (
        sliding_max(
            blocks(x.where(is_other, -torch.inf), size, lengths).amax(-1),
            1,
            1,
            block_counts(lengths, size),
        )
        for x in (given, -given)
    )
    beyond = torch.maximum(-high, -low)  # how far zero lies outside their range
    return is_zero & per_sample(beyond > LOST_BEYOND * (high + low).relu(), size, given.shape[-1])
