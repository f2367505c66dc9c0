"""Polyphase resampling on the signal's own device."""

import math
from fractions import Fraction

import numpy as np
import scipy.signal
import torch
from torch import Tensor

from dfbank.transforms.framing import mirror
from dfbank.transforms.precision import as_signal, full_precision

ZERO_CROSSINGS = 32
KAISER_BETA = 10.0
RATE_TOLERANCE = 5e-4
SAMPLES_PER_PRODUCT = 2**22


def rate_ratio(fs: float, target: float) -> Fraction:
    """A simple fraction within 0.05% of ``target / fs``; exact for the usual rates.

    No layer can tell such a difference, and the way back takes the reciprocal, so no sample
    drifts. An exact ratio for a rate such as 511.422 Hz would need a filter of millions of taps.

    >>> rate_ratio(500, 360), rate_ratio(511.422, 360)
    (Fraction(18, 25), Fraction(88, 125))
    """
    exact = Fraction(target / fs)
    limit = 128
    while abs((ratio := exact.limit_denominator(limit)) / exact - 1) > RATE_TOLERANCE:
        limit *= 2
    return ratio


def resample(x: Tensor, ratio: Fraction) -> Tensor:
    """Resample ``(..., time)`` to ``ceil(time * ratio)`` samples, the first at the same instant.

    This is ``scipy.signal.resample_poly`` with a longer filter and mirrored ends.
    """
    x = as_signal(x)
    if ratio == 1:
        return x
    up, down = ratio.as_integer_ratio()
    phases, margin = _phases(up, down)
    length = math.ceil(x.shape[-1] * ratio)
    blocks = math.ceil(length / up)
    # The filter's phases differ slightly in gain, which would turn an offset into a ripple.
    offset = x.mean(-1, keepdim=True)
    extended = mirror(x - offset, margin, blocks * down + margin - x.shape[-1])
    frames = extended.unfold(-1, len(phases), down)
    matrix = torch.from_numpy(phases).to(x.dtype).to(x.device)
    # The frames overlap, so multiplying copies them: take a bounded number at a time.
    most = max(1, SAMPLES_PER_PRODUCT // frames[..., 0, :].numel())
    with full_precision(x):
        output = torch.cat([part.contiguous() @ matrix for part in frames.split(most, -2)], -2)
    return output.flatten(-2)[..., :length] + offset


def _phases(up: int, down: int) -> tuple[np.ndarray, int]:
    """The matrix that turns ``down`` samples and a margin either side into ``up`` samples."""
    half = ZERO_CROSSINGS * max(up, down)
    taps = up * scipy.signal.firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", KAISER_BETA))
    margin = half // up + 1
    lags = np.arange(up) * down - np.arange(-margin, down + margin)[:, None] * up
    return np.where(abs(lags) <= half, taps[np.clip(lags + half, 0, 2 * half)], 0), margin
