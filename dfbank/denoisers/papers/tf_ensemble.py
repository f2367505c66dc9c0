"""The time-frequency filters of Sayeed, Lander and Jones (1995), on an ensemble of beats.

Each maps aligned ``(..., beats, time)`` epochs to one ``(..., time)`` beat. They work at the
signal's own rate, because late potentials reach well above 180 Hz.
"""

import numpy as np
import torch
from torch import Tensor

from dfbank.denoisers.base import check_positive
from dfbank.denoisers.papers.shrinkage import power, wiener_gain
from dfbank.errors import DfbankError
from dfbank.transforms.framing import mirror
from dfbank.transforms.precision import as_signal
from dfbank.transforms.stft import STFT, Inversion

WINDOW_S = 0.064
WINDOW_STEPS = 5


def weighted_average(
    epochs: Tensor,
    stft: STFT,
    inversion: Inversion,
    noise_weight: Tensor | float = 1.0,
    truth: Tensor | None = None,
) -> Tensor:
    """The mean beat's spectrum times the weight, inverted: equations 3 and 10.

    The signal and noise powers are estimated from the beats, unless ``truth`` gives the signal.
    """
    beats, scale = _normalise(epochs)
    if truth is None:
        mean, noise = _statistics(beats, stft)
        noise = noise_weight * noise
        signal = (power(mean) - noise).relu()
    else:
        truth = truth.expand_as(epochs[..., 0, :]).reshape(len(beats), -1) / scale
        mean, signal = stft(beats.mean(1)), power(stft(truth))
        noise = _total_power(beats - truth[:, None], stft) / beats.shape[1] ** 2
    beat = stft.inverse(mean * wiener_gain(signal, noise), epochs.shape[-1], inversion)
    return (beat * scale).reshape(epochs[..., 0, :].shape)


def improved(
    epochs: Tensor, fs: float, window_s: float = WINDOW_S, inversion: Inversion = "sum"
) -> Tensor:
    """The fixed-window filter with the inversion that the paper found best, equation 5."""
    return weighted_average(epochs, _stft(window_s, fs, epochs), inversion)


def original(epochs: Tensor, fs: float, window_s: float = WINDOW_S) -> Tensor:
    """The filter as the paper first derives it: equations 4, 7 and 8, with no smoothing in time."""
    return improved(epochs, fs, window_s, "centre")


def ideal(epochs: Tensor, fs: float, truth: Tensor, window_s: float = WINDOW_S) -> Tensor:
    """The bound for simulations: the true beat is known, and so is each beat's noise."""
    truth = as_signal(torch.as_tensor(truth)).to(epochs)
    if truth.shape not in (epochs.shape[-1:], epochs[..., 0, :].shape):
        raise DfbankError(f"truth must have the shape of the composite, not {tuple(truth.shape)}")
    return weighted_average(epochs, _stft(window_s, fs, epochs), "sum", truth=truth)


def varying(
    epochs: Tensor,
    fs: float,
    fiducial: Tensor,
    windows_s: tuple[float, float] = (0.048, 0.128),
    ramp_s: tuple[float, float] = (0.04, 0.14),
) -> Tensor:
    """The filter whose window grows between two lengths over ``ramp_s`` after the R peak.

    Each sample is interpolated between fixed-window filters of the two nearest lengths.
    """
    check_positive(shortest=min(windows_s), ramp=ramp_s[1] - ramp_s[0])
    time = (torch.arange(epochs.shape[-1], device=epochs.device) - fiducial[..., None]) / fs
    place = ((time - ramp_s[0]) / (ramp_s[1] - ramp_s[0])).clamp(0, 1) * (WINDOW_STEPS - 1)
    beats = [improved(epochs, fs, length) for length in np.geomspace(*windows_s, WINDOW_STEPS)]
    beat = beats[0]
    for index, longer in enumerate(beats[1:]):
        beat = torch.lerp(beat, longer, (place - index).clamp(0, 1).to(beat.dtype))
    return beat


def direct(epochs: Tensor, fs: float, window_s: float = WINDOW_S) -> Tensor:
    """The stationary Wiener filter of the local autocorrelations at each instant: equation 12."""
    beats, scale = _normalise(epochs)
    stft = _stft(window_s, fs, epochs)
    mean, noise = _statistics(beats, stft)
    # A Bartlett lag window, the usual estimate, cannot make a spectrum negative.
    taper = torch.linspace(-1, 1, stft.size + 1, dtype=beats.dtype, device=beats.device)[:-1].abs()
    total, noise = (
        torch.fft.rfft(torch.fft.irfft(spectrum.transpose(1, 2)) * taper).real.relu()
        for spectrum in (power(mean), noise)
    )
    taps = torch.fft.fftshift(torch.fft.irfft(wiener_gain((total - noise).relu(), noise)), -1)
    around = mirror(beats.mean(1), stft.size // 2, stft.size // 2 - 1).unfold(-1, stft.size, 1)
    return ((taps * around).sum(-1) * scale).reshape(epochs[..., 0, :].shape)


def _stft(window_s: float, fs: float, like: Tensor) -> STFT:
    check_positive(window_s=window_s)
    return STFT(2 * max(round(window_s * fs / 2), 1), hop=1).to(like.device)


def _normalise(epochs: Tensor) -> tuple[Tensor, Tensor]:
    """``(ensembles, beats, time)`` with a peak of 1. The level stays: zero is the baseline."""
    if epochs.ndim < 2 or epochs.shape[-2] < 2:
        raise DfbankError(
            "the noise is estimated from two or more beats of shape (..., beats, time), "
            f"got {tuple(epochs.shape)}"
        )
    beats = as_signal(epochs).reshape(-1, *epochs.shape[-2:])
    scale = beats.detach().abs().amax((1, 2))[:, None]
    scale = torch.where(scale > 0, scale, 1)
    return beats / scale[..., None], scale


def _statistics(beats: Tensor, stft: STFT) -> tuple[Tensor, Tensor]:
    """The mean beat's spectrum, and the noise power that is left in it."""
    count, mean = beats.shape[1], beats.mean(1, keepdim=True)
    return stft(mean[:, 0]), _total_power(beats - mean, stft) / (count * (count - 1))


def _total_power(beats: Tensor, stft: STFT) -> Tensor:
    """The power summed over beats, a few at a time: with a hop of 1, spectra are very large."""
    first, *rest = beats.split(max(1, 2**21 // (beats[:, 0].numel() * stft.size)), 1)
    return sum((power(stft(part)).sum(1) for part in rest), power(stft(first)).sum(1))
