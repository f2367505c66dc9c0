"""What a cell holds, and its number, however that is spelled."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from dfbank.io.tables.clocks import is_clock, is_date

Kind = Literal["empty", "missing", "number", "clock", "date", "text"]
# Its number in the file, from 1, and its cells as they stand there.
Row = tuple[int, list[str]]

# How programs write a missing value, and the errors that a spreadsheet leaves in a cell.
_MISSING = re.compile(r"-?nan|n/?a|<na>|nat|null|none|--?|#(n/a|nv|[a-z/0]+[!?])", re.I)
# What an ECG board prints in place of a sample. In a column of labels it stays a label.
LEADS_OFF = "!"
_SPACES = " \xa0\u202f\u2009'\u2019"
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-"}
    | dict.fromkeys(_SPACES, " ")
    | {chr(0xFEE0 + ord(each)): each for each in "+-.,"}  # their full-width forms
)
_NUMBER = re.compile(
    r"[-+]?(([1-9]\d{0,2}([., ])\d{3}(\3\d{3})*([.,]\d*)?|\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?"
    r"|inf(inity)?)",
    re.I,
)
_USUAL = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_COMMENT = re.compile(r"\s*\"?(#|%|//)")
_FORMULA = re.compile(r"[=+\-@].*[^\s\-=+]", re.S)


def clean(cell: str) -> str:
    """A cell's text, without spaces, quotes or the apostrophe that disarms a formula."""
    text = cell.replace("\0", "").strip().lstrip("\ufeff")
    for quote in "\"'":
        if len(text) > 1 and text[0] == text[-1] == quote:
            text = text[1:-1].replace(quote * 2, quote).strip()
    return text[1:] if text[:1] == "'" and _FORMULA.match(text[1:]) else text


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would run it.

    >>> [is_formula(text) for text in ("=1+1", "@A1", "-aVR", "-1,5", "-")]
    [True, True, True, False, False]
    """
    return bool(_FORMULA.match(text.lstrip())) and kind_of(text) in ("text", "date")


def inert(text: str) -> str:
    """The text, with an apostrophe before it if a spreadsheet would run it as a formula."""
    return f"'{text}" if is_formula(text) else text


def kind_of(cell: str) -> Kind:
    if _USUAL.fullmatch(cell):
        return "number"
    if not (text := clean(cell)):
        return "empty"
    if _NUMBER.fullmatch(text.translate(_PLAIN)):
        return "number"
    if _MISSING.fullmatch(text) or text == LEADS_OFF:
        return "missing"
    return "clock" if is_clock(text) else "date" if is_date(text) else "text"


def is_usual(cells: Sequence[str]) -> bool:
    """Whether all are numbers in their commonest spelling, which spares a closer look."""
    return all(map(_USUAL.fullmatch, cells))


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells and _COMMENT.match(cells[0]) and kind_of(cells[0]) != "missing")


def trimmed(cells: Sequence[str]) -> list[str]:
    """The cells' texts, less the empty ones at the end."""
    if is_usual(cells):
        return list(cells)
    texts = [clean(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


class Numbers:
    """Turns one column's cells into numbers, a block at a time.

    Attributes:
        decimal: the column's decimal mark, once a cell has shown it.

    >>> Numbers()(["-0,5", "1.234,5", "", "x"])
    (array([-5.0000e-01,  1.2345e+03,         nan,         nan]), [3])
    """

    def __init__(self) -> None:
        self.decimal: str | None = None

    def __call__(self, cells: Sequence[str]) -> tuple[np.ndarray, list[int]]:
        """The values, NaN where a cell has none, and the indices of the cells that hold text."""
        text = "\x1f".join(cells)
        if self.decimal is None and ("." in text or "," in text):
            self.decimal = _decimal_mark(cells)
        if "_" not in text and ("." if self.decimal == "," else ",") not in text:
            plain = text.replace(",", ".").split("\x1f") if self.decimal == "," else cells
            try:
                return np.array([float(cell or "nan") for cell in plain]).reshape(len(cells)), []
            except ValueError:
                pass
        values = [self._parse(cell) for cell in cells]
        return np.array(values, float), [i for i, value in enumerate(values) if value is None]

    def _parse(self, cell: str) -> float | None:
        text = clean(cell).translate(_PLAIN)
        if not text or _MISSING.fullmatch(text):
            return np.nan
        decimal, group = ",." if self.decimal == "," else ".,"
        whole, mark, fraction = text.partition(decimal)
        if not _NUMBER.fullmatch(text) or (group in whole and not _GROUPED.fullmatch(whole)):
            return None
        try:
            return float(whole.replace(group, "").replace(" ", "") + "." * len(mark) + fraction)
        except ValueError:
            return None


def _decimal_mark(cells: Sequence[str]) -> str | None:
    joined = "".join(cells)
    found = [mark for mark in ".," if mark in joined]
    usual = (cell for cell in cells if found[0] in cell and _USUAL.fullmatch(cell))
    if len(found) == 1 and joined.isascii() and not all(map(_GROUPED.fullmatch, usual)):
        return found[0]
    texts = [clean(cell).translate(_PLAIN) for cell in cells]
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    marked = [text for text in numbers if "." in text or "," in text]
    if not marked:
        return None
    certain = [text for text in marked if not _GROUPED.fullmatch(text)]
    marks = [max(".,", key=text.rfind) for text in certain or marked]
    mark = max(".,", key=marks.count)
    if certain:
        return mark
    # All look like 1.234. Beside whole numbers such as 998, that is a thousand and more.
    wholes = [abs(float(text.replace(" ", ""))) for text in set(numbers) - set(marked)]
    leads = [len(re.split("[.,]", text.lstrip("+-"))[0]) for text in marked]
    is_grouping = max(wholes, default=0) >= 500 and max(leads) < 3
    is_grouping |= any(text.count(mark) > 1 for text in marked)
    return ".,".replace(mark, "") if is_grouping else mark
