"""Apply a fixed-window model to signals of any length, without seams."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.transforms.framing import overlap_add

# Samples per call: what fits a CPU's cache, or what keeps another device busy.
CPU_SAMPLES = 2**16
DEVICE_SAMPLES = 2**21


def in_windows(model: Callable[[Tensor], Tensor], x: Tensor, size: int, overlap: int) -> Tensor:
    """Run ``model`` over ``(signals, time)`` in windows of ``size``, and cross-fade the results.

    ``model`` maps ``(windows, time)`` to ``(windows, outputs, time)``, and so does this.
    The last window ends with the signal, so the model never sees padding. A signal no
    longer than a window goes through as it is.
    """
    length = x.shape[-1]
    if length <= size:
        return in_batches(model, x)
    hop = size - overlap
    windows = torch.cat([x[:, :-1].unfold(-1, size, hop), x[:, None, -size:]], 1)
    results = in_batches(model, windows.flatten(0, 1)).unflatten(0, windows.shape[:2])

    position = torch.arange(size, dtype=x.dtype, device=x.device) + 0.5
    ramp = (torch.minimum(position, size - position) / overlap).clamp(max=1)
    fade = torch.sin(torch.pi / 2 * ramp).square()

    def join(frames: Tensor) -> Tensor:
        body = overlap_add(frames[..., :-1, :], hop)
        last = F.pad(frames[..., -1, :], (length - size, 0))
        return F.pad(body, (0, length - body.shape[-1])) + last

    return join(results.transpose(1, 2) * fade) / join(fade.expand(windows.shape[1], -1))


def in_batches(model: Callable[[Tensor], Tensor], windows: Tensor) -> Tensor:
    """Run ``model`` on a few rows at a time, unless gradients need all of them kept anyway."""
    if torch.is_grad_enabled() and windows.numel() <= DEVICE_SAMPLES:
        return model(windows)
    rows = (CPU_SAMPLES if windows.is_cpu else DEVICE_SAMPLES) // windows.shape[-1] + 1
    return torch.cat([model(batch) for batch in windows.split(rows)])
