"""Statistics over a window that slides along ``(..., time)``; mirrored ends, unless stated.

``lengths`` are for signals of unequal length, as ``framing.py`` explains.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.transforms.framing import mirror, padded_with, per_sample
from dfbank.transforms.medians import window_medians


def sliding_mean(x: Tensor, half: int, lengths: Tensor | None = None) -> Tensor:
    """The mean of each sample and ``half`` either side."""
    rows = mirror(x, half, half, lengths).reshape(-1, 1, x.shape[-1] + 2 * half)
    return F.avg_pool1d(rows, 2 * half + 1, 1).reshape(x.shape)


def window_sums(x: Tensor, size: int) -> Tensor:
    """The sum of each whole window, by doubling: on long signals, far faster than pooling.

    >>> window_sums(torch.tensor([1, 2, 4, 8, 16]), 3).tolist()
    [7, 14, 28]
    """
    if size == 1:
        return x
    half, count = size // 2, x.shape[-1] - size + 1
    halves = window_sums(x, half)
    sums = halves[..., :count] + halves[..., half : half + count]
    return sums.add_(x[..., size - 1 :]) if size % 2 else sums


def sliding_max(x: Tensor, before: int, after: int, lengths: Tensor | None = None) -> Tensor:
    """The largest value from ``before`` samples earlier to ``after`` later, within the signal."""
    rows = padded_with(-torch.inf, x, lengths).reshape(-1, 1, x.shape[-1])
    rows = F.pad(rows, (before, after), value=-torch.inf)
    return padded_with(0, F.max_pool1d(rows, before + after + 1, 1).reshape(x.shape), lengths)


def sliding_median(
    x: Tensor, half: int, step: int = 1, factor: Tensor | float = 1.0, lengths: Tensor | None = None
) -> Tensor:
    """The median of each sample and ``half`` either side: exact every ``step``, linear between.

    It is multiplied by ``factor``, which costs next to nothing before it is interpolated.

    >>> sliding_median(torch.tensor([1.0, 9.0, 2.0, 3.0]), 1).tolist()
    [1.0, 2.0, 3.0, 3.0]
    """
    length = x.shape[-1]
    extended = mirror(x, half, half + 1 + -length % step, lengths)
    medians = (factor * window_medians(extended, half, step)).unsqueeze(-1)
    share = torch.arange(step, dtype=x.dtype, device=x.device) / step
    return (medians.diff(dim=-2) * share).add_(medians[..., :-1, :]).flatten(-2)[..., :length]


def block_sums(x: Tensor, size: int, half: int) -> Tensor:
    """For each sample, the sum over its block of ``size`` and ``half`` blocks either side.

    A long window at the cost of a short one. Nothing is counted beyond the ends.

    >>> block_sums(torch.ones(7), 2, 1).tolist()
    [4.0, 4.0, 6.0, 6.0, 5.0, 5.0, 3.0]
    """
    sums = F.pad(x, (0, -x.shape[-1] % size)).unflatten(-1, (-1, size)).sum(-1)
    sums = F.pad(sums, (half, half)).unfold(-1, 2 * half + 1, 1).sum(-1)
    return per_sample(sums, size, x.shape[-1])


def moving_average(x: Tensor, before: int, after: int, lengths: Tensor | None = None) -> Tensor:
    """The mean from ``before`` samples earlier to ``after`` later, of those that exist.

    >>> moving_average(torch.tensor([2.0, 4.0, 9.0]), 1, 0).tolist()
    [2.0, 3.0, 6.5]
    """
    length = x.shape[-1]
    sums = (
        F.pad(padded_with(0, x, lengths), (before, after)).unfold(-1, before + after + 1, 1).sum(-1)
    )
    index = torch.arange(length, device=x.device)
    last = (index + after).clamp(max=(length if lengths is None else lengths) - 1)
    return sums / (last - (index - before).clamp(min=0) + 1).clamp(min=1)
