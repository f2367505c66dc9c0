"""Whether samples that nothing labels could be an ECG.

The test is lenient on purpose. An ECG that is buried in noise, or in fibrillation, has no beats
to find and must pass. So only what is too short, too coarse or too smooth for any ECG fails.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dfbank.io.lazy import Samples, pieces

SHORTEST_S = 1.0
WINDOW_S = 4.0
WINDOWS = 32
FEWEST_LEVELS = 5
COUNTED = 2**13
# Where the bands of the heart's rate, of fibrillation and of a QRS complex begin.
BANDS_HZ = (0.7, 3.0, 8.0)
# Of all a window's power, the least that lies above the second. Breathing and drift have less.
LEAST_FAST = 1e-3
# Of its power above the first, the least above the second or else the third. A clean pulse has
# neither. An ECG has one, but for a rare stretch of a slow ventricular rhythm.
LEAST_FIBRILLATION, LEAST_QRS = 0.5, 0.005
# Among many leads one may have come off, so the failures count only from this share on.
MOST_FAILING = 0.25

_FLAT = "is flat or empty"


def find_objection(leads: Mapping[int, tuple[Samples, float]]) -> tuple[int, str] | None:
    """The first of some leads, given with their rates, that is no ECG, and why."""
    verdicts = {index: _objection(*lead) for index, lead in leads.items()}
    live = {index: reason for index, reason in verdicts.items() if reason != _FLAT} or verdicts
    failing = [(index, reason) for index, reason in live.items() if reason]
    return failing[0] if len(failing) >= MOST_FAILING * len(live) else None


def roughness(values: np.ndarray) -> float:
    """The power of the steps along the last axis, over that of the values about their mean.

    It is near 0 along time, and near 2 across values that have nothing to do with each other.

    >>> roughness(np.sin(np.arange(500) / 9)) < 0.1 < 1.5 < roughness(np.resize([0, 1, 5], 500))
    True
    """
    rows = values.reshape(-1, values.shape[-1])
    rows = np.ma.masked_invalid(rows / (np.abs(rows[np.isfinite(rows)]).max(initial=0) or 1))
    power = np.ma.filled(rows.var(-1), 0).sum()
    steps = np.ma.filled((np.ma.diff(rows) ** 2).mean(-1), 0).sum() if power > 1e-20 else 0
    return float(steps / power) if steps else 2.0


def is_waveform(samples: np.ndarray) -> bool:
    """Whether values rise and fall as a signal's do, and unlike numbers or labels of records."""
    known = samples[np.isfinite(samples)]
    if len(np.unique(known)) < FEWEST_LEVELS:
        return False
    steps = np.diff(known)
    return min((steps > 0).mean(), (steps < 0).mean()) > 0.02 and roughness(known) < 1.5


def only_counts(samples: Samples) -> bool:
    """Whether values only go up in steps, as a packet's or a lap's number does, but to start again.

    >>> only_counts(np.arange(900.0) // 7 % 16), only_counts(np.sin(np.arange(900) / 9))
    (True, False)
    """
    for values in pieces(samples, COUNTED):
        steps = np.diff(values := values[np.isfinite(values)])
        if steps.any():
            is_restart = (values[1:] == values.min()) & (steps <= -0.9 * np.ptp(values))
            rises, falls = (steps > 0).sum(), (steps < 0).sum()
            return bool(is_restart[steps < 0].all() and rises > 2 * falls)
    return False


def _objection(samples: Samples, fs: float) -> str | None:
    if len(samples) < SHORTEST_S * fs:
        return f"is too short for one, at {len(samples)} samples"
    if only_counts(samples):
        return "looks like none, as it only counts up"
    reason = _FLAT
    for window in _windows(samples, round(WINDOW_S * fs)):
        levels = len(np.unique(window))
        if levels >= FEWEST_LEVELS and _is_fast(window, fs):
            return None
        reason = "looks like none" if levels > 1 else reason
    return reason


def _windows(samples: Samples, size: int) -> Iterator[np.ndarray]:
    """The finite samples of some windows, spread over the recording."""
    count = min(-(-len(samples) // size), WINDOWS)
    for start in np.linspace(0, max(len(samples) - size, 0), count).astype(int).tolist():
        window = samples[start : start + size]
        yield window[np.isfinite(window)]


def _is_fast(window: np.ndarray, fs: float) -> bool:
    scaled = window / np.abs(window).max()
    power = np.abs(np.fft.rfft((scaled - scaled.mean()) * np.hanning(len(window)))) ** 2
    hertz = np.fft.rfftfreq(len(window), 1 / fs)
    beats, fast, sharp = (power[hertz >= edge].sum() for edge in BANDS_HZ)
    return bool(
        fast >= LEAST_FAST * power.sum()
        and (fast >= LEAST_FIBRILLATION * beats or sharp >= LEAST_QRS * beats)
    )
