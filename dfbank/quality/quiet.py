"""Find the gaps between beats in which a lead is live and quiet, and so can be trusted.

Everything here is ``(signals, tenths)``: one value for each tenth of a second.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.marks import neighbours
from dfbank.transforms.framing import padded_with
from dfbank.transforms.sliding import sliding_max

# In tenths of a second. A beat's P wave and T wave reach this far from its QRS.
BEFORE_BEAT, AFTER_BEAT = 3, 7
SHORTEST_PAUSE = 20
# A pause is judged by the beats this near to it, and their size by those this near to them.
FURTHEST_BEAT, SIZE_SPAN = 300, 100
QUIET_REACH_S = (FURTHEST_BEAT + SIZE_SPAN) / 10 + 1
# Against the usual QRS: the most that a pause swings in a second, and lies off the baseline.
MOST_SWING = 0.3
MOST_OFFSET = 0.75
# The network scales each window up, so in a long pause it can take faint noise for fibrillation.
FINEST_FIBRILLATION = 0.06


def usual_sizes(sizes: Tensor) -> Tensor:
    """The median of the beats' ``sizes`` nearby. Both are NaN where there are none."""
    length, half = sizes.shape[-1], SIZE_SPAN // 10
    seconds = F.pad(sizes.nan_to_num(-1), (0, -length % 10), value=-1).unflatten(-1, (-1, 10))
    seconds = F.pad(seconds.amax(-1), (half, half), value=-1)
    medians = seconds.where(seconds >= 0, torch.nan).unfold(-1, 2 * half + 1, 1).nanmedian(-1)
    return medians.values.repeat_interleave(10, -1)[..., :length]


def quiet_gaps(
    low: Tensor,
    high: Tensor,
    has_beat: Tensor,
    sizes: Tensor,
    is_absent: Tensor,
    is_run: Tensor,
    lengths: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """Where there is such a gap, and the size of the QRS complexes on either side of it.

    An overloaded or saturated amplifier hides beats too, but it swings or lies far off the
    baseline. So one such moment rules out the whole interval between two beats.

    Args:
        low, high: the extremes of the input.
        sizes: what ``usual_sizes`` gives.
        is_absent, is_run: where the input is missing or flat, and where a run is suspected.
    """
    count = has_beat.shape[-1] if lengths is None else lengths
    now = torch.arange(has_beat.shape[-1], device=has_beat.device)
    previous, following = neighbours(has_beat)
    following = following.clamp(max=count)
    has_previous = (previous >= 0) & (now - previous <= FURTHEST_BEAT)
    has_following = (following < count) & (following - now <= FURTHEST_BEAT)
    is_between = (~has_previous | (now - previous > AFTER_BEAT)) & (
        ~has_following | (following - now > BEFORE_BEAT)
    )
    is_between = padded_with(False, is_between, lengths)

    def at(values: Tensor, index: Tensor, exists: Tensor) -> Tensor:
        return values.gather(-1, index.clamp(min=0).clamp(max=count - 1)).where(exists, torch.nan)

    size = at(sizes, previous, has_previous).fmin(at(sizes, following, has_following))
    highest = sliding_max(high.where(is_between, -torch.inf), 5, 4)
    swing = highest + sliding_max(-low.where(is_between, torch.inf), 5, 4)
    level = (low + high) / 2
    baseline = at(level, previous - BEFORE_BEAT, has_previous)
    baseline = baseline.where(has_previous, at(level, following + AFTER_BEAT, has_following))
    is_quiet = (swing < MOST_SWING * size) & ((level - baseline).abs() < MOST_OFFSET * size)
    is_quiet &= ~is_absent & (~is_run | (swing < FINEST_FIBRILLATION * size))
    faults = F.pad((is_between & ~is_quiet).cumsum(-1), (1, 0))
    first = previous.maximum(now - FURTHEST_BEAT).clamp(min=0)
    stop = following.minimum(now + FURTHEST_BEAT).clamp(max=count)
    is_clear = faults.gather(-1, first) == faults.gather(-1, stop)
    return is_between & is_clear & is_quiet & (following - previous > SHORTEST_PAUSE), size
