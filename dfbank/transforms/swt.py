"""The stationary (undecimated) wavelet transform."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.framing import mirror, wrap
from dfbank.transforms.precision import Constant, as_signal
from dfbank.transforms.wavelets import WaveletFilters, filter_bank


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
        # A biorthogonal wavelet's shorter filters are padded with zeros, which need no pass.
        self.used = [
            None if learnable else np.flatnonzero(abs(taps) > 1e-15).tolist() for taps in bank
        ]

    def forward(self, x: Tensor) -> Tensor:
        return torch.stack(self.split(x), -2)

    def split(self, x: Tensor) -> list[Tensor]:
        """``forward`` as a list of bands, which spares copying them into one tensor."""
        approximation = as_signal(x)
        details = []
        for level, (low, high, _, _) in enumerate(self.filters(approximation)):
            spacing, half = 2**level, len(low) // 2
            extended = wrap(approximation, (half - 1) * spacing, half * spacing)
            approximation = _convolve(extended, low, spacing, self.used[0])
            details.append(_convolve(extended, high, spacing, self.used[1]))
        return [approximation, *reversed(details)]

    def inverse(self, coefficients: Tensor) -> Tensor:
        """The ``(..., time)`` signal that the coefficients describe."""
        if coefficients.ndim < 2 or coefficients.shape[-2] != self.levels + 1:
            raise DfbankError(
                f"expected coefficients of shape (..., {self.levels + 1}, time), "
                f"got {tuple(coefficients.shape)}"
            )
        return self.join(as_signal(coefficients).unbind(-2))

    def join(self, bands: Sequence[Tensor]) -> Tensor:
        """Undo ``split``."""
        x, *details = bands
        filters = self.filters(x) / 2
        for level, detail in zip(reversed(range(self.levels)), details, strict=True):
            _, _, low, high = filters[level]
            spacing, half = 2**level, len(low) // 2
            margins = half * spacing, (half - 1) * spacing
            x = _convolve(wrap(x, *margins), low, spacing, self.used[2])
            x = _convolve(wrap(detail, *margins), high, spacing, self.used[3], x)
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

    def forward(self, x: Tensor) -> Tensor:
        x = as_signal(x)
        taps = self.smoother(x)
        parts = []
        for level in range(self.levels):
            margin = len(taps) // 2 * 2**level
            smooth = _convolve(mirror(x, margin, margin), taps, 2**level)
            parts.append(x - smooth)
            x = smooth
        return torch.stack([x, *reversed(parts)], -2)


def _convolve(
    x: Tensor,
    taps: Tensor,
    spacing: int,
    used: list[int] | None = None,
    total: Tensor | None = None,
) -> Tensor:
    """The valid part of a convolution with taps ``spacing`` apart, added into any ``total``.

    Shifted adds, not ``conv1d``, which autocast and TF32 would both round.
    """
    last, each = len(taps) - 1, taps.unbind()
    length = x.shape[-1] - last * spacing
    for index in used or range(len(taps)):
        shifted = x.narrow(-1, (last - index) * spacing, length)
        total = shifted * each[index] if total is None else total.addcmul_(shifted, each[index])
    assert total is not None
    return total
