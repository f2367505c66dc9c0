"""What each column of numbers is: a time, a counter, a rate or a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dfbank.io import names, units
from dfbank.io.lazy import Samples
from dfbank.io.names import Likeness
from dfbank.io.spelling import fold
from dfbank.io.tables.preamble import interval_s, is_rate_key

HEAD = 8192
UNIX_S = (9e8, 4e9)

Role = Literal["time", "counter", "rate", "signal"]


@dataclass
class Column:
    """``is_clock`` says that its cells were times of day, now in seconds."""

    name: str
    unit: str | None
    data: Samples = field(repr=False)
    is_clock: bool = False
    is_named: bool = True


def roles(columns: Sequence[Column]) -> list[Role]:
    """A lone column is a signal, unless its name says that it is time."""
    found = [_role(column, index in (0, len(columns) - 1)) for index, column in enumerate(columns)]
    if "signal" not in found:
        for index in reversed(range(len(columns))):
            if not (columns[index].is_clock or is_time_name(columns[index])):
                found[index] = "signal"
                break
    return found


def is_time_name(column: Column) -> bool:
    text = fold(column.name)
    return bool(
        names.TIME_WORD.search(text) or unit_s(column) or units.standard(text) in units.SECONDS
    )


def unit_s(column: Column) -> float | None:
    """Seconds in the column's unit, which may be a sampling interval such as ``0.004 sec``."""
    unit = units.standard(column.unit or column.name)
    return (
        1.0 if column.is_clock else units.SECONDS.get(unit or "") or interval_s(column.unit or "")
    )


def _role(column: Column, is_outer: bool) -> Role:
    if column.is_clock:
        return "time"
    values = column.data[:HEAD]
    values = values[np.isfinite(values)]
    name = column.name if column.is_named else ""
    if len(values) and is_rate_key(name) and not np.ptp(values):
        return "rate"
    steps, lag = np.diff(values), min(16, len(values) // 2) or 1
    trend = values[lag:] - values[:-lag]
    if len(steps) and is_time_name(column) and max(_share(trend >= 0), _share(trend < 0)) >= 0.9:
        return "time"
    if not len(steps):
        return "time" if is_time_name(column) else "signal"
    is_counted = bool(names.COUNTER_WORD.search(fold(name))) and units.is_raw(column.unit)
    is_free = names.likeness(name, column.unit) == Likeness.UNLABELLED
    if not is_counted and not (is_free and (is_outer or len(values) >= 32)):
        return "signal"
    if _share(steps == 1) >= 0.6 and (values == values.round()).all():
        return "counter"
    usual = np.median(steps)
    is_even = usual > 0 and _share(abs(steps - usual) <= usual) >= 0.9 and _share(steps < 0) < 0.01
    is_stamp = values.min() > UNIX_S[0] and _share(trend >= 0) >= 0.99 and values[-1] > values[0]
    return "time" if len(steps) > 1 and (is_even or is_stamp) else "signal"


def _share(flags: np.ndarray) -> float:
    return float(flags.mean())
