"""Statistics over a window that slides along ``(..., time)``; mirrored ends, unless stated."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.transforms.framing import mirror, per_sample


def sliding_mean(x: Tensor, half: int) -> Tensor:
    """The mean of each sample and ``half`` either side."""
    rows = mirror(x, half, half).reshape(-1, 1, x.shape[-1] + 2 * half)
    return F.avg_pool1d(rows, 2 * half + 1, 1).reshape(x.shape)


def sliding_max(x: Tensor, before: int, after: int) -> Tensor:
    """The largest value from ``before`` samples earlier to ``after`` later, within the signal."""
    rows = F.pad(x.reshape(-1, 1, x.shape[-1]), (before, after), value=-torch.inf)
    return F.max_pool1d(rows, before + after + 1, 1).reshape(x.shape)


def median(x: Tensor) -> Tensor:
    """The lower median along the last axis."""
    return _sorted(x)[..., (x.shape[-1] - 1) // 2].clone() if _is_plain(x) else x.median(-1).values


def sliding_median(x: Tensor, half: int, step: int = 1, factor: Tensor | float = 1.0) -> Tensor:
    """The median of each sample and ``half`` either side: exact every ``step``, linear between.

    It is multiplied by ``factor``, which costs next to nothing before it is interpolated.

    >>> sliding_median(torch.tensor([1.0, 9.0, 2.0, 3.0]), 1).tolist()
    [1.0, 2.0, 3.0, 3.0]
    """
    length = x.shape[-1]
    extended = mirror(x, half, half + 1 + -length % step)
    if _is_plain(x) and half > 0 and half % step == 0:
        medians = _medians_by_halves(extended, half, step)
    else:
        medians = median(extended.unfold(-1, 2 * half + 1, step))
    medians = (factor * medians).unsqueeze(-1)
    share = torch.arange(step, dtype=x.dtype, device=x.device) / step
    return torch.lerp(medians[..., :-1, :], medians[..., 1:, :], share).flatten(-2)[..., :length]


def _medians_by_halves(x: Tensor, half: int, step: int) -> Tensor:
    """One window's second half is a later one's first, so each half is sorted only once.

    Pair one half rising with the other falling: the lesser of each pair are the lower half of
    the two together. The window's last sample is then the median, if it falls between.
    """
    halves, lag = _sorted(x[..., :-1].unfold(-1, half, step)), half // step
    rising, falling = halves[..., :-lag, :], halves[..., lag:, :].flip(-1)
    low = torch.minimum(rising, falling).amax(-1)
    return x[..., 2 * half :: step].clamp(low, falling.clamp_(min=rising).amin(-1))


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


def _sorted(x: Tensor) -> Tensor:
    """On a CPU, NumPy's vectorised sort takes a tenth of the time of torch's median."""
    values = x.numpy().copy()
    values.sort()
    return torch.from_numpy(values)


def block_sums(x: Tensor, size: int, half: int) -> Tensor:
    """For each sample, the sum over its block of ``size`` and ``half`` blocks either side.

    A long window at the cost of a short one. Nothing is counted beyond the ends.

    >>> block_sums(torch.ones(7), 2, 1).tolist()
    [4.0, 4.0, 6.0, 6.0, 5.0, 5.0, 3.0]
    """
    sums = F.pad(x, (0, -x.shape[-1] % size)).unflatten(-1, (-1, size)).sum(-1)
    sums = F.pad(sums, (half, half)).unfold(-1, 2 * half + 1, 1).sum(-1)
    return per_sample(sums, size, x.shape[-1])


def moving_average(x: Tensor, before: int, after: int) -> Tensor:
    """The mean from ``before`` samples earlier to ``after`` later, of those that exist.

    >>> moving_average(torch.tensor([2.0, 4.0, 9.0]), 1, 0).tolist()
    [2.0, 3.0, 6.5]
    """
    length = x.shape[-1]
    sums = F.pad(x, (before, after)).unfold(-1, before + after + 1, 1).sum(-1)
    index = torch.arange(length, device=x.device)
    return sums / ((index + after).clamp(max=length - 1) - (index - before).clamp(min=0) + 1)
