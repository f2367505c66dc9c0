"""A zero-phase Butterworth high-pass whose cut-off can take a gradient."""

import torch
from torch import Tensor


def highpass(x: Tensor, cutoff: Tensor | float, order: int = 4) -> Tensor:
    """Filter ``(..., time)`` as if forwards and backwards, with mirrored ends.

    ``cutoff`` is in cycles per sample, and is where the gain is one half.

    >>> float(highpass(torch.ones(100), 0.01).abs().max()) < 1e-6
    True
    """
    length = x.shape[-1]
    cycles = torch.arange(length + 1, dtype=x.dtype, device=x.device) / (2 * length)
    gain = torch.sigmoid(2 * order * (cycles.clamp(min=1e-20) / cutoff).log())
    spectrum = torch.fft.rfft(torch.cat([x, x.flip(-1)], -1))
    return torch.fft.irfft(spectrum * gain, 2 * length)[..., :length]
