"""Keep transforms exact when the model around them changes precision."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.errors import DfbankError


class Constant(nn.Module):
    """A float64 array that survives ``.float()`` and devices without float64.

    A plain buffer would be rounded by ``.float()``, and float64 round trips would then be
    good to 1e-7 only. This one is held as three float32 terms whose sum is the value.
    Calling it gives the array in the dtype and on the device of the argument.
    """

    terms: Tensor

    def __init__(self, value: ArrayLike) -> None:
        super().__init__()
        rest = np.array(value, dtype=np.float64)
        terms = []
        for _ in range(3):
            terms.append(rest.astype(np.float32))
            rest = rest - terms[-1]
        self.register_buffer("terms", torch.from_numpy(np.stack(terms)), persistent=False)

    def forward(self, like: Tensor) -> Tensor:
        return self.terms.to(like).sum(0)


def full_precision(x: Tensor) -> AbstractContextManager[object]:
    """Switch autocast off for the device of ``x``: 16-bit products do not reconstruct."""
    if torch.amp.is_autocast_available(x.device.type):
        return torch.autocast(x.device.type, enabled=False)
    return nullcontext()


def as_signal(x: Tensor) -> Tensor:
    """Check that ``x`` is real and ``(..., time)``, and widen it to at least float32."""
    if x.ndim == 0 or x.shape[-1] == 0 or x.is_complex():
        raise DfbankError(
            f"expected real samples of shape (..., time), got {x.dtype} of shape {tuple(x.shape)}"
        )
    return x if x.dtype == torch.float64 else x.float()
