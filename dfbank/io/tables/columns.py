"""Turn columns of numbers into a recording: which tell the time, and what that makes the rest."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io import names, units
from dfbank.io.lazy import Samples, Spool, moved, pieces, spread, thinned
from dfbank.io.limits import check_channels, check_span
from dfbank.io.names import Likeness
from dfbank.io.recording import Channel, Recording
from dfbank.io.spelling import fold
from dfbank.io.tables.clocks import DAY_S, Start
from dfbank.io.tables.preamble import Facts, interval_s, is_rate_key
from dfbank.io.tables.timeline import (
    BackwardsError,
    Timeline,
    fit_timeline,
    roughness,
    simplest_rate,
)
from dfbank.rates import MAX_FS, MIN_FS

HEAD = 8192
AGREEMENT = 0.02
UNIX_S = (9e8, 4e9)
MOST_SPREADSHEET_DAYS = 80_000
# What a time without a unit may be in, in seconds.
USUAL_SCALES = (1.0, 1e-3, 1e-6, 1e-9)

Role = Literal["time", "counter", "rate", "signal"]


@dataclass
class Column:
    """``is_clock`` says that its cells were times of day, now in seconds."""

    name: str
    unit: str | None
    data: Samples = field(repr=False)
    is_clock: bool = False
    is_named: bool = True


class Table(NamedTuple):
    """A recording, and the way back from it to the rows and columns it came from."""

    recording: Recording
    columns: list[int]
    firsts: np.ndarray
    places: np.ndarray
    rows: int
    steps: list[int]
    own_rate: float | None

    def changes(self, recording: Recording) -> dict[int, Samples]:
        """For the column of each changed channel, its new value in each row."""
        counts = np.diff(self.firsts, append=self.rows)
        length = int(self.places[-1] + counts[-1])
        return {
            column: moved(
                spread(channel.data, step, length), self.places, self.firsts, counts, self.rows
            )
            for column, step, channel in zip(
                self.columns, self.steps, recording.channels, strict=True
            )
            if channel.is_changed
        }

    def seconds(self, row: int) -> float:
        run = np.searchsorted(self.firsts, row, "right") - 1
        rate = self.recording.frame_rate * math.lcm(*self.steps)
        return float(self.places[run] + row - self.firsts[run]) / rate

    def is_rate_new(self) -> bool:
        """Whether the file alone would not give the rate that it was read at."""
        return self.own_rate != max(channel.fs for channel in self.recording.channels)


def roles(columns: Sequence[Column]) -> list[Role]:
    """A lone column is a signal, unless its name says that it is time."""
    found = [_role(column, index in (0, len(columns) - 1)) for index, column in enumerate(columns)]
    if "signal" not in found:
        for index in reversed(range(len(columns))):
            if not (columns[index].is_clock or _is_time_name(columns[index])):
                found[index] = "signal"
                break
    return found


def assemble(
    path: Path,
    kind: str,
    columns: Sequence[Column],
    facts: Facts,
    fs: float | None,
    where: Callable[[int], str] = "row {}".format,
) -> Table:
    """``fs`` is the rate of the fastest channel. ``where`` names a row's place in the file."""
    check_channels(path, len(columns))
    jobs = roles(columns)
    signals = [index for index, job in enumerate(jobs) if job == "signal"]
    if not signals or not (rows := len(columns[signals[0]].data)):
        raise DfbankError(f"{path} holds no samples, only times or text: choose another file")

    def having(role: Role) -> list[Column]:
        return [column for column, job in zip(columns, jobs, strict=True) if job == role]

    given = fs or facts.override
    line, measured, notes = _timeline(path, having("time"), having("counter"), given, where)
    firsts = line.firsts if line else np.zeros(1, int)
    gaps = np.cumsum(line.missing) if line else np.zeros(1)
    stated = facts.rates or [float(column.data[:1][0]) for column in having("rate")]
    check_span(path, rows, rows + gaps[-1], given or measured or MAX_FS)
    places, length = firsts + gaps.astype(np.int64), rows + int(gaps[-1])
    placed = [columns[index].data for index in signals]
    if length > rows:
        counts = np.diff(firsts, append=rows)
        placed = [moved(data, firsts, places, counts, length) for data in placed]
        notes.append(f"its times skip {length - rows} samples, which count as missing")

    steps = [_spacing(data) for data in placed]
    measured = measured and measured / min(steps)
    top_rate = given or _rate(path, stated, measured)
    own_rate = facts.override or (stated[0] if stated else measured)
    if given and len({*stated, measured} - {None}) > 1 and not facts.override:
        own_rate = None
    channels = [
        Channel(*_label(columns[index], facts), top_rate * min(steps) / step, thinned(data, step))
        for index, data, step in zip(signals, placed, steps, strict=True)
    ]
    start = facts.start if any(facts.start) else _start(having("time"))
    recording = Recording(
        path.stem, tuple(channels), top_rate * min(steps) / math.lcm(*steps), *start,
        format=kind, files=(path,), notes=tuple(notes),
    )  # fmt: skip
    return Table(recording, signals, firsts, places, rows, steps, own_rate)


def _is_time_name(column: Column) -> bool:
    text = fold(column.name)
    return bool(
        names.TIME_WORD.search(text) or _scale(column) or units.standard(text) in units.SECONDS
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
    if len(steps) and _is_time_name(column) and max(_share(trend >= 0), _share(trend < 0)) >= 0.9:
        return "time"
    if not len(steps):
        return "time" if _is_time_name(column) else "signal"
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


def _scale(column: Column) -> float | None:
    """Seconds in the column's unit, which may be a sampling interval such as ``0.004 sec``."""
    unit = units.standard(column.unit or column.name)
    return (
        1.0 if column.is_clock else units.SECONDS.get(unit or "") or interval_s(column.unit or "")
    )


def _timeline(
    path: Path,
    times: list[Column],
    counters: list[Column],
    given: float | None,
    where: Callable[[int], str],
) -> tuple[Timeline | None, float | None, list[str]]:
    """The gaps and the rate, from the steadiest column that has them."""
    ranked = sorted(
        times, key=lambda each: (round(roughness(each.data[:HEAD]), 2), not _scale(each))
    )
    first, fall = None, None
    for column in ranked:
        try:
            line = fit_timeline(column.data)
        except BackwardsError as error:
            fall = fall or error.args[0]
            continue
        if line and (rate := _measured_rate(column, line)):
            return line, rate, []
        first = first or line
    if fall is not None:
        if not given or fall < 3:
            raise DfbankError(
                f"time runs backwards at {where(fall)} of {path}: sort or split the file"
                + (", or give --fs to take the rows as they come" if fall >= 3 else "")
            )
        return None, None, [f"time runs backwards at {where(fall)}; rows were taken as they come"]
    for column in counters if not first else ():
        try:
            return fit_timeline(_unwrapped(column.data)), None, []
        except BackwardsError:
            continue
    return first, None, []


def _measured_rate(column: Column, line: Timeline) -> float | None:
    """Times without a unit have the one that gives an ECG's rate. No two can, as they are a
    thousand apart, but steps of 1 might as well count samples."""
    first = abs(np.nanmax(column.data[:HEAD], initial=0))
    scales = [*USUAL_SCALES] + [DAY_S] * int(first < MOST_SPREADSHEET_DAYS)
    if scale := _scale(column):
        return simplest_rate(1 / (line.step * scale), line.doubt)
    if line.step == 1 and first < UNIX_S[0]:
        return None
    if names.COUNTER_WORD.search(fold(column.name)) and not _is_time_name(column):
        return None
    rates = (simplest_rate(1 / (line.step * scale), line.doubt) for scale in scales)
    return next((rate for rate in rates if MIN_FS <= rate <= MAX_FS), None)


def _unwrapped(counter: Samples) -> Samples:
    """A counter of a few bits comes round to zero."""
    period = np.nanmax(counter[: 2**17]) + 1
    if not (period > 1 and math.log2(period).is_integer()):
        return counter
    counts, last, total = Spool(), counter[:1], 0.0
    for block in pieces(counter):
        steps = np.nan_to_num(np.diff(block, prepend=last), nan=1)
        running = total + np.cumsum(np.where(steps < 0, steps + period, steps))
        counts.append(running)
        last, total = block[-1:], running[-1]
    return counts


def _rate(path: Path, stated: list[float], measured: float | None) -> float:
    if len(set(stated)) > 1 and measured:
        stated = [min(stated, key=lambda rate: abs(rate - measured))]
    if len(set(stated)) > 1:
        listed = " and ".join(f"{rate:g}" for rate in dict.fromkeys(stated))
        raise DfbankError(f"{path} states the rates {listed} Hz: give the ECG's with --fs")
    if stated and measured and abs(measured / stated[0] - 1) > AGREEMENT:
        raise DfbankError(
            f"{path} states {stated[0]:g} Hz, but its times give {measured:g} Hz: "
            "give the true rate with --fs"
        )
    if not (rate := stated[0] if stated else measured) or not 0 < rate < math.inf:
        raise DfbankError(
            f"{path} states no sampling rate and has no times that give one: give it with --fs"
        )
    return rate


def _spacing(data: Samples) -> int:
    """A slower channel fills only every so many rows, from the first."""
    spacing, seen, start = 0, 0, 0
    for block in pieces(data, HEAD):
        rows = start + np.flatnonzero(np.isfinite(block))
        spacing, seen = math.gcd(spacing, int(np.gcd.reduce(rows, initial=0))), seen + len(rows)
        if spacing == 1:
            return 1
        start += len(block)
    return spacing if seen >= 4 else 1


def _label(column: Column, facts: Facts) -> tuple[str, str | None]:
    name = column.name or facts.lead
    if column.unit is None and names.likeness(name, None) != Likeness.OTHER:
        return name, facts.unit
    return name, column.unit if not re.fullmatch(r"-|\?", column.unit or "") else None


def _start(times: list[Column]) -> Start:
    """The start in UTC, if a column holds Unix times."""
    for column in (each for each in times if not each.is_clock):
        first, own = float(column.data[:1][0]), _scale(column)
        for scale in [own] if own else USUAL_SCALES:
            if UNIX_S[0] < first * scale < UNIX_S[1] and scale != DAY_S:
                start = datetime.datetime.fromtimestamp(first * scale, datetime.UTC)
                return start.date(), start.time()
    return None, None
