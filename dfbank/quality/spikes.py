"""Find spikes that an enhancer keeps as a pacemaker's, but that no pacemaker can have made."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.rates import FS
from dfbank.transforms.framing import blocks, mirror, per_sample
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


def impossible_spikes(ecg: Tensor, is_qrs: Tensor, sizes: Tensor) -> Tensor:
    """The ``(signals, tenths)`` in which spikes come too fast, or one is huge and alone.

    ``ecg`` and ``is_qrs`` are ``(signals, time)``, and ``sizes`` the usual QRS in each tenth.
    """
    wide = mirror(ecg, HALF_WIDTH, HALF_WIDTH)
    before, after = ecg - wide[:, : -2 * HALF_WIDTH], ecg - wide[:, 2 * HALF_WIDTH :]
    height = torch.minimum(before.abs(), after.abs()) * (before * after > 0)
    height = height / per_sample(sizes, TENTH, ecg.shape[-1])
    # A third of a tenth parts spikes that come up to 30 times a second.
    thirds, away = (blocks(x, TENTH // 3).amax(-1) for x in (height, height * ~is_qrs))
    is_spike = away > SMALLEST
    is_new = is_spike & ((away >= away.roll(1, -1)) & (away > away.roll(-1, -1)))
    counts = blocks(is_new.to(ecg.dtype), 3).sum(-1)
    is_train = sliding_max(10 * moving_average(counts, 10, 9), 11, 11) > MOST_PER_SECOND
    tallest = blocks(thirds, 3).amax(-1)
    tall = F.pad((tallest > LARGEST_ALONE / 4).to(ecg.dtype), (ALONE, ALONE))
    others = window_sums(tall, 2 * ALONE + 1) - window_sums(tall, 3)[:, ALONE - 1 : 1 - ALONE]
    return is_train | ((tallest > LARGEST_ALONE) & (others == 0))


def lost_samples(given: Tensor, fs: float) -> Tensor:
    """Which of ``(signals, time)`` are exactly zero, and far from the others around them.

    Many recorders write a lost sample as zero, which on an offset makes a spike.
    """
    size, is_zero = round(fs), given == 0
    is_other = given.isfinite() & ~is_zero
    high, low = (
        sliding_max(blocks(x.where(is_other, -torch.inf), size).amax(-1), 1, 1)
        for x in (given, -given)
    )
    beyond = torch.maximum(-high, -low)  # how far zero lies outside their range
    return is_zero & per_sample(beyond > LOST_BEYOND * (high + low).relu(), size, given.shape[-1])
