"""Turn a network's beat logits into marks."""

import torch
from torch import Tensor

from dfbank.beats.detector import REFRACTORY_S, pick_peaks, refine
from dfbank.beats.history import Memory
from dfbank.rates import FS
from dfbank.transforms.framing import around, block_counts, blocks, padded_with
from dfbank.transforms.sliding import moving_average, sliding_max, sliding_mean

# In samples: the network learns to mark this many either side of a beat.
MARKED = 9
SMOOTHING = 7
THRESHOLD = 0.3
# A beat is sure from this total probability on, or from this one at its peak.
SURE_PROBABILITY, SURE_PEAK = 0.9, 0.85
SURE_PROMINENCE = 3.0
SURE_WITHIN_S = 3.0
# In a pause, a wave under this share of the usual QRS is no beat, whatever the beat head says.
FAINT_WAVE = 0.15


@torch.no_grad()
def mark_peaks(
    signals: Tensor, clean: Tensor, logits: Tensor, lengths: Tensor | None = None
) -> Tensor:
    """Marks at the R peaks of ``(signals, time)`` near where the probability of a beat peaks."""
    is_beat, times = pick_beats(signals, clean, logits, lengths)
    return refine(clean, times, is_beat, Memory(), lengths)


def pick_beats(
    signals: Tensor, clean: Tensor, logits: Tensor, lengths: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Which slots hold a peak of the probability that counts as a beat, and at which sample.

    The network scales each window up, so in a long pause it finds faint "beats" in the noise.
    A doubtful beat therefore counts only near a sure one.
    """
    is_beat, times = likely_beats(logits, lengths)
    is_clear = is_beat & is_sure(signals, clean, logits.sigmoid(), times, lengths)
    slots = round(SURE_WITHIN_S / REFRACTORY_S)
    return is_beat & (sliding_max(is_clear.float(), slots, slots) > 0), times


def likely_beats(logits: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Which slots hold a peak of the probability that is high enough, and at which sample."""
    smooth = padded_with(0, sliding_mean(logits.sigmoid(), SMOOTHING, lengths), lengths)
    return pick_peaks(smooth, round(REFRACTORY_S * FS), smooth > THRESHOLD)


def could_hold_a_beat(logits: Tensor) -> bool:
    """A quick test: where this is false, ``likely_beats`` would find none."""
    return bool(logits.max().sigmoid() > THRESHOLD)


def doubtful_beats(logits: Tensor, lengths: Tensor | None = None) -> Tensor:
    """The probability of a beat, times that of there being none nearby after all.

    A wide beat whose exact place is unsure does not count, as its probability still sums to one.
    """
    probability, near = logits.sigmoid(), 2 * MARKED
    total = moving_average(probability, near, near, lengths) * (2 * near + 1) / (2 * MARKED + 1)
    return probability * (1 - sliding_max(total, near, near, lengths)).relu()


def is_sure(
    signals: Tensor,
    clean: Tensor,
    probability: Tensor,
    times: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """Which peaks are sure: the network is confident, or what it kept stands out of the input."""
    times = times.clamp(max=signals.shape[-1] - 1)
    # Summed, because doubt about the exact position lowers the peak but not the total.
    nearby = around(probability, times, 2 * MARKED, lengths)
    total = nearby.sum(-1) / (2 * MARKED + 1)
    is_confident = (total > SURE_PROBABILITY) | (nearby.amax(-1) > SURE_PEAK)
    size = round(FS / 2)
    power = sliding_mean(blocks(signals, size, lengths).var(-1), 2, block_counts(lengths, size))
    spread = power.sqrt().gather(-1, times // size)
    return is_confident | (swing(clean, times, lengths) > SURE_PROMINENCE * spread)


def swing(clean: Tensor, times: Tensor, lengths: Tensor | None = None) -> Tensor:
    """The range of ``(signals, time)`` within 50 ms of each of ``(signals, count)`` times."""
    low, high = around(clean, times, 2 * MARKED, lengths).aminmax(dim=-1)
    return high - low
