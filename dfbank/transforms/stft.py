"""The short-time Fourier transform, with the three inversions of Sayeed et al. (1995)."""

from typing import Literal, get_args

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.framing import mirror, overlap_add
from dfbank.transforms.precision import Constant, as_signal
from dfbank.transforms.shifts import in_cached_rows

Inversion = Literal["centre", "sum", "least-squares"]


class STFT(nn.Module):
    """Transform ``(..., time)`` into a complex ``(..., size // 2 + 1, frames)`` spectrum.

    Frame m is centred on sample ``m * hop``, and its phase counts from its own first sample.
    The window is a Hann window without the zeros at its ends; the signal is mirrored.

    Args:
        size: samples in a window.
        hop: samples between frames, at most half of ``size``. The paper's is 1.
        learnable: let the window change. It stays positive, so every inversion undoes
            ``forward`` for any parameter values.

    >>> stft, x = STFT(32, 4), torch.randn(2, 101)
    >>> stft(x).shape
    torch.Size([2, 17, 26])
    >>> torch.allclose(stft.inverse(stft(x), 101, "least-squares"), x, atol=1e-5)
    True
    """

    def __init__(self, size: int = 32, hop: int = 1, learnable: bool = False) -> None:
        super().__init__()
        if not 1 <= hop <= size // 2:
            raise DfbankError(f"the hop must be from 1 to half the window of {size}, not {hop}")
        self.size = size
        self.hop = hop
        self.hann = Constant(np.hanning(size + 2)[1:-1])
        self.shape = nn.Parameter(torch.zeros(size)) if learnable else None

    def window(self, like: Tensor) -> Tensor:
        """The analysis window, in the dtype and on the device of ``like``."""
        window = self.hann(like)
        return window if self.shape is None else window * self.shape.to(like).tanh().exp()

    def frame_count(self, length: int) -> int:
        """How many frames it takes for the last centre to reach the last sample."""
        return (length + self.hop - 2) // self.hop + 1

    def forward(self, x: Tensor) -> Tensor:
        x = as_signal(x)
        span = (self.frame_count(x.shape[-1]) - 1) * self.hop + self.size
        extended = mirror(x, self.size // 2, span - self.size // 2 - x.shape[-1])
        frames = extended.unfold(-1, self.size, self.hop) * self.window(x)
        if 0 in x.shape:  # the FFT refuses an empty batch
            return frames[..., : self.size // 2 + 1].mT * (1 + 0j)
        return torch.fft.rfft(frames).transpose(-1, -2)

    def inverse(self, spectrum: Tensor, length: int, inversion: Inversion = "sum") -> Tensor:
        """The ``(..., length)`` signal of a spectrum. The inversions differ once it is weighted.

        ``centre`` (equation 4) takes each sample from the nearest frame alone, ``sum`` (5) adds
        the frames, and ``least-squares`` (6) windows them again first.
        """
        expected = (self.size // 2 + 1, self.frame_count(length))
        if spectrum.shape[-2:] != expected:
            raise DfbankError(
                f"{length} samples need a spectrum that ends in {expected}, "
                f"got {tuple(spectrum.shape)}"
            )
        if 0 in spectrum.shape:
            return spectrum.real[..., 0, :1].expand(*spectrum.shape[:-2], length)
        window = self.window(spectrum.real)
        synthesis = self._synthesis_window(window, inversion)
        kept = slice(self.size // 2, self.size // 2 + length)
        cover = overlap_add((window * synthesis).expand(expected[1], -1), self.hop)

        def signals(rows: Tensor) -> Tensor:
            frames = torch.fft.irfft(rows.unflatten(-1, expected[::-1]), self.size)
            frames = frames if inversion == "sum" else frames * synthesis
            return overlap_add(frames, self.hop)[..., kept] / cover[kept]

        return in_cached_rows(signals, spectrum.transpose(-1, -2).flatten(-2))

    def _synthesis_window(self, window: Tensor, inversion: Inversion) -> Tensor:
        if check_inversion(inversion) == "least-squares":
            return window
        if inversion == "sum":
            return torch.ones_like(window)
        first = self.size // 2 - self.hop // 2
        box = torch.zeros_like(window)
        box[first : first + self.hop] = 1
        return box


def check_inversion(inversion: Inversion) -> Inversion:
    if inversion not in get_args(Inversion):
        raise DfbankError(
            f"unknown inversion {inversion!r}: choose from {', '.join(get_args(Inversion))}"
        )
    return inversion


def power(spectrum: Tensor) -> Tensor:
    """The squared magnitude, with a gradient at zero."""
    return spectrum.real.square() + spectrum.imag.square()


def ensemble_powers(beats: Tensor, stft: STFT) -> tuple[Tensor, Tensor]:
    """The spectrum of the mean of ``(..., beats, time)``, and the noise power left in it."""
    count, mean = check_ensemble(beats).shape[-2], beats.mean(-2, keepdim=True)
    return stft(mean[..., 0, :]), total_power(beats - mean, stft) / (count * (count - 1))


def total_power(beats: Tensor, stft: STFT) -> Tensor:
    """The power summed over beats, a few at a time: with a hop of 1, spectra are very large."""
    first, *rest = beats.split(max(1, 2**21 // (beats[..., 0, :].numel() * stft.size)), -2)
    return sum((power(stft(part)).sum(-3) for part in rest), power(stft(first)).sum(-3))


def check_ensemble(beats: Tensor) -> Tensor:
    if beats.ndim < 2 or beats.shape[-2] < 2:
        raise DfbankError(
            "the noise is estimated from two or more beats of shape (..., beats, time), "
            f"got {tuple(beats.shape)}"
        )
    return beats
