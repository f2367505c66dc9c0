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
from dfbank.measurement.waves import BOUNDARIES

Row = dict[str, Any]

TABLES = tuple(each.name for each in fields(Measurements))
ENDINGS = (*(f".{name}.csv" for name in TABLES), ".labels", ".waves")
SUMMARY_FILE = "measurements.csv"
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
    """A recording in one row. Rates, intervals and variability are medians of their tables."""
    seconds, events, trend = len(leads[0].data) / leads[0].fs, found.events, found.trend
    spans = (events["end_s"] - events["start_s"]).groupby(events["kind"])
    counts, labels = spans.count(), found.beats["label"][found.beats["trusted"]]
    volts = [units.VOLTS.get(units.standard(lead.unit) or "", np.nan) for lead in leads]
    st_mv = trend["st"] * 1000 * np.resize(volts, len(trend))
    return {
        "seconds": seconds,
        "leads": len(leads),
        "untrusted_share": spans.sum().get("untrusted", 0) / seconds,
        "beats": len(found.beats),
        **{f"{label.lower()}_beats": int((labels == label).sum()) for label in LABELS},
        **_medians(trend[["heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"]]),
        "lowest_st_mv": st_mv.min(),
        "highest_st_mv": st_mv.max(),
        **_medians(found.hrv[["sdnn_ms", "rmssd_ms"]]),
        "pauses": int(counts.get("pause", 0)),
        "ventricular_runs": int(counts.get("ventricular_run", 0)),
    }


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


def _medians(table: pd.DataFrame) -> Row:
    return {str(name): x.median() if x.notna().any() else np.nan for name, x in table.items()}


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
