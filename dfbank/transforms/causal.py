"""Filters for a signal that arrives in hops, and the state that carries them from call to call.

Signals here are ``(signals, hops, ...)``. Each filter keeps a fixed stretch of its input, so one
call on many hops gives what a call for each hop gives.
"""

import numpy as np
import scipy.signal
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.transforms.lot import LappedFilters
from dfbank.transforms.precision import exact_matmul

# Tensors whose first axis is the signals'. An empty state stands for zeros, which is the start.
State = tuple[Tensor, ...]


class Past:
    """Hands each causal operation of a call its part of the state, and collects the next state.

    The parts are told apart by the order in which they are asked for.

    >>> past = Past()
    >>> past.extend(torch.tensor([[1, 2, 3]]), 2).tolist()
    [[0, 0, 1, 2, 3]]
    >>> Past(past.state).extend(torch.tensor([[4]]), 2).tolist()
    [[2, 3, 4]]
    """

    def __init__(self, state: State = ()) -> None:
        self._earlier = state
        self._kept: list[Tensor] = []

    @property
    def state(self) -> State:
        return tuple(self._kept)

    def extend(self, x: Tensor, count: int, dim: int = 1) -> Tensor:
        """``x``, preceded by the ``count`` values that came before it along ``dim``."""
        if self._earlier:
            earlier = self._earlier[len(self._kept)]
        else:
            earlier = x.new_zeros(*x.shape[:dim], count, *x.shape[dim + 1 :])
        whole = torch.cat([earlier, x], dim)
        self._kept.append(whole.narrow(dim, x.shape[dim], count))
        return whole

    def delay(self, x: Tensor, count: int) -> Tensor:
        """``x``, later by ``count`` places along its second axis."""
        return self.extend(x, count)[:, : x.shape[1]]

    def windows(self, x: Tensor, count: int) -> Tensor:
        """Each hop of ``(signals, hops, size)``, preceded by the ``count`` values before it."""
        _, hops, size = x.shape
        whole = self.extend(x.flatten(1), count)
        return whole[:, None] if hops == 1 else whole.unfold(1, count + size, size)


class HopFilters(nn.Module):
    """FIR filters from ``(signals, hops, size)`` to ``(signals, hops, frames, filters)``.

    Args:
        taps: ``(filters, length)``, with the tap for the oldest sample first.
        stride: samples between frames.

    Attributes:
        lead_in: how many earlier samples a hop's frames also cover.
    """

    matrix: Tensor

    def __init__(self, taps: np.ndarray, size: int, stride: int = 1) -> None:
        super().__init__()
        self.count, length = taps.shape
        self.size, self.stride, self.lead_in = size, stride, length - stride
        matrix = np.zeros((self.lead_in + size, size // stride, self.count), np.float32)
        for frame in range(size // stride):
            matrix[frame * stride : frame * stride + length, frame] = taps.T
        self.register_buffer("matrix", torch.from_numpy(matrix).flatten(1), persistent=False)

    def forward(self, x: Tensor, past: Past) -> Tensor:
        return self.of_windows(past.windows(x, self.lead_in))

    def of_windows(self, windows: Tensor) -> Tensor:
        """``(..., frames, filters)`` for ``(..., lead_in + size)`` samples."""
        return exact_matmul(windows, self.matrix).unflatten(-1, (-1, self.count))


class CausalBank(HopFilters):
    """``FilterBank`` for a signal that arrives in hops, twice oversampled.

    ``inverse`` gives the signal back, ``lead_in`` samples late.

    >>> bank, past, x = CausalBank(16, 32), Past(), torch.randn(1, 9, 32)
    >>> back = bank.inverse(bank(x, past), past).flatten()
    >>> bank.lead_in, torch.allclose(back[24:], x.flatten()[:-24], atol=1e-5)
    (24, True)
    """

    def __init__(self, bands: int, size: int) -> None:
        with torch.device("cpu"):
            taps = LappedFilters(bands)(torch.empty(0, dtype=torch.float64)).numpy()
        super().__init__(taps, size, bands // 2)

    def inverse(self, subbands: Tensor, past: Past) -> Tensor:
        """``(signals, hops, ..., size)`` samples for ``(signals, hops, ..., frames, bands)``."""
        windows = exact_matmul(subbands.flatten(-2), self.matrix.T) * (self.stride / self.count)
        overlap = past.delay(windows[..., self.size :], 1)
        return windows[..., : self.size] + F.pad(overlap, (0, self.size - self.lead_in))


class CausalOctaves(HopFilters):
    """Splits ``(signals, hops, size)`` into parts that sum to it, slowest first.

    They are the differences between second-order Butterworth high-passes, cut off at ``length``.

    Args:
        cutoffs: where the parts meet, in cycles per sample.
    """

    def __init__(self, cutoffs: list[float], size: int, length: int) -> None:
        impulse, fade = np.eye(1, length)[0], scipy.signal.windows.tukey(2 * length)[length:]
        passes = [impulse]
        for cutoff in cutoffs:
            taps = scipy.signal.lfilter(*scipy.signal.butter(2, 2 * cutoff, "high"), impulse) * fade
            passes.append(taps - taps.sum() * fade / fade.sum())  # so that no offset passes
        super().__init__(-np.diff(passes, axis=0, append=0)[:, ::-1], size)


class OffsetFilter(nn.Module):
    """Subtracts from ``(signals, hops, size)`` its Hann-weighted mean over the last ``hops``.

    From two cycles in that time on, the signal passes unchanged in size and phase. A constant
    gives exact zeros from the first sample on.
    """

    weights: Tensor

    def __init__(self, size: int, hops: int) -> None:
        super().__init__()
        ages = np.arange(hops, 0, -1)[:, None] - 1 + (np.arange(size) + 1) / size
        weights = np.sin(np.pi * ages / hops) ** 2 + 1e-4
        self.register_buffer("weights", torch.from_numpy(weights).float(), persistent=False)

    def forward(self, x: Tensor, past: Past) -> Tensor:
        first, weights = x[..., :1], self.weights.to(x)
        x = x - first
        means = past.windows(first + x.mean(-1, keepdim=True), len(weights) - 1)
        exists = past.windows(torch.ones_like(first), len(weights) - 1)
        return x - exact_matmul((means - first) * exists, weights) / exact_matmul(exists, weights)


def trailing_mean(x: Tensor, hops: int, past: Past) -> Tensor:
    """For ``(signals, hops, 1)``, the mean of each value and those before it that exist."""
    total, count = (past.windows(each, hops - 1).sum(-1, True) for each in (x, torch.ones_like(x)))
    return total / count
