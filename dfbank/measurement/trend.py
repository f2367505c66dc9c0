"""The heart rate, intervals and ST level of each window and lead."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfbank.measurement import windows
from dfbank.measurement.st_level import window_levels

INTERVALS = ("pr_ms", "qrs_ms", "qt_ms")
# What is known of each beat in each lead.
LEAD_VALUES = (*INTERVALS, "st", "removed", "error")
# From this share on, a ventricular run decides what can be said of a window.
RUN_SHARE = 0.25
# Flutter and fibrillation have no beats to count, and a detector marks their waves haphazardly. So
# such a window has a rate only if its intervals fill this share of it, and if those in the run
# vary by no more than this share and are not shorter than this.
FILLED_IN_RUN, STEADY_IN_RUN, SHORTEST_IN_RUN_S = 0.75, 0.15, 0.3


class Trust(NamedTuple):
    """Where a heart can be read. Spans are ``(spans, 2)`` in seconds.

    Attributes:
        beats: ``(leads, beats)``, whether each beat's shape is trusted in each lead.
        untrusted: each lead's spans.
        runs: the ventricular runs.
    """

    beats: np.ndarray
    untrusted: Sequence[np.ndarray]
    runs: np.ndarray


def trend(
    beats: pd.DataFrame,
    values: Mapping[str, np.ndarray],
    trust: Trust,
    leads: Sequence[object],
    window_s: float,
    duration_s: float,
) -> pd.DataFrame:
    """An interval is the median of the beats that count, if at least half of them have it.

    Args:
        beats: with ``time_s``, ``rr_ms`` and ``label``.
        values: each of ``LEAD_VALUES`` as ``(leads, beats)``.
    """
    count, time_s = math.ceil(round(duration_s / window_s, 9)), beats["time_s"].to_numpy()
    edges, window = np.r_[np.arange(count) * float(window_s), duration_s], time_s // window_s
    is_in_run = np.searchsorted(trust.runs.ravel(), time_s, "right") % 2 == 1
    run_share = windows.shares(trust.runs, edges)
    rr_s, rate_coverage = _mean_rr(beats, is_in_run, run_share >= RUN_SHARE, window, edges)

    counts = trust.beats & (beats["label"].to_numpy() != "V") & ~is_in_run
    counts &= (run_share < 1 - RUN_SHARE).take(window.astype(int), mode="clip")
    used = np.where(counts, [np.ones(counts.shape), *(values[x] for x in LEAD_VALUES)], np.nan)
    everyone, *tables = windows.by_window(used, window, count)
    columns = {"heart_rate_bpm": np.tile(60 / rr_s, (len(leads), 1))}
    for name, table in zip(INTERVALS, tables, strict=False):
        is_usual = 2 * windows.known(table) >= windows.known(everyone)
        columns[name] = np.where(is_usual, windows.median(table), np.nan)
    columns["qtc_ms"] = columns["qt_ms"] / np.cbrt(rr_s)
    columns["st"], columns["st_error"] = window_levels(*tables[len(INTERVALS) :])

    of_time = 1 - run_share - [windows.shares(each, edges) for each in trust.untrusted]
    of_beats = windows.mean(windows.by_window(trust.beats, window, count))
    columns["coverage"] = np.fmin(of_time.clip(0), of_beats)
    columns["rate_coverage"] = np.tile(rate_coverage, (len(leads), 1))
    rows = {name: each.T.ravel() for name, each in columns.items()}
    return pd.DataFrame(
        {"start_s": edges[:-1].repeat(len(leads)), "lead": list(leads) * count} | rows
    )


def _mean_rr(
    beats: pd.DataFrame,
    is_in_run: np.ndarray,
    has_run: np.ndarray,
    window: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each window's mean RR interval in seconds, and the share of it that known intervals fill."""
    time_s, rr_s = beats["time_s"].to_numpy(), beats["rr_ms"].to_numpy() / 1000
    filled = windows.shares(np.c_[time_s[:-1], time_s[1:]][np.isfinite(rr_s[1:])], edges)
    is_inside = is_in_run & np.r_[False, is_in_run][:-1]
    intervals, in_run = windows.by_window(
        np.array([rr_s, np.where(is_inside, rr_s, np.nan)]), window, len(has_run)
    )
    usual = windows.mean(in_run)
    is_orderly = (windows.deviation(in_run) < STEADY_IN_RUN * usual) & (usual >= SHORTEST_IN_RUN_S)
    mean = np.where(
        ~has_run | is_orderly & (filled >= FILLED_IN_RUN), windows.mean(intervals), np.nan
    )
    return mean, filled * np.isfinite(mean)
