"""Extend a signal past its ends, cut it into overlapping frames and add them up again.

Signals of unequal length can share a batch. Their ``(signals, 1)`` ``lengths`` then say where each
ends. What lies beyond that is padding: it sways no result, and holds none.
"""

import torch
import torch.nn.functional as F
from torch import Tensor


def wrap(x: Tensor, left: int, right: int) -> Tensor:
    """Extend the last axis periodically, by any amount."""
    length = x.shape[-1]
    if torch.compiler.is_exporting():  # one graph must serve every length
        index = torch.arange(left + length + right) + left * (length - 1)
        return x.index_select(-1, index % torch.full((), length, dtype=torch.long))
    before = [x[..., length - left % length :], *[x] * (left // length)]
    after = [*[x] * (right // length), x[..., : right % length]]
    return torch.cat([*before, x, *after], -1)


def mirror(x: Tensor, left: int, right: int, lengths: Tensor | None = None) -> Tensor:
    """Extend the last axis by reflection, by any amount, like NumPy's ``symmetric`` mode.

    >>> mirror(torch.tensor([1, 2, 3]), 2, 4).tolist()
    [2, 1, 1, 2, 3, 3, 2, 1, 1]
    """
    length = x.shape[-1]
    if lengths is not None:
        index = torch.arange(-left, length + right, device=x.device) % (period := 2 * lengths)
        return x.gather(-1, torch.minimum(index, period - 1 - index))
    if torch.compiler.is_exporting():
        index = (torch.arange(left + length + right) - left) % torch.full(
            (), 2 * length, dtype=torch.long
        )
        return x.index_select(-1, torch.minimum(index, 2 * length - 1 - index))
    if max(left, right) <= length:
        return torch.cat([x[..., :left].flip(-1), x, x[..., length - right :].flip(-1)], -1)
    return wrap(torch.cat([x, x.flip(-1)], -1), left, right)[..., : left + length + right]


def overlap_add(frames: Tensor, hop: int) -> Tensor:
    """Sum ``(..., count, size)`` frames laid ``hop`` apart: the adjoint of ``Tensor.unfold``.

    >>> overlap_add(torch.ones(2, 3), 2).tolist()
    [1.0, 1.0, 2.0, 1.0, 1.0]
    """
    count, size = frames.shape[-2:]
    if size % hop:
        frames = F.pad(frames, (0, -size % hop))
    blocks = frames.split(hop, -1)
    total = frames.new_zeros((*frames.shape[:-2], count + len(blocks) - 1, hop))
    for lag, block in enumerate(blocks):
        total[..., lag : lag + count, :] += block
    return total.flatten(-2)[..., : (count - 1) * hop + size]


def blocks(x: Tensor, size: int, lengths: Tensor | None = None) -> Tensor:
    """Cut ``(..., time)`` into ``(..., count, size)``, filling the last block by reflection."""
    return mirror(x, 0, -x.shape[-1] % size, lengths).unflatten(-1, (-1, size))


def block_counts(lengths: Tensor | None, size: int) -> Tensor | None:
    """The ``lengths`` of signals that have one value for each of those blocks."""
    return None if lengths is None else (lengths + size - 1) // size


def for_each_row(lengths: Tensor | None, x: Tensor) -> Tensor | None:
    """The ``(hearts, 1)`` lengths of ``(hearts, ..., time)``, once for each of its signals."""
    return None if lengths is None else lengths.repeat_interleave(x.shape[1:-1].numel(), 0)


def padded_with(value: float, x: Tensor, lengths: Tensor | None) -> Tensor:
    if lengths is None:
        return x
    return x.masked_fill(torch.arange(x.shape[-1], device=x.device) >= lengths, value)


def per_sample(values: Tensor, size: int, length: int) -> Tensor:
    """Each block's value at each of its ``size`` samples, for a signal of ``length``."""
    return values.repeat_interleave(size, -1)[..., :length]


def around(x: Tensor, times: Tensor, half: int, lengths: Tensor | None = None) -> Tensor:
    """``(signals, count, 2 * half + 1)`` samples centred on ``(signals, count)`` times."""
    rows = torch.arange(len(x), device=x.device)[:, None]
    return mirror(x, half, half, lengths).unfold(-1, 2 * half + 1, 1)[rows, times]
