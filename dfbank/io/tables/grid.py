"""Lay a recording out as a table, for the formats that are one."""

import datetime
import math
from collections.abc import Iterator, Sequence

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io import names
from dfbank.io.lazy import Samples, pieces, spread
from dfbank.io.recording import Channel, Recording

CELLS_AT_A_TIME = 2**18
SIGNIFICANT_DIGITS = 7


def on_one_grid(recording: Recording) -> tuple[list[Samples], float]:
    """Every channel at the fastest rate, and that rate. A slower one leaves rows empty."""
    sizes = recording.per_frame
    if any(max(sizes) % size for size in sizes):
        raise DfbankError(
            f"the channels of {recording.name} have rates that do not fit one table: "
            "choose --format edf, bdf or wfdb"
        )
    pairs = [
        (c.data, max(sizes) // size) for c, size in zip(recording.channels, sizes, strict=True)
    ]
    length = max((len(data) - 1) * step + 1 for data, step in pairs)
    rate = max(channel.fs for channel in recording.channels)
    return [spread(data, step, length) for data, step in pairs], rate


def side_by_side(columns: Sequence[Samples]) -> Iterator[np.ndarray]:
    """``(rows, columns)`` blocks."""
    size = max(CELLS_AT_A_TIME // len(columns), 1)
    for blocks in zip(*(pieces(column, size) for column in columns), strict=True):
        yield np.stack(blocks, 1)


def start_text(recording: Recording) -> str:
    day, clock = recording.start_date, recording.start_time
    if day:
        return datetime.datetime.combine(day, clock or datetime.time()).isoformat(" ")
    return clock.isoformat() if clock else ""


def decimals_for(samples: Samples) -> int:
    """The decimals that keep seven digits of the largest sample, which is all that float32 has."""
    peak = max(abs(block[np.isfinite(block)]).max(initial=0) for block in pieces(samples))
    return max(SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(peak)), 1) if peak else 1


def table_heading(recording: Recording) -> list[str]:
    """The time, the channels, and the start if it is known, which only the first row holds."""
    headings = [_heading(channel, index) for index, channel in enumerate(recording.channels)]
    return ["time [s]", *headings, *["start"] * bool(start_text(recording))]


def table_blocks(recording: Recording) -> Iterator[np.ndarray]:
    """``(rows, columns)`` of times and samples, with NaN for an empty cell."""
    columns, rate = on_one_grid(recording)
    places = [decimals_for(c.data) if c.is_changed else None for c in recording.channels]
    row = 0
    for block in side_by_side(columns):
        for index, digits in enumerate(places):
            block[:, index] = block[:, index] if digits is None else block[:, index].round(digits)
        block[np.isinf(block)] = np.nan
        yield np.c_[(np.arange(row, row + len(block)) / rate).round(9), block]
        row += len(block)


def _heading(channel: Channel, index: int) -> str:
    name = " ".join(channel.name.split()) or f"channel {index}"
    is_plain = not channel.unit and names.split_heading(name) == (name, None)
    return name if is_plain else f"{name} [{channel.unit or ''}]"
