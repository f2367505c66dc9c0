"""Open a recording whatever its format, and write it in any."""

import itertools
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from dfbank.catalogue import FORMATS
from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.io.archives import open_archive
from dfbank.io.edf.header import VERSIONS
from dfbank.io.recording import Recording
from dfbank.io.sidecar import read_sidecar, sidecar_of, write_sidecar
from dfbank.io.wfdb.header import find_header
from dfbank.io.wfdb.writer import record_name
from dfbank.rates import check_rate

# Up to this many samples, ``read`` takes them all from the file at once.
READ_AT_ONCE = 2**25
# Each format's module, which is imported only when needed, and its reader and writer there.
_CODECS = {
    "wfdb": ("wfdb.reader.read_wfdb", "wfdb.writer.write_wfdb"),
    "edf": ("edf.reader.read_edf", "edf.writer.write_edf"),
    "bdf": ("edf.reader.read_edf", "edf.writer.write_bdf"),
    "csv": ("text.read_text", "text.write_text"),
    "xlsx": ("xlsx.read_xlsx", "xlsx.write_xlsx"),
    "npy": ("numpy_files.read_npy", "numpy_files.write_npy"),
    "npz": ("numpy_files.read_npz", "numpy_files.write_npz"),
    "mat": ("matlab.reader.read_mat", "matlab.writer.write_mat"),
}
_SIGNATURES = {b"\x93NUMPY": "npy", b"MATLAB ": "mat", VERSIONS["bdf"]: "bdf"}
_FOREIGN = {
    b"\x1f\x8b": "is compressed: unpack it",
    b"\xd0\xcf\x11\xe0": "is an old or locked Excel file: save it as .xlsx or CSV",
    b"%PDF": "is a PDF, which holds a picture and no samples: export them as CSV",
    b"\x89HDF": "is an HDF5 file that MATLAB did not write: export it as .npz, EDF or CSV",
    b"<": "is XML or HTML: export the samples as CSV or EDF",
    b"{": "is JSON or rich text: export the samples as CSV or EDF",
}


def read(path: str | os.PathLike[str], fs: float | None = None) -> Recording:
    """Read a WFDB, EDF, BDF, delimited text, Excel, NumPy or MATLAB file.

    ``recording.ecg`` holds the ECG channels and ``.channels`` all of them, each with ``.samples``,
    ``.fs``, ``.unit`` and ``.name``. The samples of a very long recording are read when they are
    first asked for, and ``channel.data[start:stop]`` reads a span of them.

    Args:
        path: the file. A WFDB record may be named with or without an extension.
        fs: for a file that states no rate, or a wrong one: that of the fastest channel.
            A rate is never assumed.
    """
    recording = open_recording(Path(path), fs)
    if sum(len(channel.data) for channel in recording.channels) > READ_AT_ONCE:
        return recording
    channels = tuple(replace(channel, data=channel.data[:]) for channel in recording.channels)
    return replace(recording, channels=channels)


def open_recording(path: Path, fs: float | None = None) -> Recording:
    """Like ``read``, but the samples stay in the file until they are asked for."""
    rate = None if fs is None else check_rate(fs)
    path, kind = identify(path)
    reader = _codec(_CODECS[kind][0])
    recording = reader(path, rate)
    if not (sidecar := sidecar_of(path)).is_file():
        return recording
    stretch = 1.0
    if rate is not None:
        with suppress(DfbankError):  # if the file states no rate, its labels go by the true one
            stretch = max(channel.fs for channel in reader(path, None).channels) / rate
    labels = partial(read_sidecar, sidecar, stretch)
    return replace(
        recording,
        annotation_files=(*recording.annotation_files, sidecar),
        read_annotations=lambda: itertools.chain(recording.annotations, labels()),
        sidecar_stretch=stretch,
    )


def identify(path: Path) -> tuple[Path, str]:
    """A recording's main file and its format, going by what it holds before what it is called."""
    if header := find_header(path):
        return header, "wfdb"
    if path.is_dir():
        raise DfbankError(f"{path} is a folder: name a recording in it")
    if not path.exists():
        raise DfbankError(f"there is no file or WFDB record {path}: check the path")
    if not path.is_file():
        raise DfbankError(f"{path} is a pipe or a device: save the recording to a file first")
    with path.open("rb") as file:
        start = file.read(4096)
    suffix = path.suffix.lower()[1:]
    if not start:
        raise DfbankError(f"{path} is empty: export it again")
    if kind := next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None):
        return path, kind
    if start.startswith(VERSIONS["edf"]) and b"\n" not in start[:256]:
        return path, "edf"
    if start.startswith(b"PK\x03\x04"):
        return path, _archive_kind(path)
    for mark, problem in _FOREIGN.items():
        if start.startswith(mark) and (mark != b"{" or suffix in ("json", "rtf")):
            raise DfbankError(f"{path} {problem}")
    controls = sum(0 < byte < 9 or 13 < byte < 26 for byte in start)
    is_binary = controls > len(start) / 50 or start.count(0) > 0.8 * len(start)
    if suffix == "mat" and is_binary:  # version 4 has no signature
        return path, "mat"
    if suffix in set(FORMATS) - {"csv", "wfdb", "mat"}:
        raise DfbankError(f"{path} is damaged, or no {suffix.upper()} file: get a fresh copy")
    if is_binary:
        advice = "put its .hea header beside it" if suffix == "dat" else "export it as EDF or CSV"
        raise DfbankError(f"{path} is in no format that dfbank reads: {advice}")
    return path, "csv"


def output_path(source: Path, own: str, kind: str | None, folder: Path, name: str) -> Path:
    """The main file in ``folder`` of a recording in the format ``own``, written as ``kind``."""
    if (kind or own) == "wfdb":
        return folder / f"{record_name(name)}.hea"
    return folder / (name + (source.suffix if kind in (None, own) else f".{kind}"))


def output_files(recording: Recording, path: Path, kind: str | None = None) -> list[Path]:
    """Every file that ``write`` makes, the main one first."""
    kind = kind or recording.format
    files = [path, path.with_suffix(".dat")] if kind == "wfdb" else [path]
    if _keeps_annotations(recording, kind):
        return files + [_copy_of(file, recording, path) for file in recording.annotation_files]
    return files + [sidecar_of(path)] * bool(kind not in VERSIONS and recording.annotations)


def write(recording: Recording, path: Path, kind: str | None = None) -> None:
    """Write in the recording's own format, or as ``kind``. It appears whole or not at all."""
    kind = kind or recording.format or "wfdb"
    is_own = kind == recording.format
    writer = recording.rewrite if is_own and recording.rewrite else _codec(_CODECS[kind][1])
    with staged(path.parent, last=path.name) as scratch:
        writer(recording, draft := scratch / path.name)
        if _keeps_annotations(recording, kind):
            for file in recording.annotation_files:
                copy = _copy_of(file, recording, draft)
                if copy == sidecar_of(draft) and recording.sidecar_stretch != 1:
                    write_sidecar(read_sidecar(file, recording.sidecar_stretch), copy)
                else:
                    recording.copy_annotations(file, copy)
        elif kind not in VERSIONS and recording.annotations:
            write_sidecar(recording.annotations, sidecar_of(draft))


def _keeps_annotations(recording: Recording, kind: str | None) -> bool:
    """Whether they stay where they were: inside a file that is copied, or in files beside it."""
    return kind == recording.format and (kind == "wfdb" or recording.rewrite is not None)


def _copy_of(file: Path, recording: Recording, path: Path) -> Path:
    is_sidecar = file == sidecar_of(recording.files[0])
    return sidecar_of(path) if is_sidecar else path.with_suffix(file.suffix)


def _archive_kind(path: Path) -> str:
    with open_archive(path) as archive:
        members = archive.namelist()
    if any(name.startswith("xl/") and name.endswith(".xml") for name in members):
        return "xlsx"
    if any(name.endswith(".npy") for name in members):
        return "npz"
    raise DfbankError(
        f"{path} is an archive, or a kind of workbook other than .xlsx: unpack or convert it"
    )


def _codec(name: str) -> Callable[..., Recording]:
    module, function = name.rsplit(".", 1)
    return getattr(import_module(f"dfbank.io.{module}"), function)
