"""A table's rate, gaps and start, from the columns that tell the time and from what it states."""

import datetime
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dfbank.errors import DfbankError, MissingRateError
from dfbank.io import names
from dfbank.io.lazy import Samples, Spool, pieces
from dfbank.io.spelling import fold
from dfbank.io.tables.clocks import DAY_S, Start
from dfbank.io.tables.columns import HEAD, UNIX_S, Column, is_time_name, unit_s
from dfbank.io.tables.timeline import (
    BackwardsError,
    Timeline,
    fit_timeline,
    irregularity,
    simplest_rate,
)
from dfbank.rates import MAX_FS, MIN_FS

AGREEMENT = 0.02
MOST_SPREADSHEET_DAYS = 80_000
# What a time without a unit may be in, in seconds.
USUAL_SCALES = (1.0, 1e-3, 1e-6, 1e-9)


def choose_timeline(
    path: Path,
    times: list[Column],
    counters: list[Column],
    given: float | None,
    where: Callable[[int], str],
) -> tuple[Timeline | None, float | None, list[str]]:
    """The gaps and the rate, from the steadiest column that has them."""
    ranked = sorted(
        times, key=lambda each: (round(irregularity(each.data[:HEAD]), 2), not unit_s(each))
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


def choose_rate(path: Path, stated: list[float], measured: float | None) -> float:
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
        raise MissingRateError(
            f"{path} states no sampling rate and has no times that give one: give it with --fs"
        )
    return rate


def unix_start(times: list[Column]) -> Start:
    """The start in UTC, if a column holds Unix times."""
    for column in (each for each in times if not each.is_clock):
        first, own = float(column.data[:1][0]), unit_s(column)
        for scale in [own] if own else USUAL_SCALES:
            if UNIX_S[0] < first * scale < UNIX_S[1] and scale != DAY_S:
                start = datetime.datetime.fromtimestamp(first * scale, datetime.UTC)
                return start.date(), start.time()
    return None, None


def _measured_rate(column: Column, line: Timeline) -> float | None:
    """The rate that the times give. Without a unit they have the one that gives an ECG's rate.
    No two can, as they are a thousand apart, but steps of 1 might as well count samples."""
    first = abs(np.nanmax(column.data[:HEAD], initial=0))
    scales = [*USUAL_SCALES] + [DAY_S] * int(first < MOST_SPREADSHEET_DAYS)
    if scale := unit_s(column):
        return simplest_rate(1 / (line.step * scale), line.uncertainty)
    if line.step == 1 and first < UNIX_S[0]:
        return None
    if names.COUNTER_WORD.search(fold(column.name)) and not is_time_name(column):
        return None
    rates = (simplest_rate(1 / (line.step * scale), line.uncertainty) for scale in scales)
    return next((rate for rate in rates if MIN_FS <= rate <= MAX_FS), None)


def _unwrapped(counter: Samples) -> Samples:
    """A counter of a few bits, counted on past where it comes round to zero."""
    period = np.nanmax(counter[: 2**17]) + 1
    if not (period > 1 and math.log2(period).is_integer()) or period in counter[2**17 : 2**17 + 1]:
        return counter
    counts, last, total = Spool(), counter[:1], 0.0
    for block in pieces(counter):
        steps = np.nan_to_num(np.diff(block, prepend=last), nan=1)
        running = total + np.cumsum(np.where(steps < 0, steps + period, steps))
        counts.append(running)
        last, total = block[-1:], running[-1]
    return counts
