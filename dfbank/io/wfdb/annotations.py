"""Read, copy and write WFDB annotation files.

The wfdb package decodes their words. The notes that open a file are read here, as wfdb never
returns from one that it does not know.
"""

import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io.contents import read_bytes
from dfbank.io.recording import Annotation
from dfbank.io.spelling import to_ascii

_NOTE, _AUX = 22, 63
_LONGEST_REMARK = 255
_RESOLUTION = "## time resolution: "
_RATE = re.compile(rf"{_RESOLUTION}(\d+\.?\d*(?:e[-+]?\d+)?)")
_DEFINITIONS = ("## annotation type definitions", "## end of definitions")


class Labels(NamedTuple):
    """A file's annotations, and the ticks in a second of ``positions`` if it states them."""

    positions: np.ndarray
    symbols: list[str]
    remarks: list[str]
    resolution: float | None


def read_labels(file: Path) -> Labels:
    """Notes at time zero describe the file, and are left out. A code without a symbol is shown
    as its number in brackets."""
    from wfdb.io.annotation import ann_labels, proc_ann_bytes

    content = np.fromfile(file, np.uint8)
    try:
        times, codes, *_, remarks = proc_ann_bytes(content.reshape(-1, 2), None)
        entries = list(zip(times, codes, remarks, strict=True))
    except MemoryError:
        raise
    except Exception as error:  # the type differs between wfdb's versions
        raise DfbankError(f"{file} is damaged or cut short: get a fresh copy") from error
    symbols = {label.label_store: label.symbol for label in ann_labels}
    resolution, is_defining, kept = None, False, []
    for time, code, remark in entries:
        remark = remark.rstrip("\0")
        if time or code != _NOTE:
            kept += [(time, code, remark)] if code else []
        elif remark in _DEFINITIONS:
            is_defining = remark == _DEFINITIONS[0]
        elif is_defining and (found := re.match(r"(\d+) (\S+)", remark)):
            symbols[int(found[1])] = found[2]
        elif (found := _RATE.match(remark)) and 0 < float(found[1]) < 1e12:
            resolution = resolution or float(found[1])
    return Labels(
        np.array([time for time, _, _ in kept], np.int64),
        [symbols.get(code, f"[{code}]") for _, code, _ in kept],
        [remark for _, _, remark in kept],
        resolution,
    )


class Mark(NamedTuple):
    """An annotation to write."""

    time_s: float
    symbol: str
    subtype: int = 0
    remark: str = ""
    num: int = 0


def _in_order(mark: Mark) -> tuple[object, ...]:
    """At one time, a wave ends before the next begins."""
    return mark.time_s, mark.symbol != ")", mark


def write_marks(marks: Iterable[Mark], fs: float, path: Path) -> None:
    """Write an annotation file with ``fs`` ticks in a second, into a scratch folder."""
    import wfdb

    if not (ordered := sorted(marks, key=_in_order)):
        path.write_bytes(bytes(2))
        return
    wfdb.wrann(
        "new-marks",  # wfdb bars some characters that an annotator's name may have
        "new",
        np.array([round(mark.time_s * fs) for mark in ordered]),
        [mark.symbol for mark in ordered],
        subtype=np.array([mark.subtype for mark in ordered]),
        num=np.array([mark.num for mark in ordered]),
        aux_note=[" ".join(to_ascii(mark.remark).split())[:_LONGEST_REMARK] for mark in ordered],
        fs=fs,
        write_dir=str(path.parent),
    )
    path.with_name("new-marks.new").replace(path)


class Annotators(NamedTuple):
    """A record's annotation files, the frame rate that it is read at, and that of its header."""

    files: tuple[Path, ...]
    frame_rate: float
    stated: float | None

    def read(self) -> Iterator[Annotation]:
        for file in self.files:
            positions, symbols, remarks, resolution = read_labels(file)
            rate = self._true_resolution(resolution)
            source = f"{file.suffix[1:]}: " if len(self.files) > 1 else ""
            for position, symbol, remark in zip(positions.tolist(), symbols, remarks, strict=True):
                yield Annotation(position / rate, None, f"{source}{symbol} {remark}".strip())

    def copy(self, file: Path, target: Path) -> None:
        """Copy a file. A time resolution in it is corrected along with the record's rate, so that
        its annotations stay on their samples."""
        if self.frame_rate == self.stated or _RESOLUTION.encode() not in read_bytes(file):
            shutil.copyfile(file, target)
            return
        content = read_bytes(file)
        if resolution := read_labels(file).resolution:
            rate = np.format_float_positional(self._true_resolution(resolution), 12, trim="-")
            note = (_RESOLUTION + rate).encode()
            start = content.index(_RESOLUTION.encode())
            stop = start + content[start - 2] + content[start - 2] % 2
            field = bytes([len(note), _AUX << 2]) + note + b"\0" * (len(note) % 2)
            content = content[: start - 2] + field + content[stop:]
        target.write_bytes(content)

    def _true_resolution(self, resolution: float | None) -> float:
        if resolution and self.stated:
            return resolution * self.frame_rate / self.stated
        return self.frame_rate
