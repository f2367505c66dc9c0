"""LabChart's exports as text: blocks of rows, each under lines such as ``ChannelTitle=``."""

import datetime
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dfbank.io import units
from dfbank.io.tables.cells import Kind, Numbers, Row, clean, trimmed
from dfbank.io.tables.clocks import Start, start_of

OPENING = "Interval="
# No signal rises for so many samples on end.
FEWEST_TIMES = 200
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)

Settings = dict[str, list[str]]


def blocks(rows: Iterator[Row]) -> Iterator[Iterator[Row]]:
    """The rows of each block. Each must be read before the next."""
    openings = 0

    def block_of(row: Row) -> int:
        nonlocal openings
        openings += any(OPENING in cell for cell in row[1][:1])
        return max(openings, 1)

    return (block for _, block in itertools.groupby(rows, block_of))


def read_settings(above: list[list[str]]) -> Settings:
    """The values after each key above a block; none if it is no LabChart export."""
    rows = (texts for texts in map(trimmed, above) if texts and texts[0].endswith("="))
    settings = {key: values for key, *values in rows}
    return settings if settings.get("ChannelTitle=") else {}


def channel_columns(
    settings: Settings, kinds: list[Kind], body: list[list[str]]
) -> tuple[list[Kind], list[tuple[str, str | None]]] | None:
    """The kinds and headings of the columns: perhaps times, the channels, then the comments."""
    titles = settings.get("ChannelTitle=", [])
    stop = max(place + 1 for place, kind in enumerate(kinds) if kind == "number")
    if not titles:
        return None

    def tells_time(place: int) -> bool:
        """A column that the titles leave spare may stand still, as a block's number does."""
        steps = np.diff(Numbers()([cells[place] for cells in body if place < len(cells)])[0])
        if place >= stop - len(titles):
            return not place and len(steps) >= FEWEST_TIMES and bool((steps > 0).all())
        return kinds[place] != "number" or not (steps < 0).any()

    times = len(list(itertools.takewhile(tells_time, range(stop - 1))))
    titles = titles[: stop - times]
    named, ranges = (settings.get(key, []) + [""] * len(titles) for key in ("UnitName=", "Range="))
    # A star marks a channel that was not converted, and is in the unit of its range.
    channels = [
        (title, units.tidy(name.strip("*") or re.sub(r"^[-+±\d.,\s*]*(e[-+]?\d+)?", "", span)))
        for title, name, span in zip(titles, named, ranges, strict=False)
    ]
    headings = [*[("time", None)] * times, *channels]
    return [*kinds[:stop], "text"], headings + [("", None)] * (stop + 1 - len(headings))


def block_start(settings: Settings) -> Start:
    """The date comes from Excel's day number, as the written one could be either way round."""
    days, written, *_ = [*settings.get("ExcelDateTime=", []), "", ""]
    day, clock = start_of(written)
    with suppress(ValueError, OverflowError):
        milliseconds = round(float(clean(days).replace(",", ".")) * 86_400_000)
        start = _EXCEL_EPOCH + datetime.timedelta(milliseconds=milliseconds)
        return start.date(), clock or start.time()
    return day, clock
