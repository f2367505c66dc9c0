"""Read the PhysioNet databases from a data folder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal

from dfbank.data.databases.split import FIELD_DATABASES, NOISE_KINDS, NOISE_SAMPLES, Part, part_of
from dfbank.errors import DfbankError
from dfbank.io.recording import Channel
from dfbank.io.wfdb.reader import read_annotations, read_wfdb
from dfbank.rates import FS

ANNOTATORS = {"mitdb": "atr", "nstdb": "atr", "qtdb": "pu1", "ludb": "ii", "vfdb": "atr"}
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
VENTRICULAR_RHYTHMS = ("VT", "VF", "VFL", "VFIB")
_ADVICE = "run `dfbank data FOLDER` to download it, then pass --data FOLDER or set DFBANK_DATA"


@dataclass(frozen=True)
class Annotated:
    """A record at 360 Hz: ``(leads, time)`` samples, and each beat's position and symbol."""

    leads: np.ndarray
    beats: np.ndarray
    symbols: np.ndarray


class Rhythm(NamedTuple):
    """A rhythm's label, such as ``VT`` or ``NOISE``, and its span in samples."""

    label: str
    start: int
    stop: int


def data_folder(folder: str | os.PathLike[str] | None = None) -> Path:
    """``folder``, or else the one that ``DFBANK_DATA`` names."""
    folder = folder or os.environ.get("DFBANK_DATA")
    if not folder:
        raise DfbankError(f"this needs the PhysioNet data: {_ADVICE}")
    if not Path(folder).is_dir():
        raise DfbankError(f"there is no data folder {folder}: {_ADVICE}")
    return Path(folder)


def record_path(data: Path, database: str, name: str) -> Path:
    """The header of a record that has to be there."""
    header = data / database / f"{name}.hea"
    if not header.is_file():
        raise DfbankError(f"{database}/{name} is not in {data}: {_ADVICE}")
    return header


def record_names(data: Path, database: str, part: Part) -> list[str]:
    """The records of one part of the split that the folder holds."""
    folder = data / database
    headers = folder.glob("**/*.hea" if database in FIELD_DATABASES else "*.hea")
    paths = [header.relative_to(folder).with_suffix("") for header in headers]
    names = [path.as_posix() for path in paths if not any(p.startswith(".") for p in path.parts)]
    return sorted(name for name in names if part_of(database, name) == part)


def resample(x: np.ndarray, fs: float, new_fs: float) -> np.ndarray:
    """Polyphase resampling along the last axis, with the ends continued as a line."""
    ratio = Fraction(new_fs / fs).limit_denominator(1000)
    return scipy.signal.resample_poly(x, *ratio.as_integer_ratio(), axis=-1, padtype="line")


def read_leads(data: Path, database: str, name: str, fs: float = FS) -> np.ndarray:
    """Any record as ``(leads, time)`` in its own units at ``fs``, with missing samples bridged."""
    return _resampled_leads(read_wfdb(record_path(data, database, name)).channels, fs)


def _resampled_leads(channels: Sequence[Channel], fs: float) -> np.ndarray:
    leads = np.array([channel.samples for channel in channels], dtype=np.float64)
    for lead in leads:
        if (missing := ~np.isfinite(lead)).all():
            lead[:] = 0
        elif missing.any():
            known = np.flatnonzero(~missing)
            lead[missing] = np.interp(np.flatnonzero(missing), known, lead[known])
    return resample(leads, channels[0].fs, fs)


def read_rhythms(data: Path, name: str, fs: float = FS) -> tuple[np.ndarray, list[Rhythm]]:
    """A ``vfdb`` record's ``(leads, time)`` at ``fs``, and its rhythms in order."""
    import wfdb

    header = record_path(data, "vfdb", name)
    channels = read_wfdb(header).channels
    try:
        marks = wfdb.rdann(str(header.with_suffix("")), ANNOTATORS["vfdb"])
    except (OSError, ValueError, IndexError) as error:
        raise DfbankError(f"the rhythm marks of vfdb/{name} cannot be read: {_ADVICE}") from error
    leads = _resampled_leads(channels, fs)
    edges = [*(round(sample * fs / channels[0].fs) for sample in marks.sample), leads.shape[-1]]
    labels = [note.strip("(\0") for note in marks.aux_note]
    return leads, [Rhythm(*each) for each in zip(labels, edges, edges[1:], strict=False)]


def read_ventricular_episodes(
    data: Path, name: str, fs: float = FS
) -> list[tuple[str, np.ndarray]]:
    """Each tachycardia, flutter or fibrillation of a ``vfdb`` record: label, ``(leads, time)``."""
    leads, rhythms = read_rhythms(data, name, fs)
    return [
        (label, leads[:, start:stop])
        for label, start, stop in rhythms
        if label in VENTRICULAR_RHYTHMS and stop > start
    ]


def read_record(data: Path, database: str, name: str) -> Annotated:
    """One ECG record with its beats, in its own units, resampled to 360 Hz."""
    header = record_path(data, database, name)
    channels = read_wfdb(header).channels
    leads = np.stack([channel.samples for channel in channels])
    if not np.isfinite(leads).all():
        raise DfbankError(f"{database}/{name} has missing samples: {_ADVICE}")
    ratio = Fraction(FS / channels[0].fs).limit_denominator(1000)
    if ratio != 1:
        up, down = ratio.as_integer_ratio()
        leads = scipy.signal.resample_poly(leads, up, down, -1, ("kaiser", 9.0), "line")
    samples, symbols = read_annotations(header, ANNOTATORS[database])
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    beats, first = np.unique(np.round(samples[is_beat] * float(ratio)), return_index=True)
    return Annotated(leads, beats.astype(np.int64), symbols[is_beat][first])


def read_noise(data: Path, part: Part) -> dict[str, np.ndarray]:
    """The ``(2, time)`` samples of each NSTDB noise record that belong to one part."""
    span = NOISE_SAMPLES[part]
    noise = {}
    for kind in NOISE_KINDS:
        channels = read_wfdb(record_path(data, "nstdb", kind)).channels
        noise[kind] = np.stack([channel.samples[span.start : span.stop] for channel in channels])
        if noise[kind].shape != (2, len(span)):
            raise DfbankError(f"nstdb/{kind} in {data} is not the whole record: {_ADVICE}")
    return noise
