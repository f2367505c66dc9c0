"""Read the PhysioNet databases from a data folder."""

import os
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import scipy.signal

from dfbank.datasets.split import NOISE_KINDS, NOISE_SAMPLES, Part, part_of
from dfbank.errors import DfbankError
from dfbank.io.wfdb.reader import read_annotations, read_wfdb
from dfbank.rates import FS

ANNOTATORS = {"mitdb": "atr", "nstdb": "atr", "qtdb": "pu1", "ludb": "ii"}
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
_ADVICE = "run `dfbank data FOLDER` to download it, then pass --data FOLDER or set DFBANK_DATA"


@dataclass(frozen=True)
class Annotated:
    """A record at 360 Hz: ``(leads, time)`` samples, and each beat's position and symbol."""

    leads: np.ndarray
    beats: np.ndarray
    symbols: np.ndarray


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
    names = sorted(header.stem for header in (data / database).glob("[!.]*.hea"))
    return [name for name in names if part_of(database, name) == part]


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
