"""The composites that Afonso et al. (1996) compare: ``(..., beats, time)`` to ``(..., time)``."""

from typing import Literal, get_args

import torch
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.transforms.sliding import sliding_mean

Grouping = Literal["random", "block", "sequential"]

# Where the PQ segment lies, in seconds from the R peak.
PQ_S = (-0.09, -0.06)
# A moving average of J samples is 3 dB down at this times fs / J.
MOVING_AVERAGE_CORNER = 0.443


def mean(epochs: Tensor) -> Tensor:
    """The mean at each instant."""
    return epochs.mean(-2)


def median(epochs: Tensor) -> Tensor:
    """The median at each instant; of an even count, the mean of the middle two."""
    return _middle_mean(epochs, (epochs.shape[-2] - 1) // 2)


def trimmed(epochs: Tensor, share: float = 0.2) -> Tensor:
    """The mean at each instant without the lowest and the highest ``share`` of the values.

    >>> trimmed(torch.tensor([[0.0], [1.0], [2.0], [6.0], [99.0]])).tolist()
    [3.0]
    """
    if not 0 <= share < 0.5:
        raise DfbankError(f"the share to trim at each end must be from 0 to below 0.5, not {share}")
    count = epochs.shape[-2]
    return _middle_mean(epochs, min(round(share * count), (count - 1) // 2))


def hybrid(
    epochs: Tensor,
    fs: float,
    fiducial: Tensor,
    grouping: Grouping = "sequential",
    corner_hz: float = 15.0,
    seed: int = 0,
) -> Tensor:
    """Means of three groups, less their PQ levels; then medians of their low and high parts."""
    count = epochs.shape[-2]
    if count < 3:
        raise DfbankError(f"the hybrid composite needs 3 beats or more, and got {count}")
    if grouping not in get_args(Grouping):
        raise DfbankError(f"unknown grouping {grouping!r}: choose {', '.join(get_args(Grouping))}")
    if not 0 < corner_hz < fs / 2:
        raise DfbankError(f"corner_hz must be between 0 and {fs / 2:g}, not {corner_hz}")
    groups = (epochs[..., each.to(epochs.device), :] for each in thirds(count, grouping, seed))
    means = torch.stack([mean(group) for group in groups], -2)
    means = means - pq_level(means, fs, fiducial[..., None])
    low = sliding_mean(means, round((MOVING_AVERAGE_CORNER * fs / corner_hz - 1) / 2))
    return median(low) + median(means - low)


def thirds(count: int, grouping: Grouping = "sequential", seed: int = 0) -> list[Tensor]:
    """The indices of the beats in each of the hybrid composite's three groups."""
    order = torch.arange(count)
    if grouping == "block":
        return list(order.tensor_split(3))
    if grouping == "random":
        order = torch.randperm(count, generator=torch.Generator().manual_seed(seed))
    return [order[start::3] for start in range(3)]


def default_step(epochs: Tensor) -> Tensor:
    """The ``(..., 1)`` step of the incremental composite: 2% of the first beat's range."""
    low, high = epochs[..., 0, :].amin(-1, keepdim=True), epochs[..., 0, :].amax(-1, keepdim=True)
    return 0.02 * (high - low)


def incremental(epochs: Tensor, step: float | None = None) -> Tensor:
    """Start at the first beat, and move each sample a fixed ``step`` towards each later beat.

    ``step`` is in the signal's unit. By default it is 2% of the first beat's range.
    """
    if step is not None and not 0 < step < torch.inf:
        raise DfbankError(f"the step must be above zero, not {step}")
    composite, *later = epochs.unbind(-2)
    size = step or default_step(epochs)
    for epoch in later:
        composite = composite + size * (epoch - composite).sign()
    return composite


def incremental_percentage(epochs: Tensor, percent: float = 12.5) -> Tensor:
    """Start at the first beat, and move ``percent`` of the way to each later beat."""
    if not 0 < percent <= 100:
        raise DfbankError(f"percent must be above 0 and at most 100, not {percent}")
    age = torch.arange(epochs.shape[-2] - 1, -1, -1, dtype=epochs.dtype, device=epochs.device)
    weights = (1 - percent / 100) ** age
    weights[1:] *= percent / 100
    return (weights[:, None] * epochs).sum(-2)


def pq_level(epochs: Tensor, fs: float, fiducial: Tensor) -> Tensor:
    """The ``(..., 1)`` mean of ``(..., time)`` over the PQ segment before ``(...)`` R peaks."""
    first, last = (round(seconds * fs) for seconds in PQ_S)
    index = fiducial[..., None] + torch.arange(first, last + 1, device=epochs.device)
    index = index.clamp(0, epochs.shape[-1] - 1).expand(*epochs.shape[:-1], -1)
    return epochs.gather(-1, index).mean(-1, keepdim=True)


def _middle_mean(epochs: Tensor, dropped: int) -> Tensor:
    return epochs.sort(-2).values[..., dropped : epochs.shape[-2] - dropped, :].mean(-2)
