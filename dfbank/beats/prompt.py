"""The filter-bank detector for a stream that cannot wait: each peak is decided once, as it comes.

It has the features and thresholds of ``BeatDetector``. In place of a search back, the threshold
falls when a beat is overdue. Positions are in samples at 360 Hz.
"""

from collections import deque
from statistics import median

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from dfbank.beats import decision
from dfbank.beats.detector import FEATURE_BANDS, HOP, REFRACTORY_S, SEARCH
from dfbank.beats.sequence import IN_A_ROW, Streak
from dfbank.rates import FS
from dfbank.transforms.filterbank import FilterBank

TAPS = 64
# In frames: half of the integrator, and how far a peak must be the highest behind and ahead.
INTEGRATED, PEAK_BEHIND, PEAK_AHEAD = 3, 9, 6
# The samples that must follow a frame's centre before it can be decided, and that it needs before.
WAIT = TAPS // 2 + (INTEGRATED + PEAK_AHEAD) * HOP
LEAD_IN = TAPS // 2 + (INTEGRATED + PEAK_BEHIND) * HOP
AHEAD = WAIT + HOP + SEARCH
THRESHOLD, OVERDUE_THRESHOLD, OVERDUE = 0.35, 0.15, 0.85
# After so long without a beat, the signal level is taken to be too high. A peak then counts from
# this share of it.
LOST_S, LOST_SHARE = 2.5, 0.1
# Peaks that stand out as a QRS does, and repeat, count from this share of the last such beats.
REGAINED_SHARE = 0.08


class PromptDetector:
    """Takes one lead's next samples, and gives the R peaks among those before ``certain``."""

    def __init__(self) -> None:
        self._filters = FilterBank().filters(torch.zeros(0, dtype=torch.float64))[:5].numpy()
        self._filters[1:] -= self._filters[1:].mean(-1, keepdims=True)  # no offset leaks through
        self._samples, self._centre = np.zeros(0), 0
        self._signal: deque[np.ndarray] = deque(maxlen=decision.HISTORY)
        self._noise: deque[np.ndarray] = deque([np.zeros(2)], maxlen=decision.HISTORY)
        self._beats: deque[int] = deque(maxlen=decision.HISTORY + 1)
        self._prominent: deque[float] = deque(maxlen=decision.HISTORY)
        self._streak = Streak()

    @property
    def certain(self) -> int:
        return max(self._centre - SEARCH, 0)

    def __call__(self, samples: np.ndarray, is_last: bool = False) -> list[int]:
        if not len(self._samples):
            samples = np.r_[np.repeat(samples[:1], LEAD_IN), samples]
        held = np.r_[self._samples, samples]
        held = np.r_[held, np.repeat(held[-1:], (WAIT + HOP) * is_last)]
        count, beats = max((len(held) - LEAD_IN - WAIT) // HOP + 1, 0), []
        if count:
            subbands = np.abs(sliding_window_view(held, TAPS)[::HOP] @ self._filters.T)
            sums = np.array([subbands[:, low : high + 1].sum(1) for low, high in FEATURE_BANDS])
            features = sliding_window_view(sums, 2 * INTEGRATED + 1, 1).mean(-1)
            around = sliding_window_view(features[0], PEAK_BEHIND + 1 + PEAK_AHEAD)[:count]
            is_live = (
                around[:, PEAK_BEHIND] > 1e-9 * subbands[INTEGRATED + PEAK_BEHIND :, 0][:count]
            )
            for frame in np.flatnonzero((around.argmax(1) == PEAK_BEHIND) & is_live).tolist():
                place, time = LEAD_IN + frame * HOP, self._centre + frame * HOP
                heights = features[1:, frame + PEAK_BEHIND - 1 :][:, :3].max(1)
                contrast = (
                    around[frame, PEAK_BEHIND] > decision.GUESS_CONTRAST * around[frame].min()
                )
                if self._is_beat(time, heights, bool(contrast)):
                    wide = held[place - 2 * SEARCH : place + 2 * SEARCH + 1]
                    peak = np.abs(wide[SEARCH:-SEARCH] - np.median(wide)).argmax()
                    beats.append(max(time + int(peak) - SEARCH, 0))
        self._samples, self._centre = held[count * HOP :], self._centre + count * HOP
        return beats

    def _is_beat(self, time: int, heights: np.ndarray, is_prominent: bool) -> bool:
        """``heights`` are the peak's in the second feature and in the third, which is sharper."""
        since = time - self._beats[-1] if self._beats else np.inf
        if since < REFRACTORY_S * FS:
            return False
        signal = np.median(self._signal, 0) if self._signal else heights
        noise = np.minimum(np.median(self._noise, 0), signal / 2)
        strength = ((heights - noise) / np.maximum(signal - noise, np.finfo(float).tiny)).max()
        interval = median(np.diff(self._beats).tolist()) if len(self._beats) > 2 else FS
        is_t_wave = since < decision.T_WAVE_S * FS and (
            heights[1] < decision.T_WAVE_RATIO * min(self._signal[-1][1], 2 * signal[1])
        )
        is_lost = since > LOST_S * FS and heights[0] > max(LOST_SHARE * signal[0], 3 * noise[0])
        is_lost = (is_prominent and self._is_regained(time, heights[0])) or is_lost
        least = OVERDUE_THRESHOLD if since > OVERDUE * interval else THRESHOLD
        if is_t_wave or not (strength > least or is_lost):
            self._noise.append(heights)
            return False
        if is_prominent:
            self._prominent.append(heights[0])
        if len(self._signal) < 3 and heights[0] > 3 * signal[0]:  # what came first was no beat
            self._signal.clear()
        self._signal.append(heights)
        self._beats.append(time)
        return True

    def _is_regained(self, time: int, height: float) -> bool:
        """Whether a prominent peak is the heart again, after an artefact or a fall in size."""
        is_tall = len(self._prominent) < IN_A_ROW or height > REGAINED_SHARE * median(
            self._prominent
        )
        return self._streak.add(time, height) and is_tall
