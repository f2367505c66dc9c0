"""The enhancers' 0.5 Hz high-pass, in a form that is cheap at any length and goes into ONNX."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.rates import FS
from dfbank.transforms.framing import mirror
from dfbank.transforms.highpass import wander_gains
from dfbank.transforms.precision import Constant, exact_matmul

# The wander is worked out once every STEP samples, from HALF of those steps either side.
STEP = 20
HALF = 126


class WanderFilter(nn.Module):
    """Takes the wander out of ``(signals, time)`` at 360 Hz, with mirrored ends.

    It is the zero-phase Butterworth high-pass of order 4, within 2% of the input's size.

    >>> float(WanderFilter()(torch.ones(1, 500)).abs().max()) < 1e-5
    True
    """

    def __init__(self) -> None:
        super().__init__()
        taps = np.fft.irfft(1 - wander_gains(16 * HALF, FS / STEP))
        taps = np.roll(taps, HALF)[: 2 * HALF + 1]
        self.taps = Constant(taps / taps.sum())

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        return x - smoothed(x, self.taps(x), lengths)


def smoothed(x: Tensor, taps: Tensor, lengths: Tensor | None = None) -> Tensor:
    """``(signals, time)`` through an odd number of taps that lie ``STEP`` samples apart.

    They act on the means of that many samples, and straight lines join the results.
    """
    margin = (len(taps) // 2 + 1) * STEP + STEP // 2
    means = F.avg_pool1d(mirror(x, margin, margin + STEP, lengths)[:, None], STEP)[:, 0, 1:]
    knots = exact_matmul(means.unfold(-1, len(taps), 1), taps[:, None])
    share = (torch.arange(STEP, dtype=x.dtype, device=x.device) + 0.5) / STEP
    return (knots[:, :-1] + (knots[:, 1:] - knots[:, :-1]) * share).flatten(1)[:, : x.shape[-1]]
