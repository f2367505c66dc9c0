"""Read EDF, EDF+ and BDF. Each channel keeps its rate, and a discontinuous file its gaps."""

import datetime
import json
import math
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from dfbank.errors import DfbankError, MissingRateError
from dfbank.io import units
from dfbank.io.edf.header import (
    MISSING,
    MONTHS,
    PADDING,
    Fields,
    Header,
    is_annotations,
    read_header,
    text,
    to_counts,
)
from dfbank.io.edf.records import Records
from dfbank.io.edf.writer import rewrite_edf
from dfbank.io.lazy import Lazy, Samples, moved
from dfbank.io.limits import check_span
from dfbank.io.recording import Annotation, Channel, Recording

_MISSING = re.compile(rf"{MISSING}(?: in signal (\d+))?")


def read_edf(path: Path, fs: float | None = None) -> Recording:
    """Open a file. ``fs`` replaces the rate of its fastest channel."""
    header = read_header(path)
    records = Records(header)
    signals = [
        index
        for index, signal in enumerate(header.signals)
        if not is_annotations(signal) and records.per_record(index)
    ]
    if not signals or not records.count:
        raise DfbankError(f"{path} holds no samples: choose a file with signals")
    sizes = [records.per_record(index) for index in signals]
    if not records.duration:
        if not fs:
            raise MissingRateError(f"{path} states no usable sampling rate: give one with --fs")
        records.duration = max(sizes) / fs
    runs, labels = records.timing()
    origin, stated = float(runs.onsets[0]), max(sizes) / records.duration
    span = (runs.onsets[-1] - origin) * stated + (records.count - runs.firsts[-1]) * max(sizes)
    check_span(path, records.count * max(sizes), span, fs or stated)

    labels = [each._replace(onset_s=each.onset_s - origin) for each in labels]
    end_s = min((each.onset_s for each in labels if each.text == PADDING), default=math.inf)
    # Nine digits are more than the header's duration has, and spare a rate such as 100 / 0.4.
    top_rate = fs or float(f"{stated:.9g}")
    channels = []
    for number, (index, size) in enumerate(zip(signals, sizes, strict=True)):
        own_rate = size / records.duration
        length = round(min(records.end(index, runs), max(end_s, 0) * own_rate))
        scale = header.scale(header.signals[index])
        data = records.placed(_samples(records, index, scale or (1, 0)), index, runs, length)
        name, unit = _name_and_unit(header.signals[index])
        channels.append(
            Channel(
                name, unit if scale else "counts", top_rate / (max(sizes) / size),
                _without_missing(data, labels, number, own_rate), *(scale or (1, 0)),
            )
        )  # fmt: skip

    notes = []
    if records.spare_bytes:
        notes.append(f"its last {records.spare_bytes} bytes are no whole record and were not read")
    if 0 <= records.stated < records.count:
        notes.append("it holds more records than its header says; all were read")
    pace = stated / fs if fs else 1.0
    annotations = [
        Annotation(each.onset_s * pace, each.duration_s and each.duration_s * pace, each.text)
        for each in labels
        if each.text != PADDING and not _MISSING.fullmatch(each.text)
    ]
    start_date, start_time = _start(header, origin)
    is_as_stated = header.number(header.file, "duration") and math.isclose(pace, 1)
    return Recording(
        name=path.stem,
        channels=tuple(channels),
        frame_rate=top_rate / (max(sizes) // math.gcd(*sizes)),
        start_date=start_date,
        start_time=start_time,
        format="bdf" if header.width == 3 else "edf",
        files=(path,),
        notes=tuple(notes),
        read_annotations=annotations.copy,
        rewrite=partial(rewrite_edf, records, runs, signals) if is_as_stated else None,
    )


def _samples(records: Records, signal: int, scale: tuple[float, float]) -> Lazy:
    size = records.per_record(signal)

    def read(start: int, stop: int) -> np.ndarray:
        raw = records.read(start // size, -(-stop // size), signal)
        counts = to_counts(raw, records.header.width)[start % size :][: stop - start]
        return (counts.astype(np.float64) - scale[1]) / scale[0]

    return Lazy(records.count * size, read)


def _without_missing(data: Samples, labels: list[Annotation], number: int, fs: float) -> Samples:
    """NaN wherever the writer marked that it had no sample to store."""
    gaps = sorted(
        (each.onset_s * fs, (each.onset_s + (each.duration_s or 0)) * fs)
        for each in labels
        if (found := _MISSING.fullmatch(each.text)) and found[1] in (None, str(number))
    )
    if not gaps:
        return data
    edges = np.clip([0, *np.ravel(gaps), len(data)], 0, len(data)).round().astype(np.int64)
    starts, stops = np.maximum.accumulate(edges).reshape(-1, 2).T
    return moved(data, starts, starts, stops - starts, len(data))


def _name_and_unit(signal: Fields) -> tuple[str, str | None]:
    """The writer keeps those that do not fit their fields in the transducer's."""
    with suppress(ValueError):
        match json.loads(text(signal["transducer"])):
            case {"name": str(name), "unit": str(unit)}:
                return name, unit or None
    return text(signal["label"]), units.tidy(text(signal["unit"]))


def _start(header: Header, origin: float) -> tuple[datetime.date | None, datetime.time | None]:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", text(header.file["time"])))
        clock = datetime.time(hour, minute, second)
        day = _date(header)
        start = datetime.datetime.combine(day or datetime.date(2000, 1, 1), clock)
        start += datetime.timedelta(seconds=origin)
    except (ValueError, OverflowError):
        return None, None
    return day and start.date(), start.time()


def _date(header: Header) -> datetime.date | None:
    """EDF+ gives the year in full, or an X to say that the date in the old field is made up."""
    stated = text(header.file["recording"]).upper()
    with suppress(ValueError):
        if found := re.match(r"STARTDATE (\d\d)-(\w{3})-(\d{4})", stated):
            return datetime.date(int(found[3]), MONTHS.index(found[2]) + 1, int(found[1]))
        if not stated.startswith("STARTDATE X"):
            day, month, year = map(int, re.findall(r"\d+", text(header.file["date"])))
            return datetime.date(1985 + (year - 85) % 100, month, day)
    return None
