"""LabChart's exports to MATLAB, which hold a recording for each block."""

import datetime
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io import units
from dfbank.io.lazy import Lazy
from dfbank.io.limits import check_channels, check_size
from dfbank.io.recording import Annotation, Channel, Recording
from dfbank.io.tables.clocks import Start
from dfbank.io.tables.variables import OVERRIDE

Arrays = Mapping[str, np.ndarray]

# MATLAB's day 1 is in the year 0, a leap year before Python's.
_DAYS_BEFORE_YEAR_1 = 367


class Span(NamedTuple):
    """A channel's place in ``data``. A 16-bit export adds ``offset``, then scales."""

    place: slice
    offset: float
    scale: float


class Block(NamedTuple):
    """A recording, where its channels lie, and the variable that keeps a rate that was given."""

    recording: Recording
    spans: list[Span]
    additions: dict[str, np.ndarray]

    def patch(self, values: np.ndarray, recording: Recording) -> None:
        """Put the changed channels of ``recording`` into a flat copy of ``data``."""
        for span, channel in zip(self.spans, recording.channels, strict=True):
            if channel.is_changed:
                values[span.place] = channel.data[:] / span.scale - span.offset


def is_joined(arrays: Arrays) -> bool:
    """Whether it is the usual export, with all channels and blocks end to end in ``data``."""
    return {"data", "datastart", "dataend", "samplerate"} <= arrays.keys()


def numbered_blocks(arrays: Arrays) -> list[dict[str, str]]:
    """For each block of the simple export, its variables by their names without ``_block1``."""
    numbers = [found[1] for name in arrays if (found := re.fullmatch(r"data_block(\d{1,9})", name))]
    return [
        {key: name for key in ("data", "titles", "units", "ticktimes", OVERRIDE)
         if (name := key if key == OVERRIDE else f"{key}_block{number}") in arrays}
        for number in sorted(numbers, key=int)
        if f"ticktimes_block{number}" in arrays
    ]  # fmt: skip


def read_blocks(path: Path, arrays: Arrays, fs: float | None) -> list[Block]:
    """The blocks of a joined export. ``fs`` replaces the rate of each one's fastest channel."""
    try:
        starts = np.atleast_2d(arrays["datastart"])
        check_channels(path, len(starts))
        filled = np.flatnonzero((starts > 0).any(0)).tolist() if starts.size else []
        blocks = [_block(path, arrays, number, fs) for number in filled]
    except DfbankError:
        raise
    except (ValueError, TypeError, IndexError, ArithmeticError) as error:
        raise DfbankError(
            f"{path} is a LabChart export whose variables do not fit together: export it again"
        ) from error
    if not blocks:
        raise DfbankError(f"{path} holds no samples: choose a file with signals")
    return blocks


def _block(path: Path, arrays: Arrays, block: int, fs: float | None) -> Block:
    def number(name: str, channel: int, default: float = 0) -> float:
        return float(np.atleast_2d(arrays[name])[channel, block]) if name in arrays else default

    def text(name: str, index: int) -> str:
        return str(arrays[name].flat[index]).strip() if name in arrays and index >= 0 else ""

    data = arrays["data"].ravel()
    # A channel that was off during a block starts at -1.
    used = [index for index in range(len(arrays["datastart"])) if number("datastart", index) > 0]
    rates = [number("samplerate", index) for index in used]
    kept = float(arrays[OVERRIDE].flat[0]) if OVERRIDE in arrays else None
    own = kept or max(rates)
    top = fs or own
    if data.dtype.kind not in "fiu" or not all(1e-9 < rate < 1e12 for rate in (*rates, top)):
        raise ValueError("no samples, or no rate")
    shares = [Fraction(rate / max(rates)).limit_denominator(10**6) for rate in rates]
    channels, spans = [], []
    for index, share in zip(used, shares, strict=True):
        start, stop = int(number("datastart", index)) - 1, int(number("dataend", index))
        check_size(path, stop, len(data))
        if not 0 <= start < stop or not share:
            raise ValueError("an empty channel")
        span = Span(
            slice(start, stop), number("scaleoffset", index), number("scaleunits", index, 1)
        )
        unit = units.tidy(text("unittext", int(number("unittextmap", index)) - 1))
        channels.append(Channel(text("titles", index), unit, float(top * share), _read(data, span)))
        spans.append(span)
    labels = []
    if "com" in arrays and "tickrate" in arrays and arrays["com"].size:
        ticks_per_s = float(arrays["tickrate"].flat[block]) * top / max(rates)
        labels = [
            Annotation(tick / ticks_per_s, None, text("comtext", int(comment) - 1))
            for _, owner, tick, _, comment in arrays["com"].tolist()
            if owner == block + 1
        ]
    recording = Recording(
        path.stem, tuple(channels), top / math.lcm(*(share.denominator for share in shares)),
        *_start(arrays, block), format="mat", files=(path,), read_annotations=labels.copy,
    )  # fmt: skip
    return Block(recording, spans, {} if top == own else {OVERRIDE: np.array(top)})


def _read(data: np.ndarray, span: Span) -> Lazy:
    own = data[span.place]
    return Lazy(len(own), lambda a, b: (own[a:b].astype(np.float64) + span.offset) * span.scale)


def _start(arrays: Arrays, block: int) -> Start:
    with suppress(KeyError, IndexError, ValueError, OverflowError):
        days = float(arrays["blocktimes"].flat[block]) - _DAYS_BEFORE_YEAR_1
        start = datetime.datetime.min + datetime.timedelta(milliseconds=round(days * 86_400_000))
        return start.date(), start.time()
    return None, None
