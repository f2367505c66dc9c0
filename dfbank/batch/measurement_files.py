"""The files that ``dfbank measure`` writes: tables, annotations and a row of the summary."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfbank.api.measure import Measurements
from dfbank.files import csv_writer
from dfbank.io import units
from dfbank.io.recording import Channel
from dfbank.io.tables.cells import inert
from dfbank.io.wfdb.annotations import Mark, write_marks
from dfbank.measurement.classes import LABELS, WFDB_SYMBOLS
from dfbank.measurement.events import EVENT_KINDS, event_spans
from dfbank.measurement.summary import (
    MOST_ST_ERROR_MV,
    by_lead,
    coverage_of,
    figure,
    sure_st,
    usual,
    usual_variability,
    window_lengths,
)
from dfbank.measurement.waves import BOUNDARIES

Row = dict[str, Any]

TABLES = tuple(each.name for each in fields(Measurements))
ENDINGS = (*(f".{name}.csv" for name in TABLES), ".labels", ".waves")
SUMMARY_FILE = "measurements.csv"
TREND_FIGURES = ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
HRV_FIGURES = ("sdnn_ms", "rmssd_ms")
# How each table's file is named, and how its first line begins.
_HEADINGS = {
    SUMMARY_FILE: b"file,recording,",
    ".beats.csv": b"sample,time_s,label,",
    ".trend.csv": b"start_s,lead,",
    ".events.csv": b"kind,start_s,end_s",
    ".hrv.csv": b"start_s,mean_nn_ms,",
}
# In WFDB, a boundary's ``num`` says which wave it bounds.
WAVE_NUMBERS = {"p": 0, "qrs": 1, "t": 2}


def is_own_table(path: Path) -> bool:
    """Whether ``dfbank measure`` wrote it. A recording may have such a name too."""
    for ending, heading in _HEADINGS.items():
        if path.name.endswith(ending):
            with suppress(OSError), path.open("rb") as file:
                return file.read(100).removeprefix(b"\xef\xbb\xbf").startswith(heading)
    return False


def summary(found: Measurements, leads: Sequence[Channel]) -> Row:
    """A recording in one row. The figures come first, and then the coverage of each."""
    seconds, events, trend = len(leads[0].data) / leads[0].fs, found.events, found.trend
    lengths = {kind: np.diff(event_spans(events, kind))[:, 0] for kind in EVENT_KINDS}
    labels = found.beats["label"].to_numpy()[found.beats["trusted"].to_numpy()]
    figures = {name: usual(trend, name, seconds) for name in TREND_FIGURES}
    variability = {name: usual_variability(found.hrv, name, seconds) for name in HRV_FIGURES}
    share = lengths["atrial_fibrillation"].sum() / seconds
    fibrillation = figure(share, max(figures["heart_rate_bpm"].coverage, share), seconds)
    extremes, st_details = _st_extremes(trend, leads, seconds)
    return {
        "seconds": seconds,
        "leads": len(leads),
        "untrusted_share": lengths["untrusted"].sum() / seconds,
        "beats": len(found.beats),
        **{f"{label.lower()}_beats": int((labels == label).sum()) for label in LABELS},
        **{name: each.value for name, each in figures.items()},
        **extremes,
        **{name: each.value for name, each in variability.items()},
        "pauses": len(lengths["pause"]),
        "ventricular_runs": len(lengths["ventricular_run"]),
        "atrial_fibrillation_share": fibrillation.value,
        "untrusted_beats": len(found.beats) - len(labels),
        **{
            f"{name.rsplit('_', 1)[0]}_coverage": each.coverage
            for name, each in (figures | variability).items()
        },
        "atrial_fibrillation_coverage": fibrillation.coverage,
        **st_details,
    }


def _st_extremes(trend: pd.DataFrame, leads: Sequence[Channel], seconds: float) -> tuple[Row, Row]:
    """The lowest and the highest level in mV; and their standard errors and coverage."""
    to_mv = 1000 * np.array(
        [[units.VOLTS.get(units.standard(x.unit) or "", np.nan)] for x in leads]
    )
    levels = sure_st(trend, seconds, MOST_ST_ERROR_MV / to_mv) * to_mv
    covered = (coverage_of(trend, "st") * np.isfinite(levels)).max(0)
    extremes, details = {}, {"st_coverage": covered @ window_lengths(trend, seconds) / seconds}
    for name, sign in (("lowest", 1), ("highest", -1)):
        place = np.nan_to_num(sign * levels, nan=np.inf).argmin()
        level = figure(levels.flat[place], details["st_coverage"], seconds).value
        error = (by_lead(trend, "st_error") * to_mv).flat[place]
        extremes[f"{name}_st_mv"] = level
        details[f"{name}_st_error_mv"] = np.nan if np.isnan(level) else error
    return extremes, details


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Numbers have up to ten digits, and what is missing is empty."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.10g}"
        return inert(value) if isinstance(value, str) else value

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv_writer(file)
        writer.writerow(table.columns)
        writer.writerows(map(cell, row) for row in table.itertuples(index=False))


def write_files(found: Measurements, fs: float, paths: Sequence[Path]) -> None:
    """A recording's files, in the order of ``ENDINGS``."""
    *tables, labels_path, waves_path = paths
    for name, path in zip(TABLES, tables, strict=True):
        write_table(getattr(found, name), path)
    beats = found.beats
    labels = [
        Mark(sample / fs, WFDB_SYMBOLS[label], remark="" if is_trusted else "not to be trusted")
        for sample, label, is_trusted in beats[["sample", "label", "trusted"]].to_numpy()
    ]
    edges = [
        Mark(sample / fs, "(" if side == "onset" else ")", num=WAVE_NUMBERS[wave])
        for wave, side in (name.split("_") for name in BOUNDARIES)
        for sample in beats[f"{wave}_{side}"].dropna()
    ]
    write_marks(labels, fs, labels_path)
    write_marks([*labels, *edges], fs, waves_path)
