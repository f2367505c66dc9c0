"""Parse many plain lines at once, with the C parser of pandas.

It gives just what reading them cell by cell would, or nothing. Whatever is odd is left to that
slower way, which alone decides, notes and refuses.
"""

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfbank.io.tables.cells import is_comment
from dfbank.io.tables.dialect import NONE, SPACES, split

# Python and pandas disagree on which of these end a cell or count as a space.
_CONTROLS = "\0\v\f\x1a\x1c\x1d\x1e\x1f"
_MISSING = ["", "NaN", "nan", "NA"]


def parse_bulk(
    text: str, separator: str, width: int, marks: Mapping[int, str | None]
) -> list[np.ndarray] | None:
    """Each of ``width`` columns, with an item for each line.

    The columns in ``marks`` come as floats. Their values there are their decimal marks, or None
    if they have shown none yet. The others come as their cells' texts.
    """
    decimals = set(marks.values()) - {None} or {"."}
    if len(decimals) > 1 or not text.isascii() or any(each in text for each in _CONTROLS):
        return None
    raw = text.encode()
    codes, ending = np.frombuffer(raw, np.uint8), ord("\n" if "\n" in text else "\r")
    if '"' in text and _has_odd_quotes(text, separator):
        return None
    if 0 not in marks and any(mark in text for mark in "#%/") and _has_comments(text):
        return None
    first = text[: found.start()] if (found := re.search("[\r\n]", text)) else text
    count = max(width, len(split(first, separator)))
    texts = [place for place in range(width) if place not in marks]
    frame = _read_csv(raw, separator, count, texts, str(decimals.pop()))
    if frame is None or len(frame) != np.count_nonzero(codes[:-1] == ending) + 1:
        return None
    columns = [frame[place].to_numpy() for place in range(count)]
    for place, values in enumerate(columns):
        if place in texts:
            continue
        if values.dtype.kind not in "iuf":
            return None
        columns[place] = floats = values.astype(np.float64, copy=False)
        if marks.get(place) or np.isnan(floats).all():
            continue
        # A column's first decimal mark could also part thousands.
        if place >= width or (values.dtype.kind == "f" and _has_mark(text, separator, place)):
            return None
    return columns[:width]


def _read_csv(raw: bytes, separator: str, count: int, texts: list[int], decimal: str) -> Any:
    import pandas as pd

    # Before 3.1, pandas is by default a digit less exact than Python.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact: dict[str, Any] = {"float_precision": "round_trip"} if is_old else {}
    try:
        return pd.read_csv(
            io.BytesIO(raw), sep={SPACES: r"\s+", NONE: "\x1f"}.get(separator, separator),
            header=None, names=range(count), index_col=False, dtype=dict.fromkeys(texts, object),
            na_values={place: _MISSING for place in range(count) if place not in texts},
            keep_default_na=False, skip_blank_lines=False, decimal=decimal, low_memory=False,
            quoting=csv.QUOTE_MINIMAL, engine="c", **exact,
        )  # fmt: skip
    except (ValueError, OverflowError):
        return None


def _has_odd_quotes(text: str, separator: str) -> bool:
    """Whether any stands inside a cell, not at its edge."""
    inside = rf"[^{re.escape(separator)}\r\n]"
    return bool(re.search(rf'"(?<={inside}"){inside}', text))


def _has_comments(text: str) -> bool:
    return is_comment([text[:100]]) or bool(re.search(r'[\r\n][ \t]*"?(#|%|//)', text))


def _has_mark(text: str, separator: str, place: int) -> bool:
    """Whether a column may hold a point or a comma."""
    if '"' in text or separator in (SPACES, NONE):
        return True
    cell, mark = rf"[^{re.escape(separator)}\r\n]*", "[.,]" if separator != "," else r"\."
    return bool(
        re.search(rf"[\r\n](?:{cell}{re.escape(separator)}){{{place}}}{cell}{mark}", "\n" + text)
    )
