"""Know the first line of a log that began in the middle of it, as one from a serial port does."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from dfbank.io import names
from dfbank.io.tables.cells import Numbers, Row, kind_of, trimmed

# The first line is held against so many that follow, and no fewer than the first number.
FEWEST_ROWS, MOST_ROWS = 8, 300
_LETTER = re.compile(r"[^\W\d]")


def cut_line(head: Sequence[Row]) -> int | None:
    """The number of the first line of data, if it is only the end of a row like those below."""
    rows = [row for row in head[: MOST_ROWS + 2] if row[1] and "# dfbank" not in row[1][0]]
    banner = list(itertools.takewhile(lambda row: not _is_numbers(row[1]), rows))
    if len(rows := rows[len(banner) :]) <= FEWEST_ROWS:
        return None
    number, cells = rows[0]
    later = [trimmed(row) for _, row in rows[1:-1] if kind_of(row[0]) != "missing"]
    if len(later) < FEWEST_ROWS or len({len(row) for row in later}) > 1:
        return None
    kinds = list(map(kind_of, later[0]))
    if "number" not in kinds or kinds != list(map(kind_of, later[1])):
        return None
    # A terminal program may write a banner first. Under a heading, the log began at its start.
    above = [trimmed(row) for _, row in banner]
    is_headed = any(len(row) >= len(kinds) and any(map(names.is_familiar, row)) for row in above)
    if banner and (is_headed or len(kinds) == 1):
        return None
    if len(cells) < len(kinds) or len(texts := trimmed(cells)) < len(kinds) < len(rows[1][1]):
        return None if _LETTER.search("".join(cells)) else number
    if len(texts) != len(kinds) or list(map(kind_of, texts[1:])) != kinds[1:]:
        return None
    return number if _is_end_of_cell(texts[0], [row[0] for row in later]) else None


def _is_numbers(cells: list[str]) -> bool:
    line = "".join(cells)
    return bool(re.search(r"\d", line) and not re.search(r"[^\W\d]{2}", line))


def _is_end_of_cell(text: str, below: list[str]) -> bool:
    """Whether it is shorter than all below it, and of another kind or far from their course."""
    kind, own = kind_of(below[0]), kind_of(text)
    if own in ("empty", "missing") or kind not in ("number", "clock"):
        return False
    if kind == "number" and own != kind:
        return not _LETTER.search(text) and len(text) <= max(map(len, below))
    if len(text) >= min(map(len, below)):
        return False
    if kind == "clock":
        return len(set(map(len, below))) == 1 and bool(re.search(r"\d", text))
    steps = np.abs(np.diff(Numbers()([text, *below])[0]))
    return bool(steps[0] > 2 * np.nanmax(steps[1:], initial=0) > 0)
