"""The moments of a lead that a reader would look up first."""

from typing import NamedTuple

import numpy as np

from dfbank.quality.heart_rate import INTERVALS
from dfbank.report.rhythm import Rhythm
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
    """The extremes outside the flagged spans, and the longest pause wherever it is.

    The noise alert can take a real pause for a bad lead, so only missing samples excuse one.
    """
    beats, (starts, stops) = rhythm.beats, trend.spans.T
    gaps = rhythm._replace(flagged={"missing": rhythm.flagged["missing"]})
    rr_s = np.where(gaps.flagged_within(beats[:-1], beats[1:]) == 0, np.diff(beats) / fs, np.nan)
    is_quiet = rhythm.flagged_within(starts, stops) <= MOST_FLAGGED * (stops - starts)
    bpm, st = trusted_bpm(rhythm), np.where(is_quiet, trend.st[1], np.nan)
    moments = []
    for label, values, samples, choose, unit in (
        ("Slowest rate", bpm, beats, np.nanargmin, "bpm"),
        ("Fastest rate", bpm, beats, np.nanargmax, "bpm"),
        ("Longest RR", rr_s, (beats[:-1] + beats[1:]) // 2, np.nanargmax, "s"),
        ("Lowest ST", st, (starts + stops) // 2, np.nanargmin, None),
        ("Highest ST", st, (starts + stops) // 2, np.nanargmax, None),
    ):
        if np.isfinite(values).any():
            index = choose(values)
            if values is rr_s and rhythm.flagged_within(beats[[index]], beats[[index + 1]]).any():
                label += ", not trusted"
            moments.append(Moment(label, int(samples[index]), float(values[index]), unit))
    return moments
