"""The trends as the page draws them, and the moments that a reader would look up first."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from dfbank.api.measure import Measurements
from dfbank.measurement.events import event_spans
from dfbank.measurement.pauses import PAUSE_S
from dfbank.measurement.summary import may_be_extreme, sure_st
from dfbank.measurement.trend import INTERVALS
from dfbank.measurement.windows import shares
from dfbank.quality.spans import is_broken, is_within, merge_spans

# A window is drawn if its value rests on this share of it.
LEAST_DRAWN = 0.5


class Moment(NamedTuple):
    """A place in the recording that is worth a look. ``unit`` is None for the lead's own.

    An ST level has its standard ``error``.
    """

    label: str
    time_s: float
    value: float
    unit: str | None
    error: float | None


def merged(*spans: np.ndarray) -> np.ndarray:
    """``merge_spans`` for arrays."""
    return merge_spans(torch.from_numpy(np.concatenate(spans))).numpy()


class Shading(NamedTuple):
    """A lead's shaded ``(spans, 2)`` in seconds.

    Attributes:
        shape: all of them.
        timing: those in which a beat's time is in doubt too, so without the clipped tips.
        missing: those without samples.
    """

    shape: np.ndarray
    timing: np.ndarray
    missing: np.ndarray


def drawn_trend(trend: pd.DataFrame, duration_s: float, shading: Shading) -> pd.DataFrame:
    """With each window's ``time_s``, its middle, and without values where it is mostly shaded."""
    edges = np.r_[trend["start_s"].to_numpy(), duration_s]
    drawn = trend.drop(columns="lead").assign(time_s=(edges[:-1] + edges[1:]) / 2)
    for coverage, spans, names in (
        ("coverage", shading.shape, ["st", "st_error", *INTERVALS, "qtc_ms"]),
        ("rate_coverage", shading.timing, ["heart_rate_bpm"]),
    ):
        drawn[coverage] = np.minimum(drawn[coverage], 1 - shares(spans, edges))
        is_shaded = is_within(torch.tensor(drawn["time_s"].to_numpy()), torch.from_numpy(spans))
        drawn.loc[is_shaded.numpy() | (drawn[coverage] < LEAST_DRAWN), names] = np.nan
    return drawn


def find_moments(
    found: Measurements,
    trend: pd.DataFrame,
    duration_s: float,
    shading: Shading,
    most_st_error: float,
) -> list[Moment]:
    """The extremes of the drawn trend, and the longest interval outside the shaded spans.

    A real pause can look like a bad lead. So the longest other interval is named too, though
    not as an RR, if it is long enough for one and is neither missing samples nor a run.
    """
    beats, runs = found.beats["time_s"].to_numpy(), event_spans(found.events, "ventricular_run")
    is_shaded, is_explained = (
        is_broken(torch.tensor(beats), torch.from_numpy(spans)).numpy()
        for spans in (shading.timing, merged(shading.missing, runs))
    )
    gaps_s, middles = np.diff(beats), (beats[:-1] + beats[1:]) / 2
    starts, times, errors = (trend[name].to_numpy() for name in ("start_s", "time_s", "st_error"))
    is_sure = may_be_extreme(trend, "heart_rate_bpm", duration_s)[0]
    is_shaded |= ~is_sure[np.searchsorted(starts, middles, "right") - 1]
    rr_s = np.where(is_shaded, np.nan, found.beats["rr_ms"].to_numpy()[1:] / 1000)
    is_long = gaps_s > np.nanmax(rr_s, initial=PAUSE_S)
    unread_s = np.where(is_long & np.isnan(rr_s) & ~is_explained, gaps_s, np.nan)
    bpm = np.where(is_sure, trend["heart_rate_bpm"], np.nan)
    st = sure_st(trend, duration_s, most_st_error)[0]
    moments = []
    for label, values, places, choose, unit in (
        ("Slowest rate", bpm, times, np.nanargmin, "bpm"),
        ("Fastest rate", bpm, times, np.nanargmax, "bpm"),
        ("Longest RR", rr_s, middles, np.nanargmax, "s"),
        ("No beats found, not trusted", unread_s, middles, np.nanargmax, "s"),
        ("Lowest ST", st, times, np.nanargmin, None),
        ("Highest ST", st, times, np.nanargmax, None),
        ("Longest run", np.diff(runs)[:, 0], runs.mean(1), np.nanargmax, "s"),
    ):
        if np.isfinite(values).any():
            index = choose(values)
            error = float(errors[index]) if values is st else None
            moments.append(Moment(label, float(places[index]), float(values[index]), unit, error))
    return moments
