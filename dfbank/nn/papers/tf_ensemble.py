"""The time-frequency filters of Sayeed, Lander and Jones (1995), on an ensemble of beats.

Each maps aligned ``(..., beats, time)`` epochs to one ``(..., time)`` beat. They work at the
signal's own rate, because late potentials reach well above 180 Hz.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.functional import wiener_gain
from dfbank.nn.architectures import Part, built_in
from dfbank.nn.base import TINY_POWER, check_positive
from dfbank.nn.tunable import Tunable, per_signal
from dfbank.rates import FS, check_rate
from dfbank.transforms.framing import mirror
from dfbank.transforms.precision import as_signal
from dfbank.transforms.stft import (
    STFT,
    Inversion,
    check_ensemble,
    check_inversion,
    ensemble_powers,
    power,
    total_power,
)

WINDOW_S = 0.064
WINDOW_STEPS = 5


@built_in("tf-wiener-average")
class TFWienerAverage(Part):
    """The filter as published: aligned ``(..., beats, time)`` in, one ``(..., time)`` beat out.

    Each cell of the mean beat's spectrum is weighted by S / (S + V / beats), so that fewer beats
    reach a given noise level than with a plain mean. Zero must be the beats' baseline.

    Args:
        fs: the beats' sampling rate. They are not resampled.
        window_s: length of the STFT window, which moves by one sample.
        inversion: ``centre``, ``sum`` or ``least-squares``: the paper's equations 4, 5 and 6.
        learnable: train the window, and each frequency's noise weight.

    >>> TFWienerAverage(1000)(torch.randn(3, 20, 400)).shape
    torch.Size([3, 400])
    """

    def __init__(
        self,
        fs: float = FS,
        window_s: float = WINDOW_S,
        inversion: Inversion = "sum",
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.settings = {
            "fs": fs, "window_s": window_s, "inversion": inversion, "learnable": learnable,
        }  # fmt: skip
        self.fs, self.inversion = check_rate(fs), check_inversion(inversion)
        self.stft = _stft(window_s, self.fs, learnable)
        weights = np.ones((self.stft.size // 2 + 1, 1))
        self.noise_weight = Tunable("noise weight by frequency", weights, learnable, positive=True)

    def forward(self, beats: Tensor, *, noise_weight: Tensor | None = None) -> Tensor:
        """``noise_weight`` is your own ``(..., bins, steps)`` in place of the layer's."""
        beats = as_signal(check_ensemble(beats))
        if noise_weight is None:
            return weighted_average(beats, self.stft, self.inversion, self.noise_weight(beats))
        bins, length = self.stft.size // 2 + 1, beats.shape[-1]
        weight = per_signal("noise_weight", noise_weight, beats[..., 0, :], bins, length)
        return weighted_average(beats, self.stft, self.inversion, weight)

    def tunables(self) -> dict[str, Tensor]:
        """As for a ``Denoiser``."""
        return {"noise_weight": self.noise_weight.value}

    def arguments(self) -> dict[str, Any]:
        return self.settings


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
        mean, noise = ensemble_powers(beats, stft)
        noise = noise_weight * noise
        signal = (power(mean) - noise).relu()
    else:
        truth = truth.expand_as(epochs[..., 0, :]).reshape(len(beats), -1) / scale
        mean, signal = stft(beats.mean(1)), power(stft(truth))
        noise = total_power(beats - truth[:, None], stft) / beats.shape[1] ** 2
    gain = wiener_gain(signal, noise, floor=TINY_POWER)
    beat = stft.inverse(mean * gain, epochs.shape[-1], inversion)
    return (beat * scale).reshape(epochs[..., 0, :].shape)


def improved(
    epochs: Tensor, fs: float, window_s: float = WINDOW_S, inversion: Inversion = "sum"
) -> Tensor:
    """The fixed-window filter with the inversion that the paper found best, equation 5."""
    return TFWienerAverage(fs, window_s, inversion).to(epochs.device)(epochs)


def original(epochs: Tensor, fs: float, window_s: float = WINDOW_S) -> Tensor:
    """The filter as the paper first derives it: equations 4, 7 and 8, with no smoothing in time."""
    return improved(epochs, fs, window_s, "centre")


def ideal(epochs: Tensor, fs: float, truth: Tensor, window_s: float = WINDOW_S) -> Tensor:
    """The ideal filter, for simulations in which the true beat and so the noise are known."""
    truth = as_signal(torch.as_tensor(truth)).to(epochs)
    if truth.shape not in (epochs.shape[-1:], epochs[..., 0, :].shape):
        raise DfbankError(f"truth must have the shape of the composite, not {tuple(truth.shape)}")
    return weighted_average(epochs, _stft(window_s, fs).to(epochs.device), "sum", truth=truth)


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
    stft = _stft(window_s, fs).to(epochs.device)
    mean, noise = ensemble_powers(beats, stft)
    # A Bartlett lag window, the usual estimate, cannot make a spectrum negative.
    taper = torch.linspace(-1, 1, stft.size + 1, dtype=beats.dtype, device=beats.device)[:-1].abs()
    total, noise = (
        torch.fft.rfft(torch.fft.irfft(spectrum.transpose(1, 2)) * taper).real.relu()
        for spectrum in (power(mean), noise)
    )
    gain = wiener_gain((total - noise).relu(), noise, floor=TINY_POWER)
    taps = torch.fft.fftshift(torch.fft.irfft(gain), -1)
    around = mirror(beats.mean(1), stft.size // 2, stft.size // 2 - 1).unfold(-1, stft.size, 1)
    return ((taps * around).sum(-1) * scale).reshape(epochs[..., 0, :].shape)


def _stft(window_s: float, fs: float, learnable: bool = False) -> STFT:
    check_positive(window_s=window_s)
    return STFT(2 * max(round(window_s * fs / 2), 1), 1, learnable)


def _normalise(epochs: Tensor) -> tuple[Tensor, Tensor]:
    """``(ensembles, beats, time)`` scaled to a peak of 1. No offset is removed."""
    beats = as_signal(check_ensemble(epochs)).reshape(-1, *epochs.shape[-2:])
    scale = beats.detach().abs().amax((1, 2))[:, None]
    scale = torch.where(scale > 0, scale, 1)
    return beats / scale[..., None], scale
