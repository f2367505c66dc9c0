"""Turn whatever array a caller has into what the layers expect."""

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.errors import DfbankError

MOST_LEADS = 16


def as_tensor(x: ArrayLike | Tensor) -> Tensor:
    """A floating-point ``(..., time)`` tensor. Masked samples become NaN."""
    if not isinstance(x, Tensor):
        x = torch.from_numpy(_as_array(x))
    if x.is_complex() or x.dtype == torch.bool:
        raise DfbankError(f"ECG samples must be real numbers, not {x.dtype}")
    if x.ndim == 0 or x.numel() == 0:
        raise DfbankError(f"expected samples of shape (..., time), got shape {tuple(x.shape)}")
    if x.ndim > 1 and x.shape[-1] <= MOST_LEADS < x.shape[-2]:
        raise DfbankError(
            f"shape {tuple(x.shape)} looks like (time, leads), but time must come last: "
            "transpose it"
        )
    return x if x.is_floating_point() else x.to(torch.get_default_dtype())


def bridge_gaps(signals: Tensor) -> Tensor:
    """Draw straight lines across the samples of ``(signals, time)`` that are not finite.

    >>> bridge_gaps(torch.tensor([[torch.nan, 1, torch.inf, 3]])).tolist()
    [[1.0, 1.0, 2.0, 3.0]]
    """
    known = signals.isfinite()
    if signals.device.type == "cpu" and known.all():  # elsewhere, asking would stall the device
        return signals
    length = signals.shape[-1]
    index = torch.arange(length, device=signals.device)
    left = torch.where(known, index, -1).cummax(-1).values
    right = torch.where(known, index, length).flip(-1).cummin(-1).values.flip(-1)
    left = torch.where(left < 0, right, left)
    right = torch.where(right == length, left, right)
    values = F.pad(torch.where(known, signals, 0), (0, 1))
    share = (index - left).to(signals.dtype) / (right - left).clamp(min=1)
    return torch.lerp(values.gather(-1, left), values.gather(-1, right), share.clamp(0, 1))


def _as_array(x: ArrayLike) -> np.ndarray:
    try:
        array = np.asanyarray(x)
    except ValueError:
        raise DfbankError("the signals differ in length: pass them one at a time") from None
    if array.dtype.kind not in "fiu":
        raise DfbankError(f"ECG samples must be real numbers, not {array.dtype}")
    is_usual = array.dtype.kind == "f" and array.dtype.itemsize <= 8
    # A copy in native byte order: torch takes no read-only, reversed or swapped array.
    array = array.astype(array.dtype.newbyteorder("=") if is_usual else np.float64, order="C")
    return np.asarray(np.ma.filled(array, np.nan))
