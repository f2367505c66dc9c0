"""Medians. On a CPU, NumPy's vectorised sort finds them ten times as fast as torch does."""

import numpy as np
import torch
from torch import Tensor


def median(x: Tensor) -> Tensor:
    """The lower median along the last axis."""
    if torch.compiler.is_exporting():  # ONNX has no median
        return x.topk((x.shape[-1] + 1) // 2, largest=False).values[..., -1]
    if not _is_plain(x):
        return x.median(-1).values
    ordered = x.numpy().copy()
    ordered.sort()
    return torch.from_numpy(ordered[..., (x.shape[-1] - 1) // 2].copy())


def window_medians(x: Tensor, half: int, step: int) -> Tensor:
    """The median of each whole window of ``2 * half + 1`` samples, with windows ``step`` apart.

    >>> window_medians(torch.tensor([1.0, 9.0, 2.0, 3.0, 0.0]), 1, 1).tolist()
    [2.0, 3.0, 2.0]
    """
    if not _is_plain(x) or half == 0 or half % step:
        return median(x.unfold(-1, 2 * half + 1, step))
    # One window's second half is a later one's first, so each half is sorted only once.
    halves, lag = x[..., :-1].unfold(-1, half, step).numpy(), half // step
    rows = np.empty((*halves.shape[:-1], half + 2), halves.dtype)
    rows[..., 0], rows[..., 1:-1], rows[..., -1] = -np.inf, halves, np.inf
    _sort(rows[..., 1:-1])
    # The window's last sample is its median, if it falls between the middle two of the others.
    return x[..., 2 * half :: step].clamp(*map(torch.from_numpy, _middle_two(rows, lag)))


def _sort(rows: np.ndarray) -> None:
    """Sort in place. Floats without a sign are in the order of their bits, which sort faster."""
    bits = rows.view(f"i{rows.itemsize}")
    bits.sort()
    if (bits[..., 0] < 0).any():
        rows.sort()


def _middle_two(rows: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle two of each sorted row, between its infinities, and the one ``lag`` later.

    It bisects for how many of the lower half come from the earlier row.
    """
    width, value = rows.shape[-1], rows.ravel().take
    own = np.arange(0, rows.size, width).reshape(rows.shape[:-1])[..., :-lag].copy()
    both, span = 2 * own + (lag + 1) * width - 1, width - 1
    while stride := span // 2:
        trial = own + stride
        own += stride * (value(trial) <= value(both - trial))
        span -= stride
    other = both - own
    return np.maximum(value(own), value(other - 1)), np.minimum(value(own + 1), value(other))


def _is_plain(x: Tensor) -> bool:
    """Whether it is only numbers on the CPU, which nothing differentiates or traces."""
    return (
        not torch.compiler.is_compiling()
        and type(x) is Tensor
        and x.is_cpu
        and x.dtype in (torch.float32, torch.float64)
        and not (x.requires_grad or torch.jit.is_tracing())
        and not torch._C._are_functorch_transforms_active()
    )
