"""Pauses: three seconds or more without a beat, in a lead that would have shown one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

PAUSE_S = 3.0
TENTH_S = 0.1
# In tenths of a second: a beat's own waves reach this far, and a swing is taken over so many.
BEFORE_BEAT, AFTER_BEAT, SWING = 3, 7, 10
# The usual QRS is the median of so many beats, and is known from the second number on.
AROUND, FEWEST_BEATS = 21, 5
# Against the usual QRS: the most that a quiet lead swings, and that it drifts in a whole pause.
MOST_SWING, MOST_DRIFT = 0.3, 0.75
# Without any beats to compare with, a quiet lead swings by at most so many of the recorder's steps.
MOST_STEPS = 16
# So much of a pause must be trusted or quiet.
LEAST_SHARE = 0.8


class Outline(NamedTuple):
    """A lead's input by tenths of a second, with NaN where it is missing or flat.

    Attributes:
        step: the smallest change from one sample to the next.
    """

    low: np.ndarray
    high: np.ndarray
    step: float


def find_pauses(
    time_s: np.ndarray,
    is_trusted_beat: np.ndarray,
    leads: Sequence[Outline],
    is_trusted: np.ndarray,
    is_run: np.ndarray,
    duration_s: float,
) -> np.ndarray:
    """``(pauses, 2)`` seconds from beat to beat, or to an end of the recording.

    An untrusted beat that is faint in every lead may be a P wave or a pacemaker's spike, and does
    not end a pause. ``is_trusted`` and ``is_run`` are by tenths of a second.
    """
    if np.diff(np.r_[0, time_s[is_trusted_beat], duration_s]).max() < PAUSE_S:
        return np.empty((0, 2))
    places = (time_s / TENTH_S).astype(int)[:, None] + [-1, 0, 1]
    sizes = np.array(
        [
            x.high.take(places, mode="clip").max(1) - x.low.take(places, mode="clip").min(1)
            for x in leads
        ]
    )
    usual = pd.DataFrame(sizes.T).rolling(AROUND, FEWEST_BEATS, center=True).median().to_numpy().T
    is_faint = (sizes < MOST_SWING * usual).any(0) & ~(sizes >= MOST_SWING * usual).any(0)
    counted = np.flatnonzero(is_trusted_beat | ~is_faint)
    edges, pauses = np.r_[0, time_s[counted], duration_s], []
    for gap in np.flatnonzero(np.diff(edges) >= PAUSE_S).tolist():
        first, stop = (edges[gap : gap + 2] / TENTH_S).astype(int)
        inside = slice(first + AFTER_BEAT, stop - BEFORE_BEAT)
        size = usual[:, counted[max(gap - 1, 0)]] if len(counted) else [None] * len(leads)
        is_seen = is_trusted[inside].mean() >= LEAST_SHARE or any(
            _is_quiet(lead, inside, own) for lead, own in zip(leads, size, strict=True)
        )
        if is_seen and is_run[inside].mean() < 1 - LEAST_SHARE:
            pauses.append(edges[gap : gap + 2])
    return np.reshape(pauses, (-1, 2))


def _is_quiet(lead: Outline, inside: slice, size: float | None) -> bool:
    low, high = (np.lib.stride_tricks.sliding_window_view(x[inside], SWING) for x in lead[:2])
    swing = high.max(1) - low.min(1)
    if size is None:
        return bool((swing <= MOST_STEPS * lead.step).mean() >= LEAST_SHARE)
    is_quiet = swing < MOST_SWING * size
    return bool(is_quiet.mean() >= LEAST_SHARE and np.ptp(low[is_quiet]) < MOST_DRIFT * size)
