"""Dates and times of day, as loggers and spreadsheets write them."""

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import dateutil.parser
import numpy as np

Start = tuple[datetime.date | None, datetime.time | None]

DAY_S = 86_400
# A clock that falls back by more has come round.
LONGEST_FALL_S = 1800
_CLOCK = re.compile(
    r"(?<![\d:])(\d+):(\d\d?)(?::(\d\d?))?(?:([.,:])(\d+))?\s*([ap]m)?\s*"
    r"(z|[-+]\d\d:?\d\d(?!\d)|[-+]\d\d$)?",
    re.I,
)
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-./]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_WORDY_DATE = re.compile(r"(\w+,? )?(\d\d?\.?[ -][^\W\d]+\.?|[^\W\d]+\.? \d\d?,?)[ -](\d\d){1,2}")
_DAYS = re.compile(r"(\d+) days?")
_TRIMMINGS = " \t\"'[](),T_"


def is_date(text: str) -> bool:
    return bool(_NUMERIC_DATE.fullmatch(text) or (_WORDY_DATE.fullmatch(text) and _dates(text)))


def is_clock(text: str) -> bool:
    """Whether it is a time of day or an elapsed time, with or without a date."""
    if not (found := _CLOCK.search(text)):
        return False
    rest = _beside(found)
    return not rest or is_date(rest) or bool(_DAYS.fullmatch(rest))


def start_of(text: str) -> Start:
    """The date and the time of day in a text. A date that could be either of two is left out.

    >>> start_of("13/02/2024 1:00:05,25 PM")
    (datetime.date(2024, 2, 13), datetime.time(13, 0, 5, 250000))
    >>> start_of("01/02/2024"), start_of("0:05.25")
    ((None, None), (None, None))
    """
    found = _CLOCK.search(text)
    rest = _beside(found) if found else text.strip(_TRIMMINGS)
    days = _dates(rest)
    day = days[0] if len(days) == 1 else None
    if not found or not (found[3] or days) or (seconds := _seconds(found, bool(days))) >= DAY_S:
        return day, None
    return day, (datetime.datetime.min + datetime.timedelta(seconds=seconds)).time()


class Clock:
    """Turns one column's cells into seconds, a block at a time, across midnights and time zones."""

    def __init__(self) -> None:
        self._date, self._days_s, self._last = "", 0.0, math.nan

    def __call__(self, cells: Sequence[str]) -> tuple[np.ndarray, list[int]]:
        """The values, NaN where a cell has none, and the indices of the cells that hold text."""
        if (values := self._parse_alike(cells)) is None:
            values = np.array([self._parse(cell) for cell in cells])
        return values, [i for i in np.flatnonzero(np.isnan(values)).tolist() if cells[i].strip()]

    def _parse_alike(self, cells: Sequence[str]) -> np.ndarray | None:
        """All at once, if only their clocks' digits differ and no display comes round."""
        text, size = "\n".join(cells) + "\n", len(cells[0]) + 1
        if not (found := _CLOCK.search(cells[0])) or not text.isascii() or size > 64:
            return None
        if len(text) != size * len(cells) or max(len(found[1]), len(found[5] or "")) > 12:
            return None
        codes = np.frombuffer(text.encode(), np.uint8).reshape(-1, size)
        spans = [slice(*found.span(group)) if found[group] else slice(0) for group in (1, 2, 3, 5)]
        is_digit = np.zeros(size, bool)
        is_digit[np.r_[tuple(spans)].astype(int)] = True
        is_alike = np.where(is_digit, codes - ord("0") < 10, codes == codes[0]).all()
        if not is_alike or math.isnan(self._parse(cells[0])):
            return None
        first, second, third, fraction = (_whole_numbers(codes[:, span]) for span in spans)
        part = fraction / 10 ** max(len(found[5] or ""), 3 * (found[4] == ":"))
        seconds = _in_seconds(found, bool(self._date), first, second, third, part)
        values = seconds - _zone_s(found[7]) + self._days_s
        if not self._date and (np.diff(values) < -LONGEST_FALL_S).any():
            return None
        self._last = float(values[-1])
        return values

    def _parse(self, cell: str) -> float:
        if not (found := _CLOCK.search(cell)):
            return math.nan
        date = _beside(found)
        if date != self._date:
            if not is_clock(cell):
                return math.nan
            self._days_s += DAY_S * _days_between(self._date, date)
            self._date = date
        seconds = _seconds(found, bool(date)) - _zone_s(found[7])
        if not date and (fall := self._last - seconds - self._days_s) > LONGEST_FALL_S:
            # The display came round: that of minutes, of twelve hours or of the day.
            self._days_s += DAY_S if fall > 43_300 else 43_200 * (fall > 43_000)
            self._days_s += 3600 * (not found[3] and fall < 3600)
        self._last = seconds + self._days_s
        return self._last


def _beside(found: re.Match[str]) -> str:
    rest = found.string[: found.start()] + " " + found.string[found.end() :]
    return rest.replace("UTC", "").replace("GMT", "").strip(_TRIMMINGS)


def _whole_numbers(digits: np.ndarray) -> np.ndarray:
    """The number in each row of characters."""
    return (digits - ord("0")) @ 10.0 ** np.arange(digits.shape[1])[::-1]


def _seconds(found: re.Match[str], has_date: bool) -> float:
    first, second, third, mark, fraction, *_ = found.groups()
    part = 0.0 if not fraction else float("0." + fraction.zfill(3 if mark == ":" else 0))
    return _in_seconds(found, has_date, float(first), int(second), int(third or 0), part)


def _in_seconds(found: re.Match[str], has_date: bool, *fields: Any) -> Any:
    """The time that a clock's fields give, as numbers or arrays, if it is laid out as ``found``."""
    (first, second, third, part), half = fields, found[6]
    if found[3] is None and not (has_date or half):
        return first * 60 + second + part
    hours = first % 12 + 12 * (half.lower() == "pm") if half else first
    return hours * 3600 + second * 60 + third + part


@lru_cache(maxsize=8)
def _zone_s(zone: str | None) -> int:
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    return (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if "-" in (zone or "") else 1)


def _days_between(earlier: str, later: str) -> int:
    """The days from one date to another. If day and month could swap, the nearer reading holds."""
    if found := _DAYS.fullmatch(later):
        return int(found[1]) - int(re.sub(r"\D", "", earlier) or 0)
    return min(((b - a).days for a in _dates(earlier) for b in _dates(later)), key=abs, default=0)


def _dates(text: str) -> list[datetime.date]:
    """Every date that the text could mean."""
    days = set()
    if found := _NUMERIC_DATE.fullmatch(text):
        first, middle, last = int(found[1]), int(found[3]), int(found[4])
        year = last if last > 99 else 1970 + (last - 70) % 100
        orders = [(year, middle, first)] + [(year, first, middle)] * (found[2] != ".")
        for order in [(first, middle, last)] if len(found[1]) == 4 else orders:
            with suppress(ValueError):
                days.add(datetime.date(*order))
    elif _WORDY_DATE.fullmatch(text):
        with suppress(ValueError, OverflowError):
            days.add(dateutil.parser.parse(text, dayfirst=True, ignoretz=True).date())
    return sorted(days)
