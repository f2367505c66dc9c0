"""The one-call functions: any array at any rate in, the result at that rate out."""

import copy
import itertools
import os
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.beats.detector import BeatDetector
from dfbank.catalogue import DEFAULT_METHOD
from dfbank.denoisers.base import Denoiser, standardise
from dfbank.denoisers.registry import load
from dfbank.devices import check_device
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate
from dfbank.signals import as_tensor, bridge_gaps
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import rate_ratio, resample

MethodLike = str | os.PathLike[str] | nn.Module
Device = str | torch.device | None


@overload
def denoise(x: Tensor, fs: float, method: MethodLike = ..., *, device: Device = ...) -> Tensor: ...
@overload
def denoise(
    x: ArrayLike, fs: float, method: MethodLike = ..., *, device: Device = ...
) -> np.ndarray: ...
def denoise(
    x: ArrayLike | Tensor, fs: float, method: MethodLike = DEFAULT_METHOD, *, device: Device = None
) -> np.ndarray | Tensor:
    """Take the noise out of ECGs. Each signal is treated on its own, in any unit.

    Args:
        x: an array or tensor ``(..., time)``. It is never changed.
        fs: its sampling rate, 50 Hz to 10 kHz. Methods work at 360 Hz, so anything above
            180 Hz is removed.
        method: a name from ``dfbank.methods()``, a checkpoint's path, or a module.
        device: where to compute. By default, where the module is, or else where ``x`` is.

    Returns:
        The same kind, shape, rate and device as ``x``, as floats, with NaN where ``x`` is not
        finite. It carries gradients only if ``x`` requires them.

    >>> denoise(np.zeros((2, 5000), np.int16), 500, "wavelet-wiener").shape
    (2, 5000)
    """
    rate, samples = check_rate(fs), as_tensor(x)
    model, target = _place(method, device, samples)
    ratio = rate_ratio(rate, getattr(model, "fs", FS))
    with torch.set_grad_enabled(torch.is_grad_enabled() and samples.requires_grad):
        signals = bridge_gaps(as_signal(samples).reshape(-1, samples.shape[-1]).to(target))
        signals = resample(signals, ratio)
        if not isinstance(model, Denoiser):  # ours take any precision; others need their own
            signals = signals.to(next(model.parameters(), signals).dtype)
        clean = resample(model(signals), 1 / ratio)[:, : samples.shape[-1]]
        clean = torch.where(samples.isfinite(), clean.reshape(samples.shape).to(samples), torch.nan)
    return clean if isinstance(x, Tensor) else clean.numpy()


def detect_beats(
    x: ArrayLike | Tensor, fs: float, method: str = "filterbank", *, device: Device = None
) -> Any:
    """The sample indices of the R peaks, as an array or a tensor like ``x``.

    For more than one signal, ``(..., time)``, the result is nested lists of them. No beat is
    placed on a sample that is not finite.
    """
    if method != "filterbank":
        raise DfbankError(f"unknown beat detector {method!r}: choose filterbank")
    rate, samples = check_rate(fs), as_tensor(x).detach()
    rows = samples.reshape(-1, samples.shape[-1])
    target = samples.device if device is None else check_device(device)
    ratio = rate_ratio(rate, FS)
    signals = resample(standardise(bridge_gaps(rows))[0].float().to(target), ratio)
    found: list[Any] = []
    for row, marks in zip(rows, BeatDetector().to(target)(signals), strict=True):
        beats = (
            marks.nonzero()[:, 0] * ratio.denominator + ratio.numerator // 2
        ) // ratio.numerator
        beats = beats.clamp(max=len(row) - 1).to(row.device)
        beats = beats[row[beats].isfinite()]
        found.append(beats if isinstance(x, Tensor) else beats.numpy())
    for size in reversed(samples.shape[:-1]):
        found = [found[start : start + size] for start in range(0, len(found), size)]
    return found[0]


def _place(method: MethodLike, device: Device, samples: Tensor) -> tuple[nn.Module, torch.device]:
    """The module, on the device to compute on, and that device."""
    model = method if isinstance(method, nn.Module) else load(method).to(samples.device)
    home = next(itertools.chain(model.parameters(), model.buffers()), samples).device
    target = home if device is None else check_device(device)
    # A copy, so that the caller's module stays where it is.
    return (model if target == home else copy.deepcopy(model).to(target)), target
