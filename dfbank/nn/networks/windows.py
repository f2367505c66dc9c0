"""Apply a fixed-window model to signals of any length, without seams."""

from typing import cast

import torch
from torch import Tensor


def cut_windows(x: Tensor, size: int, overlap: int) -> Tensor:
    """``(signals, windows, size)`` from ``(signals, time)``.

    The last window ends with the signal, so a model never sees padding. A signal no longer
    than a window is one as it is.
    """
    if torch.compiler.is_exporting():
        return x[:, _indices(x.shape[-1], size, overlap)]
    if x.shape[-1] <= size:
        return x[:, None]
    return torch.cat([x[:, :-1].unfold(-1, size, size - overlap), x[:, None, -size:]], 1)


def join_windows(results: Tensor, length: int, size: int, overlap: int) -> Tensor:
    """Cross-fade ``(..., windows, outputs, size)`` into ``(..., outputs, length)``.

    Windows overlap by at most half.
    """
    count, width = results.shape[-3], results.shape[-1]
    if not torch.compiler.is_exporting() and count == 1:
        return results[..., 0, :, :]
    position = torch.arange(width, dtype=results.dtype, device=results.device) + 0.5
    ramp = (torch.minimum(position, width - position) / overlap).clamp(max=1)
    fade = torch.sin(torch.pi / 2 * ramp).square()

    def join(frames: Tensor) -> Tensor:
        if torch.compiler.is_exporting():
            flat, places = (frames * fade).flatten(-2), _indices(length, size, overlap).flatten()
            return flat.new_zeros(*flat.shape[:-1], length).scatter_add(
                -1, places.expand_as(flat), flat
            )
        # In place: on a long chunk, every copy of all the outputs adds to the peak of memory.
        hop = size - overlap
        total = frames.new_zeros(*frames.shape[:-2], count + 1, hop)
        total[..., : count - 1, :].addcmul_(frames[..., :-1, :hop], fade[:hop])
        total[..., 1:count, :overlap].addcmul_(frames[..., :-1, hop:], fade[hop:])
        total = total.flatten(-2)[..., :length]
        total[..., -size:].addcmul_(frames[..., -1, :], fade)
        return total

    return join(results.transpose(-3, -2)).div_(join(torch.ones_like(fade).expand(count, -1)))


def _indices(length: int, size: int, overlap: int) -> Tensor:
    """Each window's samples, without a branch on the length: an exported graph serves them all."""
    size, hop = cast(int, torch.sym_min(size, length)), size - overlap
    starts = torch.arange((length - size + hop - 1) // hop + 1) * hop
    return starts.clamp(max=length - size)[:, None] + torch.arange(size)
