"""Heart rate and its score, after Li et al."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.quality.spans import edges_passed, is_within

INTERVALS = 4
UNKNOWN = -1.0
# An interval this long reads as a pause.
PAUSE_S = 2.0
SCORE_TOLERANCES = (0.05, 0.10, 0.15, 0.20)


def beats_per_minute(
    beats: Tensor, fs: float, discarded: Tensor, intervals: int = INTERVALS
) -> Tensor:
    """The heart rate at each beat of one signal, or -1 where it is unknown: equation 15.

    No interval reaches into or across the ``(spans, 2)`` that are discarded. After one, and at
    the start, the rate goes by as many intervals as there are.

    >>> beats_per_minute(torch.tensor([0, 100, 150]), 100, torch.zeros(0, 2).long()).tolist()
    [-1.0, 60.0, 80.0]
    """
    if intervals < 1:
        raise DfbankError(f"the heart rate needs 1 interval or more, not {intervals}")
    spoilt, is_kept = edges_passed(beats, discarded), ~is_within(beats, discarded)
    order = torch.arange(len(beats), device=beats.device)
    is_first = (spoilt != spoilt.roll(1)) | ~is_kept.roll(1)
    count = (order - torch.where(is_first, order, 0).cummax(0).values).clamp(max=intervals)
    rate = 60 * fs * count / (beats - beats[order - count]).clamp(min=1)
    return torch.where(is_kept & (count > 0), rate, UNKNOWN)


def heart_rate_score(bpm: Tensor | ArrayLike, reference: Tensor | ArrayLike) -> float:
    """The known rates' score: 1 within 5% of the reference, 0 beyond 20% (equations 16 to 18).

    >>> heart_rate_score(torch.tensor([-1.0, 100.0, 88.0]), 100)
    0.75
    """
    bpm, reference = torch.as_tensor(bpm), torch.as_tensor(reference)
    error = (bpm - reference).abs()
    points = torch.stack([error <= share * reference for share in SCORE_TOLERANCES])
    return float(points.float().mean(0)[bpm != UNKNOWN].mean())
