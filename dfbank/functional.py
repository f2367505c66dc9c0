"""The papers' operations as plain functions, for building your own layers.

They take tensors on any device and in any unit, and carry gradients. A threshold or a noise
weight may be a number, or a tensor that broadcasts, such as the output of your own network.
"""

from typing import Literal, TypeVar, get_args

import numpy as np
import torch
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.transforms.precision import as_signal
from dfbank.transforms.sliding import sliding_median
from dfbank.transforms.stft import STFT, ensemble_powers, power

__all__ = ["add_noise", "noise_level", "shrink", "standardise", "tf_wiener_weight", "wiener_gain"]

Rule = Literal["hard", "soft", "hybrid"]
Signal = TypeVar("Signal", Tensor, np.ndarray)

GAUSSIAN_MEDIAN = 0.6745
# The hard threshold's surrogate gradient spreads over this share of the threshold.
SOFTNESS = 0.2


def shrink(
    details: Tensor, threshold: Tensor | float, rule: Rule = "hard", *, floor: float = 0.0
) -> Tensor:
    """Zero the wavelet coefficients that are no larger than the threshold.

    ``hard`` keeps the others unchanged, and uses a straight-through estimator so that the
    threshold can be learned; the coefficients' gradient is the true one. ``soft`` moves them
    towards zero by the threshold. ``hybrid`` is the non-negative garrote. Powers are clamped to
    ``floor`` before dividing, to bound the gradient.

    >>> details = torch.tensor([0.5, -2.0])
    >>> [shrink(details, 1.0, rule).tolist() for rule in ("hard", "soft", "hybrid")]
    [[0.0, -2.0], [0.0, -1.0], [0.0, -1.5]]
    """
    excess = details.abs() - threshold
    if check_rule(rule) == "soft":
        return details.sign() * excess.relu()
    if rule == "hybrid":
        return details * (1 - _ratio(threshold**2, details.square(), floor)).relu()
    if not (isinstance(threshold, Tensor) and threshold.requires_grad):
        return details * (excess > 0)
    width = SOFTNESS * threshold + floor**0.5
    return details * step((details.detach().abs() - threshold) / torch.where(width > 0, width, 1))


def noise_level(
    details: Tensor,
    fs: float | None = None,
    window_s: float = 1.0,
    step_s: float = 0.25,
    weight: Tensor | float = 1.0,
) -> Tensor:
    """Estimate the noise's standard deviation: ``weight * median(abs(details)) / 0.6745``.

    Without ``fs``, each signal of ``(..., time)`` gets one estimate, and the result is
    ``(..., 1)``. With ``fs``, a sliding median of length ``window_s`` is computed every ``step_s``
    and interpolated to each sample.

    >>> round(float(noise_level(torch.tensor([0.6745, -0.1, 50.0]))), 3)
    1.0
    """
    if fs is None:
        sizes, length = details.abs().sort(-1).values, details.shape[-1]
        median = sizes[..., (length - 1) // 2 : length // 2 + 1].mean(-1, keepdim=True)
        return median * weight / GAUSSIAN_MEDIAN
    half, every = median_window(fs, window_s, step_s)
    if isinstance(weight, Tensor) and weight.shape[-1:].numel() > 1:  # it changes over time
        return weight * sliding_median(details.abs(), half, every, 1 / GAUSSIAN_MEDIAN)
    return sliding_median(details.abs(), half, every, weight / GAUSSIAN_MEDIAN)


def median_window(fs: float, window_s: float, step_s: float) -> tuple[int, int]:
    """In samples, half of the window of ``noise_level``, and its step."""
    return max(round(window_s * fs / 2), 1), max(round(step_s * fs), 1)


def wiener_gain(signal_power: Tensor, noise_power: Tensor | float, *, floor: float = 0.0) -> Tensor:
    """The Wiener gain S / (S + N), which is 1 where both are zero. ``floor`` is as for ``shrink``.

    >>> wiener_gain(torch.tensor([3.0, 0.0]), torch.tensor([1.0, 0.0])).tolist()
    [0.75, 1.0]
    """
    return 1 - _ratio(noise_power, signal_power + noise_power, floor)


def tf_wiener_weight(
    beats: Tensor, stft: STFT | None = None, noise_weight: Tensor | float = 1.0
) -> Tensor:
    """The ``(..., bins, frames)`` weight of Sayeed et al. for aligned ``(..., beats, time)``.

    It is the Wiener gain for each time-frequency cell of the mean beat. The noise power is the
    variance between the beats in that cell, divided by their number and multiplied by
    ``noise_weight``. ``stft`` is ``STFT()`` by default.

    >>> stft, beats = STFT(16), torch.randn(100).expand(8, -1)
    >>> weight = tf_wiener_weight(beats, stft)
    >>> torch.allclose(stft.inverse(weight * stft(beats.mean(0)), 100), beats[0], atol=1e-4)
    True
    """
    mean, noise = ensemble_powers(beats, STFT() if stft is None else stft)
    noise = noise_weight * noise
    return wiener_gain((power(mean) - noise).relu(), noise)


def add_noise(clean: Signal, noise: Signal, snr_db: Signal | float) -> Signal:
    """Add ``noise`` to ``clean``, scaled so that the ratio of their variances is ``snr_db``.

    Both are tensors or arrays ``(..., time)``. ``snr_db`` is a number, or one for each signal with
    shape ``(...)`` or ``(..., 1)``. Constant noise cannot be scaled, and is not added.

    >>> x = torch.tensor([1.0, -1.0])
    >>> add_noise(x, torch.tensor([-5.0, 5.0]), 20).tolist() == (0.9 * x).tolist()
    True
    """
    if clean.shape[-1] != noise.shape[-1]:
        raise DfbankError(
            f"the signal has {clean.shape[-1]} samples and the noise {noise.shape[-1]}: "
            "cut them to one length"
        )
    ratio, gain = _deviation(clean), 10 ** (-snr_db / 20)
    if isinstance(gain, Tensor | np.ndarray) and gain.ndim == clean.ndim and gain.shape[-1] == 1:
        gain = gain[..., 0]
    ratio = ratio * gain
    size = _deviation(noise)
    return clean + noise * (ratio * (size > 0) / (size + (size == 0)))[..., None]


def standardise(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Flatten ``(..., time)`` to ``(signals, time)`` with mean 0 and peak 1.

    Also returns the ``(signals, 1)`` offset and scale that undo it. A model that starts with this
    and multiplies its output by the scale works in any unit. A flat signal gives zeros and a
    scale of zero. The scale is detached: for such a model, that does not change the gradient.
    """
    x = as_signal(x)
    x = x.reshape(-1, x.shape[-1])
    # Subtracting the first sample makes a constant exactly zero. Its rounded mean would not.
    shifted = x - x[:, :1]
    mean = shifted.mean(-1, keepdim=True)
    centred = shifted.sub_(mean)
    values = centred.detach()
    scale = values.amax(-1, keepdim=True).maximum(-values.amin(-1, keepdim=True))
    return centred.div_(torch.where(scale > 0, scale, 1)), x[:, :1] + mean, scale


def step(margin: Tensor) -> Tensor:
    """A step function, 1 where ``margin`` is above zero, with a straight-through estimator."""
    hard = (margin > 0).to(margin.dtype)
    if not margin.requires_grad:
        return hard
    soft = torch.sigmoid(margin)
    return hard + (soft - soft.detach())


def check_rule(rule: Rule) -> Rule:
    if rule not in get_args(Rule):
        raise DfbankError(f"unknown threshold {rule!r}: choose from {', '.join(get_args(Rule))}")
    return rule


def _ratio(top: Tensor | float, bottom: Tensor, floor: float) -> Tensor:
    return top / (bottom.clamp(min=floor) if floor else torch.where(bottom > 0, bottom, 1))


def _deviation(x: Signal) -> Signal:
    return x.std(-1, correction=0) if isinstance(x, Tensor) else x.std(-1)
