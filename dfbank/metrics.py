"""How near an estimate is to the clean signal: one value for each of ``(..., time)``.

Tensors give a tensor, with gradients and on their device. Arrays give an array.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.transforms.precision import check_time_last

__all__ = ["cosine_similarity", "mad", "prd", "snr", "snr_gain", "ssd"]

Signals = ArrayLike | Tensor


def snr(estimate: Signals, clean: Signals) -> Any:
    """The clean signal's variance over the error's, in dB. A constant offset is no error.

    >>> clean = np.array([1.0, -1.0, 1.0, -1.0])
    >>> round(float(snr(1.1 * clean + 5, clean)), 6)
    20.0
    """
    ours, true = _tensors(estimate, clean)
    ratio = true.var(-1, correction=0) / (ours - true).var(-1, correction=0)
    return _like(10 * ratio.log10(), estimate, clean)


def snr_gain(estimate: Signals, clean: Signals, noisy: Signals) -> Any:
    """The SNR of the estimate less that of the noisy input, in dB."""
    ours, true, given = _tensors(estimate, clean, noisy)
    ratio = (given - true).var(-1, correction=0) / (ours - true).var(-1, correction=0)
    return _like(10 * ratio.log10(), estimate, clean, noisy)


def prd(estimate: Signals, clean: Signals) -> Any:
    """The percentage root-mean-square difference: the error's norm over the clean signal's."""
    ours, true = _tensors(estimate, clean)
    return _like(100 * (ours - true).norm(dim=-1) / true.norm(dim=-1), estimate, clean)


def ssd(estimate: Signals, clean: Signals) -> Any:
    """The sum of squared differences, in the signal's unit squared."""
    ours, true = _tensors(estimate, clean)
    return _like((ours - true).square().sum(-1), estimate, clean)


def mad(estimate: Signals, clean: Signals) -> Any:
    """The maximum absolute difference, in the signal's unit."""
    ours, true = _tensors(estimate, clean)
    return _like((ours - true).abs().amax(-1), estimate, clean)


def cosine_similarity(estimate: Signals, clean: Signals) -> Any:
    """The cosine of the angle between them: 1 for the same shape, and 0 if either is zero."""
    ours, true = _tensors(estimate, clean)
    norms = ours.norm(dim=-1) * true.norm(dim=-1)
    return _like((ours * true).sum(-1) / torch.where(norms > 0, norms, 1), estimate, clean)


def _tensors(*signals: Signals) -> list[Tensor]:
    device = next((x.device for x in signals if isinstance(x, Tensor)), None)
    tensors = [
        x if isinstance(x, Tensor) else torch.as_tensor(np.array(x), device=device) for x in signals
    ]
    shapes = [tuple(x.shape) for x in tensors]
    longest = max(shapes, key=len)
    # Plain broadcasting would silently pair (batch, 1, time) with every row of (batch, time).
    if not all(shape and shape == longest[-len(shape) :] for shape in shapes):
        raise DfbankError(f"the signals must have one shape (..., time), not {shapes}")
    check_time_last(max(tensors, key=Tensor.dim))
    return [x.to(torch.promote_types(x.dtype, torch.float32)) for x in tensors]


def _like(result: Tensor, *signals: Signals) -> Any:
    return result if any(isinstance(x, Tensor) for x in signals) else result.numpy()[()]
