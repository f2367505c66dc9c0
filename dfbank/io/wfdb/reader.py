"""Read WFDB records and their annotations. Each channel keeps its own rate."""

import os
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io.lazy import Lazy, Samples
from dfbank.io.limits import check_size, check_span
from dfbank.io.recording import Annotation, Channel, Recording
from dfbank.io.units import VOLTS
from dfbank.io.wfdb.header import (
    NULL,
    Header,
    Signal,
    annotation_files,
    find_header,
    read_header,
)

# For each format, the bits of a sample and the bytes that it takes; FLAC's size is unknown.
_FORMATS = {
    8: (32, 1), 16: (16, 2), 24: (24, 3), 32: (32, 4), 61: (16, 2), 80: (8, 1), 160: (16, 2),
    212: (12, 1.5), 310: (10, 4 / 3), 311: (10, 4 / 3), 508: (8, 0), 516: (16, 0), 524: (24, 0),
}  # fmt: skip
_DIFFERENCES = 8

Counts = Callable[[Path, int, int | None], list[np.ndarray]]


def read_wfdb(path: str | os.PathLike[str], fs: float | None = None) -> Recording:
    """Open a record. ``fs`` replaces the rate of its fastest channel."""
    if not (found := find_header(Path(path))):
        raise DfbankError(f"there is no record {path}: check the path ({path}.hea is missing)")
    header, counts = read_header(found), lru_cache(maxsize=2)(_counts)
    if not (rate := fs or header.fs):
        raise DfbankError(f"{found} states no usable sampling rate: give one with --fs")
    segments = _segments(header)
    layout = next((each.signals for each, _ in segments if each), [])
    opened = [(each, _frames(each, size, counts) if each else size) for each, size in segments]
    frames = sum(size or 0 for _, size in opened)
    if not layout or not frames:
        raise DfbankError(f"{found} holds no samples: choose a record with signals")
    check_size(found, header.frames or 0, frames)
    frame_rate = rate / max(signal.per_frame for signal in layout) if fs else rate
    check_span(found, sum(size or 0 for each, size in opened if each), frames, frame_rate)

    files = record_files(header)
    labels = annotation_files(found, files)
    return Recording(
        name=found.stem,
        channels=tuple(_channel(layout, i, opened, frame_rate, counts) for i in range(len(layout))),
        frame_rate=frame_rate,
        start_date=header.start_date,
        start_time=header.start_time,
        comments=header.comments,
        format="wfdb",
        files=files,
        annotation_files=labels,
        read_annotations=partial(_annotations, labels, frame_rate, header.fs),
    )


def record_files(header: Header) -> tuple[Path, ...]:
    """The header, and every file that holds a part of its record."""
    files = [header.path, *header.parts()]
    for part in header.parts() if header.segments else ():
        files += read_header(part).parts() if part.is_file() else []
    return tuple(dict.fromkeys(files))


def read_annotations(header: Path, annotator: str) -> tuple[np.ndarray, np.ndarray]:
    """The positions and symbols of a record's annotations."""
    file = header.with_suffix(f".{annotator}")
    if not file.is_file():
        raise DfbankError(f"the annotations {file} are missing: `dfbank data` downloads them")
    positions, symbols, *_ = _read_labels(file)
    return positions, np.array(symbols, dtype=str)


def _read_labels(file: Path) -> tuple[np.ndarray, list[str], list[str], float | None]:
    import wfdb

    try:
        labels = wfdb.rdann(str(file.absolute().with_suffix("")), file.suffix[1:])
    except (ValueError, IndexError) as error:
        raise DfbankError(f"{file} is damaged ({error}): get a fresh copy") from error
    return labels.sample, labels.symbol, labels.aux_note, labels.fs


def _annotations(
    files: tuple[Path, ...], frame_rate: float, stated: float | None
) -> Iterator[Annotation]:
    for file in files:
        positions, symbols, remarks, own_rate = _read_labels(file)
        rate = own_rate * frame_rate / stated if own_rate and stated else frame_rate
        source = f"{file.suffix[1:]}: " if len(files) > 1 else ""
        for position, symbol, remark in zip(positions.tolist(), symbols, remarks, strict=True):
            text = f"{source}{symbol} {remark.rstrip(chr(0))}".strip()
            yield Annotation(position / rate, None, text)


def _segments(header: Header) -> list[tuple[Header | None, int | None]]:
    """Each segment's header, or None for a gap, and its frames. A plain record is one segment."""
    segments: list[tuple[Header | None, int | None]] = []
    for name, frames in header.segments:
        part = None if name == NULL else read_header(_needed(header, f"{name}.hea"))
        if part and (part.segments or (part.fs and header.fs and part.fs != header.fs)):
            raise DfbankError(f"the segment {name} does not fit {header.path}: get a fresh copy")
        segments.append((part, frames))
    return segments or [(header, header.frames or None)]


def _needed(header: Header, name: str) -> Path:
    if not (file := header.path.parent / name).is_file():
        raise DfbankError(f"{header.path} needs {name}: put it in the same folder")
    return file


def _frames(header: Header, frames: int | None, counts: Counts) -> int:
    """The length of a segment, once its files are known to hold that much."""
    if frames == 0 or not header.signals:  # it only lays out the others
        return 0
    sizes = dict.fromkeys((signal.file for signal in header.signals), 0.0)
    for signal in header.signals:
        if signal.format not in _FORMATS:
            raise DfbankError(f"{header.path} uses the unknown format {signal.format}: convert it")
        sizes[signal.file] += _FORMATS[signal.format][1] * signal.per_frame * (frames or 1)
    for signal in header.signals:
        file = _needed(header, signal.file)
        check_size(file, signal.offset + int(sizes[signal.file]), file.stat().st_size)
    if not frames:
        return len(counts(header.path, 0, None)[0]) // header.signals[0].per_frame
    if not all(sizes.values()):
        _check_flac(header, frames)
        counts(header.path, frames - 1, frames)
    return frames


def _check_flac(header: Header, frames: int) -> None:
    import soundfile

    for signal in header.signals:
        if not _FORMATS[signal.format][1]:
            try:
                held = soundfile.info(header.path.parent / signal.file).frames
            except soundfile.SoundFileError:
                held = 0
            check_size(header.path.parent / signal.file, frames * signal.per_frame, held)


def _counts(header: Path, start: int, stop: int | None) -> list[np.ndarray]:
    """Every signal's counts over a span of frames."""
    import wfdb

    # An absolute path is never taken for a URL.
    name = str(header.absolute().with_suffix(""))
    try:
        return wfdb.rdrecord(name, start, stop, physical=False, smooth_frames=False).e_d_signal
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # wfdb reports a damaged file through any type of exception
        raise DfbankError(
            f"{header} or its signal file is damaged or cut short ({error}): get a fresh copy"
        ) from error


def _samples(header: Header, index: int, frames: int, scale: float, counts: Counts) -> Lazy:
    signal = header.signals[index]
    can_seek = header.frames and all(each.format != _DIFFERENCES for each in header.signals)

    def read(start: int, stop: int) -> np.ndarray:
        first = start // signal.per_frame if can_seek else 0
        block = counts(header.path, first, -(-stop // signal.per_frame) if can_seek else None)
        raw = block[index][start - first * signal.per_frame :][: stop - start]
        check_size(header.path, stop - start, len(raw))
        values = (raw.astype(np.float64) - signal.baseline) / (signal.gain / scale)
        values[raw == -(2 ** (_FORMATS[signal.format][0] - 1))] = np.nan
        return values

    return Lazy(frames * signal.per_frame, read)


def _channel(
    layout: list[Signal],
    index: int,
    segments: list[tuple[Header | None, int | None]],
    frame_rate: float,
    counts: Counts,
) -> Channel:
    """One signal of the layout, through all the segments that have it."""
    wanted, is_by_name = layout[index], segments[0][1] == 0
    twins_before = [signal.name for signal in layout[:index]].count(wanted.name)
    parts: list[tuple[int, Samples]] = []
    stored: list[Signal] = []
    length = 0
    for header, frames in segments:
        signals = header.signals if header and frames else []
        same = [i for i, signal in enumerate(signals) if signal.name == wanted.name]
        matches = same[twins_before:] if is_by_name else range(index, len(signals))
        if header and frames and matches:
            stored.append(signals[matches[0]])
            scale = _conversion(stored[-1], stored[0].unit, wanted.per_frame, header.path)
            parts.append((length, _samples(header, matches[0], frames, scale, counts)))
        length += (frames or 0) * wanted.per_frame
    first = stored[0] if stored else wanted
    is_even = len({(each.gain, each.baseline, each.unit) for each in stored}) == 1
    return Channel(
        wanted.name, first.unit, frame_rate * wanted.per_frame, _joined(parts, length),
        first.gain if is_even else None, first.baseline if is_even else 0,
    )  # fmt: skip


def _conversion(signal: Signal, unit: str | None, per_frame: int, path: Path) -> float:
    is_voltage = signal.unit in VOLTS and unit in VOLTS
    if signal.per_frame != per_frame or not (is_voltage or signal.unit == unit):
        raise DfbankError(
            f"{signal.name} changes its rate or unit in the segment {path}: read that on its own"
        )
    return VOLTS[str(signal.unit)] / VOLTS[str(unit)] if is_voltage else 1.0


def _joined(parts: list[tuple[int, Samples]], length: int) -> Samples:
    """The parts at their places, with NaN between them."""
    if len(parts) == 1 and len(parts[0][1]) == length:
        return parts[0][1]

    def read(start: int, stop: int) -> np.ndarray:
        values = np.full(stop - start, np.nan)
        for place, part in parts:
            first, last = max(start, place), min(stop, place + len(part))
            if first < last:
                values[first - start : last - start] = part[first - place : last - place]
        return values

    return Lazy(length, read)
