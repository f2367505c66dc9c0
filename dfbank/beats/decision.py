"""The decision logic of the filter-bank detector (Afonso et al., 1999).

The paper walks through the events, and each decision updates the signal and noise levels for
the next. Here all events are decided at once, from the levels that the previous pass's
decisions imply, starting from a rough guess. That needs no loop over beats, and a level that
an artefact has thrown off cannot stay stuck.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.beats.history import Memory, upcoming
from dfbank.rates import FS

LOW_THRESHOLD = 0.08
HIGH_THRESHOLD = 0.70
RESCUE_THRESHOLD = 0.30
SEARCH_BACK_THRESHOLD = 0.20
SEARCH_BACK_GAP = 1.5

HISTORY = 8
PASSES = 2
T_WAVE_S = 0.36
T_WAVE_RATIO = 0.5
GUESS_SHARE = 0.3
GUESS_CONTRAST = 4.0
FAINT_SHARE = 0.08
# The search back sees no further ahead than this, so that a stream need not wait longer.
LONGEST_WAIT = round(0.7 * FS)


class Events(NamedTuple):
    """Peaks of the first feature, in ``(signals, slots)`` order of time.

    Attributes:
        exists: whether the slot holds a peak.
        time: its sample.
        peaks: ``(3, signals, slots)``, its height in each feature.
        tallest: the first feature's maximum over the last moments.
        floor: the first feature's minimum around the peak.
        opening: ``(3, signals, 1)``, each feature's maximum at the start of the signal.
        is_offset: whether the signal lies far from its first sample, beside its recent peaks.
    """

    exists: Tensor
    time: Tensor
    peaks: Tensor
    tallest: Tensor
    floor: Tensor
    opening: Tensor
    is_offset: Tensor

    def from_slot(self, slot: int, start: int, opening: Tensor) -> "Events":
        """The events from a slot on, timed in a longer signal where these begin at ``start``."""
        return Events(
            self.exists[:, slot:], self.time[:, slot:] + start, self.peaks[..., slot:],
            self.tallest[:, slot:], self.floor[:, slot:], opening, self.is_offset[:, slot:],
        )  # fmt: skip


def decide(events: Events, memory: Memory) -> Tensor:
    """Which slots hold a beat."""
    first = events.peaks[0]
    guess = (first > GUESS_SHARE * events.tallest) & (first > GUESS_CONTRAST * events.floor)
    # In an asystole every offset is large, so there a peak must be like those that came before.
    earlier = memory.recent(first, events.exists & guess & ~events.is_offset, HISTORY, 0.0)
    is_faint = events.is_offset & (first < FAINT_SHARE * earlier.median(-1).values)
    events = events._replace(exists=events.exists & ~is_faint)
    beats = events.exists & guess
    for _ in range(PASSES):
        main, third = (_strength(events, feature, beats, memory) for feature in (1, 2))
        # Where the eager and the strict detector disagree, the surer of the two wins.
        eager = (main - LOW_THRESHOLD) / (1 - LOW_THRESHOLD)
        strict = (HIGH_THRESHOLD - main) / HIGH_THRESHOLD
        beats = events.exists & ((eager > strict) | (third > RESCUE_THRESHOLD))
        beats = beats & ~_is_t_wave(events, beats, memory)
    return beats | _search_back(events, beats, main, memory)


def _strength(events: Events, feature: int, beats: Tensor, memory: Memory) -> Tensor:
    """Each peak's detection strength: 0 at the noise level, and 1 at the signal level."""
    peaks = events.peaks[feature]
    signal = memory.recent(peaks, beats, HISTORY, events.opening[feature]).median(-1).values
    noise = memory.recent(peaks, events.exists & ~beats, HISTORY, 0.0).median(-1).values
    noise = torch.minimum(noise, signal / 2)
    return (peaks - noise) / (signal - noise).clamp(min=torch.finfo(peaks.dtype).tiny)


def _is_t_wave(events: Events, beats: Tensor, memory: Memory) -> Tensor:
    """Which events the partial refractory period rules out: soon after a beat, and blunter."""
    since = events.time - memory.recent(events.time, beats, 1, -(2**31))[..., 0]
    sharpness = events.peaks[2]
    is_blunt = sharpness < T_WAVE_RATIO * memory.recent(sharpness, beats, 1, 0.0)[..., 0]
    return (since < T_WAVE_S * FS) & is_blunt


def _search_back(events: Events, beats: Tensor, strength: Tensor, memory: Memory) -> Tensor:
    """Weaker events that fill a gap in the rhythm."""
    earlier = memory.recent(events.time, beats, HISTORY + 1, -(2**31))
    interval = earlier.diff(dim=-1).median(-1).values
    following = torch.minimum(upcoming(events.time, beats, 2**31), events.time + LONGEST_WAIT)
    is_gap = following - earlier[..., -1] > SEARCH_BACK_GAP * interval
    is_clear = torch.minimum(events.time - earlier[..., -1], following - events.time) > interval / 2
    return events.exists & is_gap & is_clear & (strength > SEARCH_BACK_THRESHOLD)
