"""Keep transforms exact when the model around them changes precision."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.errors import DfbankError

MOST_LEADS = 16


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


def without_autocast(x: Tensor) -> AbstractContextManager[object]:
    """Switch autocast off for the device of ``x``."""
    return torch.autocast(x.device.type, enabled=False) if _is_autocast(x) else nullcontext()


def _is_autocast(x: Tensor) -> bool:
    kind = "cpu" if x.is_cpu else x.device.type
    return (x.is_cpu or torch.amp.is_autocast_available(kind)) and torch.is_autocast_enabled(kind)


def exact_matmul(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b`` to the full precision of their dtype: rounded products do not reconstruct.

    Autocast is switched off. Where the user lets torch round float32 products, as with
    ``set_float32_matmul_precision("high")``, this one is made in float64, which is never rounded.
    That leaves the setting, which all threads share, alone.
    """
    if a.dtype == torch.float32 and _rounds_products(a):
        return (a.double() @ b.double()).float()
    if not _is_autocast(a):  # a stream makes many small products, and a context costs as much
        return a @ b
    with without_autocast(a):
        return a @ b


def convolves_exactly(x: Tensor) -> bool:
    """Whether ``x`` is float32 on a CPU, whose convolutions the user has not let torch round."""
    if torch.compiler.is_compiling() or not x.is_cpu or x.dtype != torch.float32:
        return False
    backend: Any = torch.backends.mkldnn
    return backend.conv.fp32_precision not in ("tf32", "bf16")


def _rounds_products(x: Tensor) -> bool:
    if torch.compiler.is_compiling() or not (x.is_cpu or x.is_cuda):
        return False  # the compiler cannot read the setting without breaking its graph
    backend: Any = torch.backends.cuda if x.is_cuda else torch.backends.mkldnn
    return backend.matmul.fp32_precision in ("tf32", "bf16")


def as_signal(x: Tensor) -> Tensor:
    """Check that ``x`` is real and ``(..., time)``, and widen it to at least float32."""
    if x.ndim == 0 or x.shape[-1] == 0 or x.is_complex():
        raise DfbankError(
            f"expected real samples of shape (..., time), got {x.dtype} of shape {tuple(x.shape)}"
        )
    return x if x.dtype == torch.float64 else x.float()


def is_transposed(x: Tensor) -> bool:
    """Whether the last two axes look like ``(time, leads)``."""
    return x.ndim > 1 and x.shape[-1] <= MOST_LEADS < x.shape[-2]


def check_time_last(x: Tensor) -> None:
    """Refuse ``(time, 1)`` and ``(batch, time, leads)``, which Keras code is apt to hold."""
    if is_transposed(x) and (x.ndim > 2 or x.shape[-1] == 1):
        raise DfbankError(
            f"shape {tuple(x.shape)} looks like (time, leads), but time must come last: "
            "transpose it"
        )
