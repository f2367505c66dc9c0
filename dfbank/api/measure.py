"""``measure``: beats, intervals, ST levels, events and variability, from one pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.errors import DfbankError
from dfbank.measurement.events import event_table
from dfbank.measurement.trend import INTERVALS, Trust, trend
from dfbank.measurement.variability import normal_intervals, variability
from dfbank.measurement.waves import BOUNDARIES
from dfbank.quality.spans import is_within
from dfbank.runtime import engine
from dfbank.runtime.arrays import nest
from dfbank.runtime.devices import Device, Precision
from dfbank.runtime.finding import finding
from dfbank.runtime.findings import Findings, findings
from dfbank.runtime.models import MethodLike, place_measurer
from dfbank.runtime.sources import Signals, as_source

SHORTEST_WINDOW_S = 1


@dataclass(frozen=True)
class Measurements:
    """One heart's measurements, as pandas tables. What cannot be measured is NaN.

    They are for research, and are not a diagnosis.

    Attributes:
        beats: a row for each beat. ``sample`` and ``time_s`` of its R peak; ``label``, which is N
            (normal), S (supraventricular), V (ventricular) or Q (paced); ``rr_ms`` since the beat
            before; ``trusted``, for its shape; the samples ``p_onset``, ``p_offset``,
            ``qrs_onset``, ``qrs_offset`` and ``t_offset``; ``nn_ms``, the intervals that ``hrv``
            uses; and ``timing_trusted``, which a clipped tip leaves true.
        trend: a row for each window and lead. ``start_s``, ``lead``, ``heart_rate_bpm``,
            ``pr_ms``, ``qrs_ms``, ``qt_ms``, ``qtc_ms`` by Fridericia's formula, and in the
            signal's unit the ST level ``st`` and its standard error ``st_error``.
            ``rate_coverage`` is the share of the window behind the rate, and ``coverage`` that
            behind the rest.
        events: ``kind`` (``pause``, ``ventricular_run``, ``atrial_fibrillation`` or
            ``untrusted``), ``start_s``, ``end_s``, and for the last kind a ``reason``: ``noise``,
            ``clipped``, ``flat`` or ``missing``.
        hrv: a row for each five minutes. ``start_s``, ``mean_nn_ms``, ``sdnn_ms``, ``rmssd_ms``,
            ``pnn50`` in percent, ``coverage``, the share of the time that was used, and
            ``duration_s``, which is less in the last row.
    """

    beats: pd.DataFrame
    trend: pd.DataFrame
    events: pd.DataFrame
    hrv: pd.DataFrame


def measure(
    x: Signals,
    fs: float,
    method: MethodLike = DEFAULT_METHOD,
    window_s: float = 10,
    *,
    leads: Sequence[str] | None = None,
    joint: bool = True,
    device: Device = None,
    precision: Precision = "float32",
) -> Any:
    """Find and label the beats of a noisy ECG, and measure its waves, ST level and rhythm.

    Args:
        x: ``(time,)``, or the ``(leads, time)`` of one heart. More axes give nested lists.
        method: ``enhancer``, ``enhancer-small``, or a checkpoint that was trained from one.
        window_s: the length of the trend's windows.
        leads: the leads' names for the trend. By default they are numbered from 0.
        joint: if false, each row is a different person's ECG, and the result is a list.
        fs, device, precision: as for ``denoise``.

    Returns:
        The ``Measurements``.
    """
    source = as_source(x, fs)
    shape = source.shape[:-2] if joint else source.shape[:-1]
    if not joint:
        source = source.with_shape(*shape, 1, source.length)
    count = source.rows // math.prod(shape)
    if leads is not None and (isinstance(leads, str) or len(leads) != count):
        raise DfbankError(f"give a list with a name for each of the {count} leads, not {leads!r}")
    check_window(window_s)
    model, target = place_measurer(method, device, source.device)
    operation = finding(model, target, precision, True, ["waves"])
    hearts = findings(engine.run(operation, engine.cut(operation, source)))
    names = range(count) if leads is None else np.asarray(leads, object).tolist()
    return nest([measurements(heart, names, window_s) for heart in hearts], shape)


def check_window(window_s: float) -> None:
    if not isinstance(window_s, int | float | np.number) or not (
        SHORTEST_WINDOW_S <= window_s < math.inf
    ):
        raise DfbankError(f"window_s must be {SHORTEST_WINDOW_S} s or more, not {window_s!r}")


def measurements(found: Findings, leads: Sequence[object], window_s: float) -> Measurements:
    """A heart's findings as tables. A moment is trusted if any lead is trusted there."""
    assert found.labels is not None
    fs, values, duration_s = found.fs, found.values, found.length / found.fs
    trusted, rr_ms = found.trusted_beats.any(0), 1000 * found.rr_s
    edges = np.where(trusted, values["boundaries"].round().clip(0, found.length - 1), np.nan)
    beats = pd.DataFrame(
        {
            "sample": found.beats.numpy(),
            "time_s": found.time_s,
            "label": pd.Series(found.labels, dtype=str),
            "rr_ms": rr_ms,
            "trusted": trusted,
            **dict(zip(BOUNDARIES, edges, strict=True)),
            "nn_ms": normal_intervals(rr_ms, values["is_normal"]),
            "timing_trusted": ~is_within(found.beats, found.unreadable).numpy(),
        }
    )
    in_ms = values | {name: 1000 * values[name] / fs for name in INTERVALS}
    runs, *untrusted = (
        spans.numpy() / fs for spans in (found.runs, *(lead.untrusted for lead in found.leads))
    )
    events = event_table(
        {reason: spans.numpy() / fs for reason, spans in found.untrusted_by_reason().items()},
        pause=found.pauses_s,
        ventricular_run=runs,
        atrial_fibrillation=found.fibrillation_s,
    )
    trust = Trust(found.trusted_beats, untrusted, runs)
    return Measurements(
        beats,
        trend(beats, in_ms, trust, leads, window_s, duration_s),
        events,
        variability(found.time_s, beats["nn_ms"].to_numpy(), duration_s),
    )
