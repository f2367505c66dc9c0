"""The moments of a lead that a reader would look up first."""

from typing import NamedTuple

import numpy as np

from dfbank.quality.heart_rate import INTERVALS, PAUSE_S
from dfbank.report.rhythm import Rhythm, merged, overlap
from dfbank.report.st_trend import Trend

# An ST level is quoted only from a window with at most this share flagged.
MOST_FLAGGED = 0.1


class Moment(NamedTuple):
    """A place in the recording that is worth a look. ``unit`` is None for the lead's own."""

    label: str
    sample: int
    value: float
    unit: str | None


def trusted_bpm(rhythm: Rhythm) -> np.ndarray:
    """The rate at each beat, but NaN unless all its intervals are there and none is flagged."""
    earlier = np.roll(rhythm.beats, INTERVALS)
    is_trusted = (earlier < rhythm.beats) & (rhythm.flagged_within(earlier, rhythm.beats + 1) == 0)
    return np.where(is_trusted, rhythm.bpm, np.nan)


def find_moments(rhythm: Rhythm, trend: Trend, fs: float) -> list[Moment]:
    """The extremes outside the flagged spans and ventricular runs.

    A real pause can look like a bad lead. So the longest flagged interval is named too, though
    not as an RR, if it is long enough for one and is neither missing samples nor a run.
    """
    beats, (starts, stops) = rhythm.beats, trend.spans.T
    ends, gaps_s, middles = (
        (beats[:-1], beats[1:]),
        np.diff(beats) / fs,
        (beats[:-1] + beats[1:]) // 2,
    )
    rr_s = np.where(rhythm.flagged_within(*ends) == 0, gaps_s, np.nan)
    is_explained = overlap(merged(rhythm.flagged["missing"], rhythm.runs), *ends) > 0
    is_long = gaps_s > np.nanmax(rr_s, initial=PAUSE_S)
    unread_s = np.where(is_long & ~is_explained, gaps_s, np.nan)
    is_quiet = rhythm.flagged_within(starts, stops) <= MOST_FLAGGED * (stops - starts)
    bpm, st = trusted_bpm(rhythm), np.where(is_quiet, trend.st[1], np.nan)
    moments = []
    for label, values, samples, choose, unit in (
        ("Slowest rate", bpm, beats, np.nanargmin, "bpm"),
        ("Fastest rate", bpm, beats, np.nanargmax, "bpm"),
        ("Longest RR", rr_s, middles, np.nanargmax, "s"),
        ("No beats found, not trusted", unread_s, middles, np.nanargmax, "s"),
        ("Lowest ST", st, (starts + stops) // 2, np.nanargmin, None),
        ("Highest ST", st, (starts + stops) // 2, np.nanargmax, None),
    ):
        if np.isfinite(values).any():
            index = choose(values)
            moments.append(Moment(label, int(samples[index]), float(values[index]), unit))
    if len(runs := rhythm.runs):
        first, stop = runs[np.diff(runs).argmax()].tolist()
        moments.append(Moment("Longest run", (first + stop) // 2, (stop - first) / fs, "s"))
    return moments
