"""Convolve by shifted adds. Autocast and TF32 would round ``conv1d``, and by the batch's shape."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

# What one CPU thread can pass over again and again within its cache.
SAMPLES_PER_THREAD = 2**18


def convolve(
    x: Tensor,
    taps: Tensor,
    spacing: int,
    used: Sequence[int] | None = None,
    total: Tensor | None = None,
) -> Tensor:
    """The valid part of a convolution with taps ``spacing`` apart, added into any ``total``.

    ``used`` lists the taps that are not zero.

    >>> convolve(torch.arange(5.0), torch.tensor([1.0, 10.0]), 2).tolist()
    [2.0, 13.0, 24.0]
    """
    if torch.compiler.is_exporting():  # one node in the graph, in place of three for each tap
        result = F.conv1d(x.reshape(-1, 1, x.shape[-1]), taps.flip(0)[None, None], dilation=spacing)
        result = result.reshape(*x.shape[:-1], -1)
        return result if total is None else total + result
    if (x.requires_grad or taps.requires_grad) and not torch.compiler.is_compiling():
        result = _Convolution.apply(x, taps, spacing, used)
        return result if total is None else total + result
    return _shifted_adds(x, taps, spacing, used, total)


def in_cached_rows(function: Callable[[Tensor], Tensor], x: Tensor, dims: int = 1) -> Tensor:
    """Apply a function of the last ``dims`` axes to as many rows at a time as a cache holds."""
    if torch.compiler.is_compiling() or not x.is_cpu or x.ndim == dims:
        return function(x)
    rows, count = (
        x.flatten(0, -dims - 1),
        SAMPLES_PER_THREAD * torch.get_num_threads() // x.shape[-1] + 1,
    )
    if len(rows) <= count:
        return function(x)
    return torch.cat([function(part) for part in rows.split(count)]).unflatten(0, x.shape[:-dims])


def _shifts(x: Tensor, count: int, spacing: int) -> Sequence[Tensor]:
    """For each tap, the view of ``x`` that it multiplies."""
    length = x.shape[-1] - (count - 1) * spacing
    if torch.compiler.is_compiling():
        return [x.narrow(-1, (count - 1 - index) * spacing, length) for index in range(count)]
    return x.unfold(-1, length, spacing).unbind(-2)[::-1]


def _shifted_adds(
    x: Tensor, taps: Tensor, spacing: int, used: Sequence[int] | None, total: Tensor | None = None
) -> Tensor:
    shifts, each = _shifts(x, len(taps), spacing), taps.unbind()
    for index in used or range(len(taps)):
        shifted, tap = shifts[index], each[index]
        total = shifted * tap if total is None else total.addcmul_(shifted, tap)
    assert total is not None
    return total


class _Convolution(torch.autograd.Function):
    """Its gradient is another convolution. Autograd alone would fill a new signal for each tap."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, taps: Tensor, spacing: int, used: Sequence[int] | None) -> Tensor:
        return _shifted_adds(x, taps, spacing, used)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        x, taps, context.spacing, context.used = inputs
        context.save_for_backward(x, taps)
        context.save_for_forward(x, taps)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Any:
        (x, taps), spacing = context.saved_tensors, context.spacing
        last, for_x, for_taps = len(taps) - 1, None, None
        if context.needs_input_grad[0]:
            used = context.used and [last - index for index in context.used]
            for_x = convolve(F.pad(gradient, (last * spacing,) * 2), taps.flip(0), spacing, used)
        if context.needs_input_grad[1]:
            for_taps = torch.stack([(gradient * y).sum() for y in _shifts(x, last + 1, spacing)])
        return for_x, for_taps, None, None

    @staticmethod
    def jvp(context: Any, of_x: Tensor, of_taps: Tensor, *_: Any) -> Tensor:
        (x, taps), spacing = context.saved_tensors, context.spacing
        return convolve(of_x, taps, spacing, context.used) + convolve(x, of_taps, spacing)
