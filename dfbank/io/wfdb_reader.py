"""Read WFDB records and their annotations."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io.recording import Channel, Recording

_RECORD_SUFFIXES = (".hea", ".dat", ".mat")


def find_header(path: str | os.PathLike[str]) -> Path:
    """The header of a record that is named with or without an extension."""
    path = Path(path)
    candidates = [Path(f"{path}.hea")]
    if path.suffix in _RECORD_SUFFIXES:
        candidates.append(path.with_suffix(".hea"))
    for header in candidates:
        if header.is_file():
            return header
    if path.is_dir():
        raise DfbankError(f"{path} is a folder: name the records in it, as in {path / '*.hea'}")
    if path.exists():
        raise DfbankError(f"{path} is not a WFDB record: name a record that has a .hea header")
    raise DfbankError(f"there is no record {path}: check the path ({candidates[-1]} is missing)")


def read_wfdb(path: str | os.PathLike[str], fs: float | None = None) -> Recording:
    """Read a record, each channel at its own rate. ``fs`` replaces that of the fastest."""
    import wfdb

    header = find_header(path)
    stated = _stated_rate(header)
    rate = stated if fs is None else fs
    if rate is None:
        raise DfbankError(f"{header} states no usable sampling rate: give one with --fs")
    # An absolute path is never taken for a URL.
    name = str(header.absolute().with_suffix(""))
    try:
        files = _files_of(header, wfdb.rdheader(name, rd_segments=True))
        record = wfdb.rdrecord(name, smooth_frames=False)
    except FileNotFoundError as error:
        missing = Path(error.filename or "a signal file").name
        raise DfbankError(f"{header} needs {missing}: put it in the same folder") from error
    except PermissionError:
        raise
    except Exception as error:  # wfdb reports a damaged file through any type of exception
        raise DfbankError(
            f"{header} or its signal file is damaged or cut short ({error}): get a fresh copy"
        ) from error
    if not record.n_sig or not record.sig_len:
        raise DfbankError(f"{header} holds no samples: choose a record with signals")
    frame_rate = rate if fs is None else rate / max(record.samps_per_frame)
    for index in _micro_channels(header):
        record.units[index] = "uV"
    return Recording(
        name=header.stem,
        channels=tuple(_channel(record, index, frame_rate) for index in range(record.n_sig)),
        frame_rate=frame_rate,
        start_date=record.base_date,
        start_time=record.base_time,
        comments=tuple(record.comments or ()),
        files=files,
        annotation_files=_annotation_files(header, files),
    )


def read_annotations(header: Path, annotator: str) -> tuple[np.ndarray, np.ndarray]:
    """The positions and symbols of a record's annotations."""
    import wfdb

    file = header.with_suffix(f".{annotator}")
    if not file.is_file():
        raise DfbankError(f"the annotations {file} are missing: `dfbank data` downloads them")
    try:
        annotations = wfdb.rdann(str(header.absolute().with_suffix("")), annotator)
    except (ValueError, IndexError) as error:
        raise DfbankError(f"{file} is damaged ({error}): get a fresh copy") from error
    return annotations.sample, np.array(annotations.symbol, dtype=str)


def _lines(header: Path) -> list[str]:
    lines = (line.strip() for line in header.read_text("utf-8-sig", "replace").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _micro_channels(header: Path) -> list[int]:
    """wfdb drops what is not ASCII, which would turn microvolts into volts."""
    lines = enumerate(_lines(header)[1:])
    return [index for index, line in lines if re.search(r"/[µμ\ufffd]V(\s|$)", line)]


def _stated_rate(header: Path) -> float | None:
    """The rate on the record line. wfdb assumes 250 Hz where it is absent or malformed."""
    fields = next(iter(_lines(header)), "").split()
    if len(fields) < 2 or not fields[1].isdigit():
        raise DfbankError(f"{header} is not a WFDB header in plain ASCII: get a fresh copy")
    rate = re.fullmatch(r"(\d+\.?\d*|\.\d+)(/.*)?", fields[2]) if len(fields) > 2 else None
    return (float(rate[1]) or None) if rate else None


def _channel(record: Any, index: int, frame_rate: float) -> Channel:
    # Segments that disagree about a channel's gain leave none for the whole record.
    gain = record.adc_gain[index] if record.adc_gain else None
    return Channel(
        name=record.sig_name[index] or "",
        unit=record.units[index] if record.units else "",
        fs=frame_rate * record.samps_per_frame[index],
        samples=record.e_p_signal[index],
        gain=gain,
        baseline=int(record.baseline[index]) if gain and record.baseline else 0,
    )


def _files_of(header: Path, layout: Any) -> tuple[Path, ...]:
    names = [header.name]
    for segment in filter(None, getattr(layout, "segments", [layout])):
        if segment is not layout:
            names.append(f"{segment.record_name}.hea")
        names += [name for name in segment.file_name or () if name != "~"]
    return tuple(header.parent / name for name in dict.fromkeys(names))


def _annotation_files(header: Path, own: tuple[Path, ...]) -> tuple[Path, ...]:
    """Any extension may name an annotator, so go by the format's closing zero word."""
    found = []
    for file in sorted(header.parent.iterdir()):
        if file.stem != header.stem or file in own or file.suffix in _RECORD_SUFFIXES:
            continue
        if file.suffix and file.is_file() and (size := file.stat().st_size) and size % 2 == 0:
            with file.open("rb") as handle:
                handle.seek(-2, os.SEEK_END)
                if handle.read() == b"\0\0":
                    found.append(file)
    return tuple(found)
