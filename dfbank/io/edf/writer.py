"""Write EDF+ and BDF+. Each channel's range is fitted to its samples, so none clips."""

import datetime
import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfbank.io.edf.header import (
    MISSING,
    MONTHS,
    PADDING,
    SIGNAL_FIELDS,
    VERSIONS,
    Fields,
    Header,
    eight_characters,
    from_counts,
)
from dfbank.io.edf.records import Records, Runs
from dfbank.io.recording import Annotation, Channel, Recording
from dfbank.io.spelling import to_ascii
from dfbank.io.survey import Survey, in_step, survey

RECORD_S = (0.1, 10.0)
MOST_DURATIONS = 20_000
# The last year that two digits can mean. EDF+ spells any later one "yy".
LAST_YEAR = 2084


def rewrite_edf(
    records: Records, runs: Runs, signals: list[int], recording: Recording, path: Path
) -> None:
    """Copy a file but for the samples and ranges of its changed channels."""
    source = records.header
    header = Header(path, source.file | {"records": b"%d" % records.count}, list(source.signals))
    changed = {i: c for i, c in zip(signals, recording.channels, strict=True) if c.is_changed}
    surveys = survey(replace(recording, channels=tuple(changed.values()))) if changed else []
    for index, found in zip(changed, surveys, strict=True):
        header.signals[index] = header.signals[index] | _range(found, header.width)
        if not source.scale(source.signals[index]):
            header.signals[index]["unit"] = b"counts"
    stored = {index: records.stored(each.data, index, runs) for index, each in changed.items()}
    with path.open("wb") as file:
        file.write(header.to_bytes())
        for first, last in records.spans():
            raw = records.read(first, last)
            for index, samples in stored.items():
                size = records.per_record(index)
                block = _encode(samples[first * size : last * size], header, index, last - first)
                raw[:, records.edges[index] : records.edges[index + 1]] = block
            file.write(raw.tobytes())


def write_edf(recording: Recording, path: Path, kind: str = "edf") -> None:
    """Write a continuous file; ``kind`` is ``edf`` for 16 bits or ``bdf`` for 24."""
    width, surveys = 2 if kind == "edf" else 3, survey(recording, with_gaps=True)
    size, duration = _record_size(recording.frames, recording.frame_rate)
    count = -(-recording.frames // size)
    origin = (recording.start_time or datetime.time()).microsecond / 1e6
    labels = [encode_annotation(each, origin) for each in _annotations(recording, surveys, size)]

    def annotations_of(record: int) -> bytes:
        """Any record may hold any annotation, and an even spread keeps them all small."""
        own = labels[record * len(labels) // count : (record + 1) * len(labels) // count]
        return b"".join([b"+%s\x14\x14\0" % _seconds(origin + record * float(duration)), *own])

    room = -(-max(len(annotations_of(record)) for record in range(count)) // width)
    signals = [
        _signal(channel, size * per_frame) | _range(found, width)
        for channel, per_frame, found in zip(
            recording.channels, recording.per_frame, surveys, strict=True
        )
    ]
    blank = Channel(f"{kind.upper()} Annotations", None, 0, np.empty(0))
    signals.append(_signal(blank, room) | _range(Survey([], -1, 1), width))
    header = Header(path, _file_fields(recording, kind, count, duration, len(signals)), signals)
    with path.open("wb") as file:
        file.write(header.to_bytes())
        done = 0
        for blocks in in_step(recording, count * size, size):
            rows = len(blocks[0]) // (size * recording.per_frame[0])
            parts = [_encode(block, header, index, rows) for index, block in enumerate(blocks)]
            texts = (annotations_of(done + row).ljust(room * width, b"\0") for row in range(rows))
            parts.append(np.frombuffer(b"".join(texts), np.uint8).reshape(rows, -1))
            file.write(np.hstack(parts).tobytes())
            done += rows


def write_bdf(recording: Recording, path: Path) -> None:
    write_edf(recording, path, "bdf")


def _record_size(frames: int, rate: float) -> tuple[int, bytes]:
    """Frames in a record, and its duration: true to the rate, then without padding, then 1 s."""

    def duration(size: int) -> bytes:
        return eight_characters(float(f"{size / rate:.12g}"), False)

    def cost(size: int) -> tuple[float, bool, float]:
        error = abs(float(duration(size)) * rate / size - 1)
        return max(error, 1e-11), frames % size > 0, abs(math.log(size / rate))

    least, most = (max(math.ceil(seconds * rate), 1) for seconds in RECORD_S)
    if rate == int(rate) and frames % rate == 0:
        least = most = int(rate)
    size = min(range(least, min(most, least + MOST_DURATIONS) + 1), key=cost)
    return size, duration(size)


def _annotations(recording: Recording, surveys: list[Survey], size: int) -> list[Annotation]:
    gaps = [
        [(start / channel.fs, (stop - start) / channel.fs) for start, stop in found.gaps]
        for channel, found in zip(recording.channels, surveys, strict=True)
    ]
    shared = set(gaps[0]).intersection(*gaps)
    marks = [Annotation(*gap, MISSING) for gap in shared]
    for index, own in enumerate(gaps):
        marks += [Annotation(*gap, f"{MISSING} in signal {index}") for gap in set(own) - shared]
    end_s = max(len(channel.data) / channel.fs for channel in recording.channels)
    spare_s = -(-recording.frames // size) * size / recording.frame_rate - end_s
    if spare_s > 1e-7:
        marks.append(Annotation(end_s, spare_s, PADDING))
    return sorted([*recording.annotations, *marks], key=lambda each: (each.onset_s, each.text))


def _seconds(value: float) -> bytes:
    return (b"%.8f" % value).rstrip(b"0").rstrip(b".")


def encode_annotation(label: Annotation, origin: float) -> bytes:
    onset = label.onset_s + origin
    timing = (b"-" if onset < 0 else b"+") + _seconds(abs(onset))
    if label.duration_s is not None:
        timing += b"\x15" + _seconds(label.duration_s)
    return timing + b"\x14" + re.sub("[\0\x14\x15\n]", " ", label.text).encode() + b"\x14\0"


def _file_fields(
    recording: Recording, kind: str, count: int, duration: bytes, signals: int
) -> Fields:
    day, clock = recording.start_date, recording.start_time or datetime.time()
    stated = f"{day.day:02}-{MONTHS[day.month - 1]}-{day.year:04}" if day else "X"
    year = f"{day:%y}" if day and day.year <= LAST_YEAR else "yy"
    fields = {
        "patient": "X X X X",
        "recording": f"Startdate {stated} X X X",
        "date": f"{day:%d.%m}.{year}" if day else "01.01.85",
        "time": f"{clock:%H.%M.%S}",
        "header_bytes": 256 * (1 + signals),
        "kind": f"{kind.upper()}+C",
        "records": count,
        "signals": signals,
    }
    encoded = {name: str(value).encode() for name, value in fields.items()}
    return encoded | {"version": VERSIONS[kind], "duration": duration}


def _signal(channel: Channel, per_record: int) -> Fields:
    """A unit is never cut short, which could make it another. The transducer field keeps both it
    and the name in full where their own fields cannot."""
    name, unit = channel.name.strip(), channel.unit or ""
    label, short = to_ascii(name)[:16], to_ascii(unit) if len(to_ascii(unit)) <= 8 else ""
    full = json.dumps({"name": name, "unit": unit}, separators=(",", ":"))
    is_needed = (label, short) != (name, unit) and len(full) <= SIGNAL_FIELDS["transducer"]
    fields = {"label": label, "unit": short, "transducer": full * is_needed}
    encoded = {field: value.encode() for field, value in fields.items()}
    return dict.fromkeys(SIGNAL_FIELDS, b"") | encoded | {"per_record": b"%d" % per_record}


def _range(found: Survey, width: int) -> Fields:
    """The source's own steps if they fit, so that its samples stay as they are; else the finest."""
    low, high, levels = found.low, found.high, 2 ** (8 * width) - 1
    if low == high:
        high += 1 / abs(found.grids[0][0]) if found.grids else abs(low)
    bounds = eight_characters(low, False), eight_characters(high, True)
    if found.grids and (float(bounds[0]), float(bounds[1])) == (low, high):
        steps = round((high - low) * abs(found.grids[0][0]))
        levels = steps if 0 < steps <= levels else levels
    least = -(levels + 1) // 2
    counts = {"low_count": b"%d" % least, "high_count": b"%d" % (least + levels)}
    return {"low": bounds[0], "high": bounds[1]} | counts


def _encode(samples: np.ndarray, header: Header, index: int, records: int) -> np.ndarray:
    """``(records, bytes)``. Where there is no sample, it stores what is nearest to zero."""
    signal = header.signals[index]
    gain, baseline = header.scale(signal) or (1, 0)
    counts = (np.where(np.isfinite(samples), samples, 0) * gain + baseline).round()
    counts = counts.clip(int(signal["low_count"]), int(signal["high_count"]))
    return from_counts(counts, header.width).reshape(records, -1)
