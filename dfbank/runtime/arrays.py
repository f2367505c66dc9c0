"""Turn whatever array a caller has into what the layers expect, and results back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.transforms.precision import is_transposed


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


def as_type_of(x: object, result: Tensor) -> Any:
    """The result as a tensor beside ``x`` if that is one, or else as an array."""
    return result.to(x.device) if isinstance(x, Tensor) else result.detach().numpy()


def nest(results: list[Any], shape: Sequence[int]) -> Any:
    """One result per signal as nested lists of ``shape``; for a single signal, the result.

    >>> nest([1, 2, 3, 4], (2, 2)), nest([1], ())
    ([[1, 2], [3, 4]], 1)
    """
    for size in reversed(shape):
        results = [results[start : start + size] for start in range(0, len(results), size)]
    return results[0]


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
