"""What a method did to a lead, measured from its input and output, a chunk at a time."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dfbank.io.lazy import BLOCK, Samples, padded
from dfbank.rates import FS
from dfbank.runtime.chunks import plan_chunks
from dfbank.runtime.gaps import bridge_gaps
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.highpass import highpass
from dfbank.transforms.resample import rate_ratio, resample
from dfbank.transforms.sliding import sliding_mean
from dfbank.transforms.swt import Octaves

FINEST_STEP_S = 0.1
GAIN_RANGE_DB = (-30, 10)
# Band 0 is split into octaves, and the bands above it are pooled into about half octaves.
OCTAVES = 5
WANDER_HZ = 2.0
GROUPS = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32)
# A cell with less than this share of a usual column's power holds only rounding errors.
SILENT_SHARE = 1e-8


class Gains(NamedTuple):
    """``(bands, columns)`` output over input in dB, NaN where samples are missing.

    Band k lies between ``edges_hz[k]`` and the next; the lowest also holds all that is slower.
    """

    db: np.ndarray
    edges_hz: np.ndarray
    step_s: float


def band_gains(before: Samples, after: Samples, fs: float, most_columns: int = 4000) -> Gains:
    """The gain that a method had in effect, whatever it is made of. Offsets are left out.

    >>> x = np.random.default_rng(0).standard_normal(720)
    >>> gains = band_gains(x, x / 10, 360)
    >>> gains.db.shape, gains.db.mean().round(1).item()
    ((14, 20), -20.0)
    """
    bank, ratio = FilterBank(hop=16), rate_ratio(fs, FS)
    step_s = max(FINEST_STEP_S, len(before) / fs / most_columns)
    columns = max(round(len(before) / fs / step_s), 1)
    powers = torch.zeros(2, OCTAVES + len(GROUPS) - 1, columns, dtype=torch.float64)
    for chunk in plan_chunks(len(before), ratio):
        span = slice(chunk.start, chunk.stop)
        pair = torch.from_numpy(np.stack([before[span], after[span]])).double()
        signals = bridge_gaps(pair)
        signals = signals - signals.mean(-1, keepdim=True)
        scale = signals.abs().amax().clamp(min=1e-100)
        signals = resample((signals / scale).float(), ratio)
        sample = bank.centres(signals.shape[-1]) * ratio.denominator // ratio.numerator
        is_own = (sample >= chunk.first - chunk.start) & (sample < chunk.last - chunk.start)
        is_own &= pair[:, sample.clamp(0, pair.shape[-1] - 1)].isfinite().all(0)
        column = (
            ((sample[is_own].double() + chunk.start) / fs / step_s).long().clamp(max=columns - 1)
        )
        powers.index_add_(-1, column, _powers(bank, signals)[..., is_own].double() * scale**2)
    given, kept = powers.numpy()
    is_known = given.any(0) | kept.any(0)
    floor = SILENT_SHARE * np.median(given.sum(0)[is_known]) if is_known.any() else 0
    db = 10 * np.log10((kept + floor + 1e-200) / (given + floor + 1e-200))
    edges = FS / 2 / bank.bands * np.array([*0.5 ** np.arange(OCTAVES, 0, -1), *GROUPS])
    bands = int((edges[:-1] < 0.49 * fs).sum())
    edges = np.minimum(edges[: bands + 1], fs / 2)
    return Gains(np.where(is_known, db, np.nan)[:bands], edges, step_s)


def _powers(bank: FilterBank, signals: Tensor) -> Tensor:
    """``(signals, bands, frames)``, each band smoothed over about a cycle."""
    parts = Octaves("db4", OCTAVES)(bank(signals)[:, 0])
    # A little of a large wander would leak past band 0, and look like fast noise.
    fast = bank(highpass(signals, WANDER_HZ / FS)).square()
    # The bank is twice oversampled, so the finest part is only the skirt of band 0.
    slow = [*parts[:, :-2].unbind(1), parts[:, -2:].sum(1)]
    rows = [sliding_mean(part.square(), 2 ** (OCTAVES - k)) for k, part in enumerate(slow)]
    rows += [sliding_mean(fast[:, a:b].sum(1), 1) for a, b in pairwise(GROUPS)]
    return torch.stack(rows, 1)


def most_changed(before: Samples, after: Samples, size: int) -> slice:
    """The ``size`` samples from which most was removed, an offset aside.

    >>> most_changed(np.array([5.0, 5, 1, -1, 0]), np.zeros(5), 2)
    slice(2, 4, None)
    """
    block, energies = size * (BLOCK // size + 1), []
    for start in range(0, len(before), block):
        stop = start + min(block, size * math.ceil((len(before) - start) / size))
        removed = np.ma.masked_invalid(padded(before, start, stop) - padded(after, start, stop))
        rows = removed.reshape(-1, size)
        energies.append((rows.var(-1) * rows.count(-1)).filled(-1))
    first = max(min(size * int(np.concatenate(energies).argmax()), len(before) - size), 0)
    return slice(first, min(first + size, len(before)))
