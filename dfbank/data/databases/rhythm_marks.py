"""The rhythm that a record is labelled with: over time in Holter records, and whole in strips."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.data.databases.physionet import record_path
from dfbank.errors import DfbankError

SINUS, FIBRILLATION, FLUTTER = "N", "AFIB", "AFL"
SNOMED_CODES = {FLUTTER: "164890007", FIBRILLATION: "164889003"}
SCP_CODES = {FLUTTER: "AFLT", FIBRILLATION: "AFIB"}


class RhythmMarks(NamedTuple):
    """The seconds at which the rhythm changes, and WFDB's name for what begins at each."""

    times: np.ndarray
    names: list[str]

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.array([SINUS, *self.names])[np.searchsorted(self.times, times, "right")]


def read_rhythm_marks(header: Path) -> RhythmMarks:
    """From the ``atr`` annotations beside a WFDB header."""
    import wfdb

    try:
        marks = wfdb.rdann(str(header.with_suffix("")), "atr")
    except (OSError, ValueError, IndexError) as error:
        raise DfbankError(
            f"the rhythm marks of {header} cannot be read: download them again"
        ) from error
    changes = [n for n, note in enumerate(marks.aux_note) if note.startswith("(")]
    names = [marks.aux_note[n].strip("(\0") for n in changes]
    return RhythmMarks(marks.sample[changes] / marks.fs, names)


def strip_rhythm(data: Path, database: str, name: str) -> str | None:
    """Flutter, fibrillation or else ``SINUS``, in chapman or ptbxl. None if it is unknown."""
    if database == "ptbxl":  # PhysioNet has its diagnoses in one table, which may not be here
        text, codes = _ptbxl_codes(data / database / "ptbxl_database.csv").get(name), SCP_CODES
    else:
        text, codes = record_path(data, database, name).read_text(errors="replace"), SNOMED_CODES
    return text and next((rhythm for rhythm, code in codes.items() if code in text), SINUS)


@cache
def _ptbxl_codes(table: Path) -> dict[str, str]:
    if not table.is_file():
        return {}
    with table.open(encoding="utf-8", errors="replace", newline="") as file:
        return {row["filename_hr"]: row["scp_codes"] for row in csv.DictReader(file)}
