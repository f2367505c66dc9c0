"""Find and read WFDB headers.

The wfdb package assumes 250 Hz where a rate is absent, drops what is not ASCII (which turns
microvolts into volts), and loses a signal's zero after a unit such as ``a.u.``. So what gives
the samples their meaning is read here.
"""

import datetime
import os
import re
from pathlib import Path
from typing import NamedTuple

from dfbank.errors import DfbankError
from dfbank.io import units
from dfbank.io.limits import check_channels
from dfbank.io.listing import namesakes
from dfbank.io.spelling import decode

LARGEST_HEADER = 2**26
DEFAULT_GAIN = 200.0
_NOT_LABELS = {"hea", "dat", "mat", "edf", "bdf", "npy", "npz", "xlsx", "zip", "gz", "csv", "txt"}
NULL = "~"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::\d+)?(?:\+(\d+))?")
_GAIN = re.compile(rf"({_NUMBER})(?:\((-?\d+)\))?(?:/(.*))?", re.I)


class Signal(NamedTuple):
    file: str
    format: int
    per_frame: int
    offset: int
    gain: float
    baseline: int
    unit: str | None
    name: str


class Header(NamedTuple):
    """A record lists either signals, or segments by name and length."""

    path: Path
    fs: float | None
    frames: int | None
    start_time: datetime.time | None
    start_date: datetime.date | None
    signals: list[Signal]
    segments: list[tuple[str, int]]
    comments: tuple[str, ...]

    def parts(self) -> list[Path]:
        """The signal files or segment headers that it names."""
        named = [signal.file for signal in self.signals if signal.file != NULL]
        named += [f"{name}.hea" for name, _ in self.segments if name != NULL]
        return [self.path.parent / name for name in dict.fromkeys(named)]


def find_header(path: Path) -> Path | None:
    """The header of a record that is named bare, by its header or by its signal file."""
    if path.suffix.lower() == ".hea" and path.is_file():
        return path
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        return header
    if path.suffix in (".dat", ".mat") and (header := path.with_suffix(".hea")).is_file():
        return header if path.suffix == ".dat" or path in read_header(header).parts() else None
    return None


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        lines = [line.strip() for line in decode(file.read(LARGEST_HEADER)).splitlines()]
    comments = tuple(line.lstrip("#").strip() for line in lines if line.startswith("#"))
    first, *rest = [line for line in lines if line and not line.startswith("#")] or [""]
    name, count, rate, frames, time, date = [*first.split(), *[""] * 6][:6]
    if not count.isdecimal() or "\0" in first:
        raise DfbankError(f"{path} is not a WFDB header in ASCII or UTF-8: get a fresh copy")
    check_channels(path, int(count))
    _, is_segmented, segment_count = name.partition("/")
    try:
        if len(rest) != int(segment_count if is_segmented else count):
            raise ValueError("it lists more or fewer lines than it announces")
        signals = [] if is_segmented else [_signal(line) for line in rest]
        segments = [_segment(line) for line in rest] if is_segmented else []
        if frames and not frames.isdecimal():
            raise ValueError("its length is not a number")
    except ValueError as error:
        raise DfbankError(f"{path} is damaged or cut short ({error}): get a fresh copy") from error
    stated = re.fullmatch(r"(\d+\.?\d*|\.\d+)(/.*)?", rate)
    fs = (float(stated[1]) or None) if stated else None
    start = _moment(time, "%H:%M:%S.%f", "%H:%M:%S", "%M:%S.%f", "%M:%S")
    day = _moment(date, "%d/%m/%Y")
    return Header(
        path, fs, int(frames) if frames else None, start.time() if start else None,
        day.date() if day else None,
        signals, segments, comments,
    )  # fmt: skip


def annotation_files(header: Path, own: tuple[Path, ...]) -> tuple[Path, ...]:
    """Any extension may name an annotator, so go by the format's closing zero word."""
    found = []
    for file in namesakes(header):
        if file.suffix[1:].lower() in _NOT_LABELS:
            continue
        if file not in own and file.is_file() and (size := file.stat().st_size) and size % 2 == 0:
            with file.open("rb") as handle:
                handle.seek(-2, os.SEEK_END)
                if handle.read() == b"\0\0":
                    found.append(file)
    return tuple(found)


def _signal(line: str) -> Signal:
    file, layout, gain, _, zero, *_, name = [*line.split(maxsplit=8), *[""] * 9][:9]
    stored, scale = _FORMAT.fullmatch(layout), _GAIN.fullmatch(gain or "0")
    if not stored or not scale or not re.fullmatch(r"(-?\d+)?", zero) or Path(file).name != file:
        raise ValueError("a signal's file, format or gain makes no sense")
    per_frame, offset = max(int(stored[2] or 1), 1), int(stored[3] or 0)
    return Signal(
        file, int(stored[1]), per_frame, offset, float(scale[1]) or DEFAULT_GAIN,
        int(scale[2] or zero or 0), units.tidy(scale[3] or "mV"), name,
    )  # fmt: skip


def _segment(line: str) -> tuple[str, int]:
    if not (found := re.fullmatch(r"([-\w]+|~)\s+(\d+)", line)):
        raise ValueError("a segment's name or length makes no sense")
    return found[1], int(found[2])


def _moment(text: str, *layouts: str) -> datetime.datetime | None:
    for layout in layouts:
        try:
            return datetime.datetime.strptime(text, layout)
        except ValueError:
            continue
    return None
