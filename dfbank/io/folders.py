"""Find the recordings among files and in folders."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from dfbank.errors import DfbankError
from dfbank.io import bids, packing, sidecar
from dfbank.io.contents import Contents, Held, read_once
from dfbank.io.laboratory import brainvision, neurophysiology
from dfbank.io.signatures import holds_signals
from dfbank.io.wfdb.header import annotation_files, find_header, read_header
from dfbank.io.wfdb.reader import record_files

SUFFIXES = (
    ".hea", ".edf", ".bdf", ".rec", ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".npy", ".npz",
    ".mat", ".scp", ".mwf", ".mfer", ".mfr", ".acq", ".xdf", ".vhdr", ".fif", ".set", ".parquet",
)  # fmt: skip
# Other things have these too, so such a file counts only if it holds signals.
SHARED_SUFFIXES = ("", ".dcm", ".dicom", ".xml", ".ecg", ".atc", ".wav", ".h5", ".hdf5", ".hdf")
# Hidden files, Excel's lock files, the papers that come with a database, and BIDS' and MNE's own.
_NOT_RECORDING = re.compile(
    r"(\.|~\$).*|(readme|licen[cs]e|sha256sums|change(s|log))\.txt"
    r"|(participants|sub-.*_(events|channels|electrodes|scans|sessions))\.tsv"
    r"|.*[-_](cov|trans|fwd|inv|ica|src|bem|sol|proj|eve|annot)\.fif",
    re.S,
)


class Found(NamedTuple):
    """A recording's main file, all its files, and its folder within the one that was searched.

    ``header`` holds the main file, if that had to be read to find the others.
    """

    path: Path
    files: tuple[Path, ...]
    subfolder: Path | None
    header: Held | None


def find_recordings(paths: Iterable[Path], apart: Path | None = None) -> list[Found]:
    """Each recording once, however many of its files are named. ``apart`` is not searched.

    A path that leads nowhere is kept, for its reader to report.
    """
    found: dict[Path, Found] = {}
    real_folder = cache(real_path)

    def real(file: Path) -> Path:
        return real_path(file) if os.path.islink(file) else real_folder(file.parent) / file.name  # noqa: PTH114

    for path in paths:
        for file, subfolder in _inside(path, apart):
            contents: Contents = {}
            with read_once(contents):
                files = _files(file)
            recording = Found(files[0], files, subfolder, contents.get(files[0]))
            found.setdefault(real(files[0]), recording)
    parts = {real(file) for each in found.values() for file in each.files[1:]}
    return [
        each
        for key, each in found.items()
        # A segment that is named outright is wanted on its own too.
        if (key not in parts or (each.subfolder is None and key.suffix == ".hea"))
        and not _is_annotation(each.path, found)
    ]


def input_files(path: Path) -> tuple[Path, ...]:
    """Every file that a recording is read from or that labels it, the main one first."""
    files = _files(path)
    if files[0].suffix.lower() != ".hea" or not files[0].is_file():
        return files
    return *files, *annotation_files(files[0], files), sidecar.sidecar_of(files[0])


def real_path(path: Path) -> Path:
    """``Path.resolve``, which would raise on a link that leads to itself."""
    return Path(os.path.realpath(path))


def _inside(path: Path, apart: Path | None) -> list[tuple[Path, Path | None]]:
    if not path.is_dir() or Path(f"{path}.hea").is_file():
        return [(path, None)]
    if not (files := list(_walk(path, apart))):
        raise DfbankError(f"{path} holds no recordings: no file in it has a recording's suffix")
    return [(file, file.parent.relative_to(path)) for file in files]


def _walk(folder: Path, apart: Path | None) -> Iterator[Path]:
    def complain(error: OSError) -> None:
        raise error

    top, seen = real_path(folder), {real_path(apart or folder)}

    def is_new(subfolder: Path) -> bool:
        """A link is followed once, unless it leads to what is searched anyway, or above it."""
        real = real_path(subfolder)
        is_detour = subfolder.is_symlink() and (
            real.is_relative_to(top) or top.is_relative_to(real)
        )
        if is_detour or real in seen:
            return False
        seen.add(real)
        return True

    for root, folders, files in os.walk(folder, onerror=complain, followlinks=True):
        folders[:] = [x for x in sorted(folders) if x[0] != "." and is_new(Path(root, x))]
        for name in sorted(files):
            lower = name.lower().removesuffix(packing.SUFFIX)
            is_wanted = lower.endswith(SUFFIXES) and not lower.endswith(sidecar.SUFFIX)
            if _NOT_RECORDING.fullmatch(lower):
                continue
            file = Path(root, name)
            if is_wanted or (Path(lower).suffix in SHARED_SUFFIXES and holds_signals(file)):
                yield file


def _files(path: Path) -> tuple[Path, ...]:
    with suppress(DfbankError, OSError):
        if header := find_header(path):
            path = header
            return record_files(read_header(header))
        if header := brainvision.find_header(path):
            return *brainvision.record_files(header), sidecar.sidecar_of(header)
        if path.suffix == ".fif":
            return path, *neurophysiology.continuations(path), sidecar.sidecar_of(path)
    samples = [path.with_suffix(".fdt")] if path.suffix.lower() == ".set" else []
    return path, *samples, *bids.description_files(path), sidecar.sidecar_of(path)


def _is_annotation(path: Path, found: dict[Path, Found]) -> bool:
    if path.suffix.lower() in SUFFIXES or not path.is_file():
        return False
    record = found.get(real_path(path.with_suffix(".hea")))
    return bool(
        record and path.name in [f.name for f in annotation_files(record.path, record.files)]
    )
