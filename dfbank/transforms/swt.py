"""The stationary (undecimated) wavelet transform."""

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.framing import mirror, wrap
from dfbank.transforms.kernels import operators
from dfbank.transforms.precision import Constant, as_signal
from dfbank.transforms.shifts import convolve
from dfbank.transforms.wavelets import WaveletFilters, filter_bank, reachable_taps


class StationaryWavelet(nn.Module):
    """Transform ``(..., time)`` into ``(..., levels + 1, time)`` coefficients, and back.

    The order and values are those of ``pywt.swt(x, wavelet, levels, trim_approx=True)``: the
    approximation, then details from coarse to fine. As there, the signal is taken as periodic;
    unlike there, it may have any length. To keep its ends apart, extend it by ``reach``.

    Args:
        wavelet: a PyWavelets name, orthogonal or biorthogonal.
        levels: depth of the transform.
        learnable: add lifting steps. ``inverse`` undoes ``forward`` for any parameter values.

    >>> transform, x = StationaryWavelet("db4", 4), torch.randn(2, 101)
    >>> transform(x).shape
    torch.Size([2, 5, 101])
    >>> torch.allclose(transform.inverse(transform(x)), x, atol=1e-5)
    True
    """

    def __init__(self, wavelet: str = "db4", levels: int = 4, learnable: bool = False) -> None:
        super().__init__()
        self.filters = WaveletFilters(wavelet, levels, learnable)
        self.levels = levels
        bank = filter_bank(wavelet)
        # Counts the 8 taps of the lifting steps even when frozen, so both forms pad alike.
        self.reach = (bank.shape[-1] + 8) * 2**levels
        # Shorter filters are padded with zeros, which need no pass.
        self.used = [np.flatnonzero(each).tolist() for each in reachable_taps(bank, learnable)]

    def forward(self, x: Tensor) -> Tensor:
        filters = self.filters(x := as_signal(x))[:, :2]
        if operators.takes(x, filters):
            bands = operators.split(x.reshape(-1, x.shape[-1]), filters)
            return bands.view(*x.shape[:-1], *bands.shape[1:])
        details = []
        for level, (low, high) in enumerate(filters):
            spacing, half = 2**level, len(low) // 2
            extended = wrap(x, (half - 1) * spacing, half * spacing)
            x = convolve(extended, low, spacing, self.used[0])
            details.append(convolve(extended, high, spacing, self.used[1]))
        return torch.stack([x, *reversed(details)], -2)

    def inverse(self, coefficients: Tensor) -> Tensor:
        """The ``(..., time)`` signal that the coefficients describe."""
        if coefficients.ndim < 2 or coefficients.shape[-2] != self.levels + 1:
            raise DfbankError(
                f"expected coefficients of shape (..., {self.levels + 1}, time), "
                f"got {tuple(coefficients.shape)}"
            )
        filters = self.filters(bands := as_signal(coefficients))[:, 2:] / 2
        if operators.takes(bands, filters):
            x = operators.join(bands.reshape(-1, *bands.shape[-2:]), filters)
            return x.view(*bands.shape[:-2], bands.shape[-1])
        x, *details = bands.unbind(-2)
        for level, detail in zip(reversed(range(self.levels)), details, strict=True):
            low, high = filters[level]
            spacing, half = 2**level, len(low) // 2
            margins = half * spacing, (half - 1) * spacing
            x = convolve(wrap(x, *margins), low, spacing, self.used[2])
            x = convolve(wrap(detail, *margins), high, spacing, self.used[3], x)
        return x


class Octaves(nn.Module):
    """Split ``(..., time)`` into ``(..., levels + 1, time)`` zero-phase parts that sum to it.

    This is the multiresolution analysis of the stationary transform (``pywt.mra``), slowest
    part first, with mirrored ends. Analysis and synthesis fold into one filter per level.
    """

    def __init__(self, wavelet: str, levels: int) -> None:
        super().__init__()
        low, _, dual_low, _ = filter_bank(wavelet)
        self.smoother = Constant(np.convolve(low, dual_low) / 2)
        self.levels = levels

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        x = as_signal(x)
        taps = self.smoother(x)
        parts = []
        for level in range(self.levels):
            margin = len(taps) // 2 * 2**level
            smooth = convolve(mirror(x, margin, margin, lengths), taps, 2**level)
            parts.append(x - smooth)
            x = smooth
        return torch.stack([x, *reversed(parts)], -2)
