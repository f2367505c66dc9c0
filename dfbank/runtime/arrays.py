"""Turn whatever array a caller has into what the layers expect, and results back."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.beats.marks import neighbours
from dfbank.errors import DfbankError
from dfbank.rates import FS
from dfbank.transforms.precision import as_signal

MOST_LEADS = 16


def as_tensor(
    x: ArrayLike | Tensor, check_layout: bool = True, allow_empty: bool = False
) -> Tensor:
    """A floating-point ``(..., time)`` tensor. Masked samples become NaN."""
    if not isinstance(x, Tensor):
        x = torch.from_numpy(_as_array(x))
    if x.is_complex() or x.dtype == torch.bool:
        raise DfbankError(f"ECG samples must be real numbers, not {x.dtype}")
    if x.ndim == 0 or 0 in (x.shape[:-1] if allow_empty else x.shape):
        raise DfbankError(f"expected samples of shape (..., time), got shape {tuple(x.shape)}")
    if check_layout and is_transposed(x):
        raise DfbankError(
            f"shape {tuple(x.shape)} looks like (time, leads), but time must come last: "
            "transpose it"
        )
    return x if x.is_floating_point() else x.to(torch.get_default_dtype())


def is_transposed(x: Tensor) -> bool:
    """Whether the last two axes look like ``(time, leads)``."""
    return x.ndim > 1 and x.shape[-1] <= MOST_LEADS < x.shape[-2]


def as_acceleration(
    acceleration: ArrayLike | Tensor | None, fs: float | None, ecg_fs: float, ratio: Fraction
) -> dict[str, Any]:
    """The arguments that hand acceleration to a layer, once its ECG is resampled by ``ratio``."""
    if acceleration is None:
        if fs is not None:
            raise DfbankError(
                "acceleration_fs was given without acceleration: add it, or drop both"
            )
        return {}
    samples = as_signal(as_tensor(acceleration).detach())
    if not samples.isfinite().any():
        raise DfbankError("the acceleration holds no finite sample: leave it out")
    # The layer takes its rate for exactly 360 Hz, so its clock may run a little off.
    rate = (ecg_fs if fs is None else fs) * FS / (ecg_fs * ratio)
    return {"acceleration": bridge_gaps(samples), "acceleration_fs": rate}


def as_type_of(x: object, result: Tensor) -> Any:
    """The result as a tensor if ``x`` is one, or else as an array."""
    return result if isinstance(x, Tensor) else result.detach().numpy()


def nest(results: list[Any], shape: Sequence[int]) -> Any:
    """One result per signal as nested lists of ``shape``; for a single signal, the result.

    >>> nest([1, 2, 3, 4], (2, 2)), nest([1], ())
    ([[1, 2], [3, 4]], 1)
    """
    for size in reversed(shape):
        results = [results[start : start + size] for start in range(0, len(results), size)]
    return results[0]


def fill_gaps(signals: Tensor, low_latency: bool) -> Tensor:
    """Make ``(..., time)`` finite; if ``low_latency``, as a stream can, without looking ahead."""
    return hold_gaps(signals) if low_latency else bridge_gaps(signals)


def bridge_gaps(signals: Tensor) -> Tensor:
    """Draw straight lines across the samples of ``(..., time)`` that are not finite.

    >>> bridge_gaps(torch.tensor([[torch.nan, 1, torch.inf, 3]])).tolist()
    [[1.0, 1.0, 2.0, 3.0]]
    """
    if _is_surely_whole(signals):
        return signals
    values, left, right = _known_around(signals)
    length = signals.shape[-1]
    index = torch.arange(length, device=signals.device)
    right = torch.where(right == length, left, right)
    share = (index - left).to(signals.dtype) / (right - left).clamp(min=1)
    return torch.lerp(values.gather(-1, left), values.gather(-1, right), share.clamp(0, 1))


def hold_gaps(signals: Tensor) -> Tensor:
    """Repeat the last finite sample over a gap, which unlike a line needs no look ahead.

    >>> hold_gaps(torch.tensor([[torch.nan, 1, torch.inf, 3]])).tolist()
    [[1.0, 1.0, 1.0, 3.0]]
    """
    if _is_surely_whole(signals):
        return signals
    values, left, _ = _known_around(signals)
    return values.gather(-1, left)


def _known_around(signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The finite samples with one more zero, and the index of the nearest one before and after
    each sample. Where there is none before, the one after stands in."""
    known = signals.isfinite()
    left, right = neighbours(known)
    return F.pad(torch.where(known, signals, 0), (0, 1)), torch.where(left < 0, right, left), right


def _is_surely_whole(signals: Tensor) -> bool:
    """Off the CPU, asking would stall the device."""
    return signals.is_cpu and bool(signals.detach().sum().isfinite())


def _as_array(x: ArrayLike) -> np.ndarray:
    try:
        array = np.asanyarray(x)
    except ValueError:
        array = None
    if array is None or (array.dtype == object and any(np.ndim(row) for row in array.flat)):
        raise DfbankError("the rows are ragged: cut them to one length, or use denoise_many")
    if array.dtype.kind not in "fiu":
        raise DfbankError(f"ECG samples must be real numbers, not {array.dtype}")
    is_usual = array.dtype.kind == "f" and array.dtype.itemsize <= 8
    # torch takes no read-only, reversed or swapped array.
    array = array.astype(array.dtype.newbyteorder("=") if is_usual else np.float64, copy=False)
    array = np.require(np.ma.filled(array, np.nan), requirements=["C", "A", "W", "E"])
    return array.copy() if min(array.strides, default=0) < 0 else array
