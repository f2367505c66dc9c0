"""The zero-phase Butterworth high-pass that removes baseline wander.

``highpass_gain`` defines it. The other functions apply it to tensors, to arrays and to periodic
signals, and ``WanderFilter`` does so in a form that exports to ONNX.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from dfbank.rates import FS
from dfbank.transforms.framing import mirror
from dfbank.transforms.kernels import operators
from dfbank.transforms.shifts import convolve

WANDER_HZ = 0.5
ORDER = 4
PADDING_S = 25 / 3
# Within so many cycles of its cut-off, the filter's response falls under float32's rounding.
SETTLING_CYCLES = 7


def highpass_gain(frequency: Tensor, cutoff: Tensor | float) -> Tensor:
    """The gain of one pass forwards and one backwards. It is one half at ``cutoff``."""
    return torch.sigmoid(2 * ORDER * (frequency.clamp(min=1e-20) / cutoff).log())


def highpass(x: Tensor, cutoff: Tensor | float) -> Tensor:
    """Filter ``(..., time)`` with mirrored ends. ``cutoff``, in cycles per sample, may learn.

    >>> float(highpass(torch.ones(100), 0.01).abs().max()) < 1e-6
    True
    """
    if torch.compiler.is_exporting():
        return _by_convolution(x, float(cutoff))
    gain, length = partial(highpass_gain, cutoff=cutoff), x.shape[-1]
    if operators.takes(x) and operators.is_plain(cycles := torch.as_tensor(cutoff, device="cpu")):
        # Margins in which the filter dies away do as well as a whole mirror image.
        margin = SETTLING_CYCLES / max(float(cycles.detach().min()), 1e-9)
        if 2 * margin < length:
            before, size = round(margin), next_fast_len(length + 2 * round(margin), real=True)
            return _periodic(mirror(x, before, size - length - before), gain)[
                ..., before : before + length
            ]
    return zero_phase(x, gain)


def _by_convolution(x: Tensor, cutoff: float) -> Tensor:
    """The same without an FFT, which ONNX Runtime cannot invert at any length."""
    half = round(SETTLING_CYCLES / cutoff)
    slow = np.fft.irfft(1 / (1 + (np.fft.rfftfreq(4 * half) / cutoff) ** (2 * ORDER)))
    taps = torch.tensor(np.roll(slow, half)[: 2 * half + 1], dtype=x.dtype)
    return x - convolve(mirror(x, half, half), taps, 1)


def zero_phase(x: Tensor, gain: Callable[[Tensor], Tensor]) -> Tensor:
    """Filter ``(..., time)``, with mirrored ends, by a gain at so many cycles per sample."""
    return _periodic(torch.cat([x, x.flip(-1)], -1), gain)[..., : x.shape[-1]]


def _periodic(x: Tensor, gain: Callable[[Tensor], Tensor]) -> Tensor:
    size = x.shape[-1]
    cycles = torch.arange(size // 2 + 1, dtype=x.dtype, device=x.device) / size
    return torch.fft.irfft(torch.fft.rfft(x) * gain(cycles), size)


def remove_wander(x: np.ndarray, fs: float = FS) -> np.ndarray:
    """Filter an array at 0.5 Hz with SciPy, as the benchmarks prescribe for their references."""
    import scipy.signal  # the layers do without it, and it is slow to import

    sections = scipy.signal.butter(ORDER, WANDER_HZ, "highpass", fs=fs, output="sos")
    padding = min(round(PADDING_S * fs), x.shape[-1] - 1)
    return scipy.signal.sosfiltfilt(sections, x, padtype="even", padlen=padding)


@lru_cache(maxsize=8)
def wander_gains(length: int, fs: float = FS) -> np.ndarray:
    """The 0.5 Hz filter's gain for each bin of a real FFT of ``length`` samples."""
    return highpass_gain(torch.from_numpy(np.fft.rfftfreq(length, 1 / fs)), WANDER_HZ).numpy()


def remove_periodic_wander(x: np.ndarray, fs: float = FS) -> np.ndarray:
    """Filter ``(..., time)`` whose two ends meet, at 0.5 Hz."""
    gains = wander_gains(x.shape[-1], fs).astype(x.dtype)
    return np.fft.irfft(np.fft.rfft(x) * gains, x.shape[-1])
