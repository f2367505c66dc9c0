"""``denoise``: any array at any rate in, the result at that rate out."""

import copy
import itertools
import os
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.motion_wiener import MotionWiener
from dfbank.denoisers.registry import load
from dfbank.devices import Device, check_device
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate
from dfbank.signals import as_acceleration, as_tensor, bridge_gaps, like
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import rate_ratio, resample

MethodLike = str | os.PathLike[str] | nn.Module


def denoise(
    x: ArrayLike | Tensor,
    fs: float,
    method: MethodLike = DEFAULT_METHOD,
    *,
    device: Device = None,
    acceleration: ArrayLike | Tensor | None = None,
    acceleration_fs: float | None = None,
) -> Any:
    """Take the noise out of ECGs. Each signal is treated on its own, in any unit.

    Args:
        x: an array or tensor ``(..., time)``. It is never changed.
        fs: its sampling rate, 50 Hz to 10 kHz. Methods work at 360 Hz, so anything above
            180 Hz is removed.
        method: a name from ``dfbank.methods()``, a checkpoint's path, or a module.
        device: where to compute. By default, where the module is, or else where ``x`` is.
        acceleration: for ``motion-wiener``, ``(3, time)`` in g over the same span.
        acceleration_fs: its rate, if that is not ``fs``.

    Returns:
        The same kind, shape, rate and device as ``x``, as floats, with NaN where ``x`` is not
        finite. It carries gradients only if ``x`` requires them.

    >>> import numpy as np
    >>> denoise(np.zeros((2, 5000), np.int16), 500, "wavelet-wiener").shape
    (2, 5000)
    """
    rate, samples = check_rate(fs), as_tensor(x)
    model, target = place(method, device, samples)
    ratio = rate_ratio(rate, getattr(model, "fs", FS))
    motion = as_acceleration(acceleration, acceleration_fs, rate, ratio)
    if motion and not isinstance(model, MotionWiener):
        raise DfbankError("only motion-wiener uses acceleration: choose it, or leave that out")
    with torch.set_grad_enabled(torch.is_grad_enabled() and samples.requires_grad):
        signals = resample(bridge_gaps(as_signal(samples).to(target)), ratio)
        if isinstance(model, Denoiser):
            clean = model(signals, **motion)
        else:  # a module of the caller's may need a batch axis, and its own precision
            rows = signals.reshape(-1, signals.shape[-1])
            clean = model(rows.to(next(model.parameters(), rows).dtype)).reshape(signals.shape)
        clean = resample(clean, 1 / ratio)[..., : samples.shape[-1]].to(samples)
        return like(x, torch.where(samples.isfinite(), clean, torch.nan))


def place(method: MethodLike, device: Device, samples: Tensor) -> tuple[nn.Module, torch.device]:
    """The module, on the device to compute on, and that device."""
    model = method if isinstance(method, nn.Module) else load(method).to(samples.device)
    home = next(itertools.chain(model.parameters(), model.buffers()), samples).device
    target = home if device is None else check_device(device)
    # A copy, so that the caller's module stays where it is.
    return (model if target == home else copy.deepcopy(model).to(target)), target
