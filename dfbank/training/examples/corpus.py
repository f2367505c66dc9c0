"""The clean records and the noise that training draws from."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dfbank.datasets.physionet import Annotated, read_record, record_names
from dfbank.datasets.split import ECG_DATABASES
from dfbank.errors import DfbankError
from dfbank.rates import FS

MIN_RECORD = round(120 * FS)
ECTOPIC_SPAN = (-54, 180)

Records = dict[str, dict[str, Annotated]]


@dataclass(frozen=True)
class Corpus:
    """Training records by database and name, ``(2, time)`` noise by kind, and ectopic beats."""

    records: Records
    noise: dict[str, np.ndarray]
    ectopics: list[np.ndarray]


def read_records(data: Path) -> Records:
    """The training part of the split, from whichever databases the folder holds."""
    records = {}
    for database in ECG_DATABASES:
        names = record_names(data, database, "train")
        found = {name: prepare(read_record(data, database, name)) for name in names}
        if usable := {name: record for name, record in found.items() if record}:
            records[database] = usable
    if not records:
        raise DfbankError(f"{data} holds no training record: run `dfbank data {data}`")
    return records


def read_ectopics(records: Records) -> list[np.ndarray]:
    """Ventricular beats to graft onto other records. Only MIT-BIH labels them."""
    return [beat for record in records.get("mitdb", {}).values() for beat in _ectopics(record)]


def prepare(record: Annotated) -> Annotated | None:
    """The record, long enough to draw from; None if it has hardly any beats."""
    if len(record.beats) < 3:
        return None
    if record.leads.shape[-1] < MIN_RECORD:
        record = _loop(record)
    leads = record.leads - np.median(record.leads, -1, keepdims=True)
    return replace(record, leads=leads.astype(np.float32))


def _loop(record: Annotated) -> Annotated:
    """Lengthen a short record by repeating its annotated cycles, joined just before a QRS."""
    lead_in = min(record.beats[0], 30)
    start, stop = record.beats[[0, -1]] - lead_in
    drift = record.leads[:, [stop]] - record.leads[:, [start]]
    cycles = record.leads[:, start:stop] - drift * np.arange(stop - start) / (stop - start)
    repeats = MIN_RECORD // (stop - start) + 1
    beats = record.beats[:-1] - start + (stop - start) * np.arange(repeats)[:, None]
    return Annotated(np.tile(cycles, repeats), beats.ravel(), np.tile(record.symbols[:-1], repeats))


def _ectopics(record: Annotated, most: int = 40) -> list[np.ndarray]:
    """Ventricular beats with no other QRS in their span; capped so that no record dominates."""
    before, after = ECTOPIC_SPAN
    room = np.diff(record.beats, append=0) > after + 40
    beats = record.beats[(record.symbols == "V") & room & (record.beats > -before)]
    return [record.leads[:2, t + before : t + after] for t in beats[:: len(beats) // most + 1]]
