"""Find the sampling interval and the gaps in a column of times.

Real timestamps are rounded, jittery or shared by a whole packet, so no single step can be trusted.
What can is each stamp's *lag* behind an even clock: it stays in a band, and a gap moves the band.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from dfbank.io.lazy import BLOCK, Samples

MARGIN = 2**15
MOST_FITTED = 2**18
LONGEST_PACKET = 500


class Timeline(NamedTuple):
    """In the column's own unit.

    Attributes:
        step: the interval between samples.
        doubt: how far off it may be, as a share of it.
        firsts: the first row of each run without a gap.
        missing: how many samples are missing before each.
    """

    step: float
    doubt: float
    firsts: np.ndarray
    missing: np.ndarray


class BackwardsError(Exception):
    """Time falls back for good at the row that is its argument."""


class _Habit(NamedTuple):
    """A rough step, the rows over which the lag crosses its band, and that band's width."""

    step: float
    reach: int
    band: float
    is_bunched: bool


def roughness(times: np.ndarray) -> float:
    """From 0 for stamps that are evenly spaced to 1 for those that hardly ever change."""
    steps = np.diff(_filled(times))
    usual = np.median(steps) if len(steps) else 0
    return float(np.minimum(abs(steps / usual - 1), 1).mean()) if usual > 0 else 1.0


def fit_timeline(times: Samples) -> Timeline | None:
    """None if the column does not advance enough to tell.

    >>> fit_timeline(np.r_[0:200:4, 220:400:4])[::3]
    (4.0, array([0., 5.]))
    """
    if not (habit := _habit(_filled(times[:BLOCK]))):
        return None
    firsts = [0]
    for start in range(0, len(times), BLOCK):
        low = max(start - MARGIN, 0)
        jumps = _jumps(_filled(times[low : start + BLOCK + MARGIN]), habit, low)
        firsts += [row for row in jumps if start <= row < start + BLOCK]
    if _is_rounding(times, firsts[1:], habit):
        firsts = [0]
    edges = np.array([*firsts, len(times)])
    step, doubt = _slope(times, edges, habit)
    missing = [
        _shift(times, edges[run - 1 : run + 2], step, habit) for run in range(1, len(firsts))
    ]
    return Timeline(step, doubt, edges[:-1], np.maximum([0, *missing], 0).round())


def simplest_rate(rate: float, doubt: float) -> float:
    """The rate without the digits that its ``doubt``, a share of it, does not support.

    >>> simplest_rate(360.008, 1e-4), simplest_rate(511.42213, 1e-5)
    (360.0, 511.422)
    """
    if abs(round(rate) - rate) <= rate * min(max(doubt, 2e-6), 0.01):
        return float(round(rate))
    spellings = (round(rate, digits) for digits in range(1, 7))
    return next(
        (each for each in spellings if abs(each - rate) <= rate * doubt / 10), round(rate, 6)
    )


def _filled(times: np.ndarray) -> np.ndarray:
    """A row without a time shares that of the row before."""
    is_known = np.isfinite(times)
    if is_known.all() or not is_known.any():
        return np.nan_to_num(times, posinf=0, neginf=0)
    return times[
        np.maximum.accumulate(np.where(is_known, np.arange(len(times)), is_known.argmax()))
    ]


def _habit(times: np.ndarray) -> _Habit | None:
    steps = np.diff(times)
    if len(steps) and np.count_nonzero(steps < 0) > 4 * np.count_nonzero(steps > 0):
        raise BackwardsError(int(np.argmax(steps < 0)) + 1)
    if not (steps > 0).any():
        return None
    usual = float(np.quantile(steps, 0.5, method="lower"))
    is_bunched = bool(usual <= 0 or np.quantile(steps, 0.1) < 0.3 * usual) or _is_packets(
        steps, usual
    )
    if not is_bunched:
        is_steady = np.quantile(abs(steps - usual), 0.75, method="lower") <= 0.1 * usual
        ordinary = steps[(steps > 0) & (steps < (1.55 if is_steady else 2.2) * usual)]
        step, reach = float(ordinary.mean()), 2 if is_steady else 32
    else:
        lag = max(len(times) // 8, 1)
        rises = (times[lag:] - times[:-lag]) / lag
        slow = np.quantile(rises[rises > 0], 0.25) if (rises > 0).any() else np.inf
        ticks = np.flatnonzero(steps > slow)
        if len(ticks) < 2:
            return None
        bunch = float(np.median(np.diff(ticks)))
        lag = min(math.ceil(16 / bunch), len(ticks) - 1)
        rows = ticks + 1
        spans, counts = times[rows[lag:]] - times[rows[:-lag]], rows[lag:] - rows[:-lag]
        rates = spans / counts
        is_ordinary = rates <= 1.5 * np.quantile(rates, 0.5, method="lower")
        step = float(spans[is_ordinary].sum() / counts[is_ordinary].sum())
        reach = min(max(32, round(2.5 * bunch)), MARGIN // 2)
    if not step > 0:
        return None
    lags = times - times[0] - step * np.arange(len(times))
    band = scipy.ndimage.maximum_filter1d(lags, reach) - scipy.ndimage.minimum_filter1d(lags, reach)
    return _Habit(step, reach, float(np.quantile(band, 0.5, method="lower")), is_bunched)


def _is_packets(steps: np.ndarray, usual: float) -> bool:
    """Stamps taken as each packet is unpacked: brief, hurried runs with a wait after each."""
    waits = np.flatnonzero(steps > 10 * usual)
    if len(waits) < 4 or (size := np.median(np.diff(waits))) > LONGEST_PACKET:
        return False
    return bool(np.median(steps[waits]) > 3 * size * usual and len(waits) * size > len(steps) / 2)


def _jumps(times: np.ndarray, habit: _Habit, offset: int) -> list[int]:
    """The rows at which the floor of the lag rises and stays up."""
    step, reach = habit.step, habit.reach
    lags = times - times[0] - step * np.arange(len(times))
    before = scipy.ndimage.minimum_filter1d(lags, reach, mode="nearest", origin=(reach - 1) // 2)
    after = scipy.ndimage.minimum_filter1d(lags, reach, mode="nearest", origin=-(reach // 2))
    rises, shifts = np.diff(lags), after[1:] - before[:-1]
    least = max((1.2 if habit.is_bunched else 0.6) * step, 0.6 * habit.band)
    if len(falls := np.flatnonzero(rises < -(1.4 * step + 2 * habit.band))):
        for fall in falls.tolist():  # one stamp that is early or late, or a burst of them, may pass
            earlier, later = lags[max(fall - 64, 0) : fall + 1], lags[fall + 1 : fall + 65]
            if later.max() < earlier.min() - 1.4 * step and len(later) > 1:
                raise BackwardsError(offset + fall + 1)
    rows = np.flatnonzero((shifts > least) & (rises > 0.5 * step))
    if reach > 2:
        # At either end, a part of a bunch does not show the floor: there the whole band must move.
        is_inner = (rows >= reach // 2) & (rows < len(rises) - reach // 2)
        rows = rows[is_inner | (rises[rows] > least + habit.band)]
        groups = np.split(rows, np.flatnonzero(np.diff(rows) >= reach) + 1)
        rows = np.array([group[rises[group].argmax()] for group in groups if len(group)], int)
    found = []
    for row in rows.tolist():
        # A logger that stalls and then catches up has lost nothing.
        patience = min(round(2 * shifts[row] / step), MARGIN // 2) + reach
        if lags[row + 1 : row + 1 + patience].min() - before[row] > max(least, shifts[row] / 2):
            found.append(offset + row + 1)
    return found


def _is_rounding(times: Samples, jumps: list[int], habit: _Habit) -> bool:
    """Whole milliseconds at 990 Hz skip one every 99 rows. Lost samples are not so regular."""
    if len(jumps) < 4 or habit.band > 1e-3 * habit.step:
        return False
    spacings = np.diff([0, *jumps, len(times)])
    is_single = all(np.ptp(times[row - 1 : row + 1]) < 2.5 * habit.step for row in jumps[:1000])
    return is_single and np.ptp(spacings[1:-1]) <= 1 and spacings.max() <= spacings[1] + 2


def _fresh(times: Samples, start: int, stop: int, habit: _Habit) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a span, and their times. Of a bunch, only the first row says anything."""
    low = max(start - 1, 0)
    values = times[low:stop]
    is_fresh = np.isfinite(values)
    if habit.is_bunched:
        is_fresh &= np.diff(_filled(values), prepend=np.inf) > habit.step / 2
    rows = np.flatnonzero(is_fresh)
    rows = rows[rows + low >= start]
    return rows + low, values[rows]


def _slope(times: Samples, edges: np.ndarray, habit: _Habit) -> tuple[float, float]:
    """One least-squares slope through all the runs, each at its own height."""
    stride, parts = len(times) // MOST_FITTED + 1, []
    for start in range(0, len(times), BLOCK):
        parts.append(np.stack(_fresh(times, start, start + BLOCK, habit))[:, ::stride])
    rows, values = np.concatenate(parts, 1)
    runs = np.searchsorted(edges, rows, "right") - 1
    lags = values - values[:1] - habit.step * rows
    is_used = (rows != edges[runs]) | (not habit.is_bunched)
    for _ in range(2):  # the second time without stamps that were far out
        counts = np.maximum(np.bincount(runs, is_used), 1)
        x, y = (each - (np.bincount(runs, each * is_used) / counts)[runs] for each in (rows, lags))
        if not x[is_used].any():
            return habit.step, 0.01
        tilt = x[is_used] @ y[is_used] / (x[is_used] @ x[is_used])
        low, high = np.quantile((y - tilt * x)[is_used], [0.02, 0.98])
        scatter = high - low
        is_used &= abs(y - tilt * x - (low + high) / 2) <= 2 * scatter + 1e-6 * habit.step
    step = habit.step + tilt
    if not step > 0:
        raise BackwardsError(1)
    return float(step), float(scatter / (step * np.diff(edges).max()))


def _shift(times: Samples, edges: np.ndarray, step: float, habit: _Habit) -> float:
    """The samples missing at the middle one of three edges."""
    earlier, row, later = edges.tolist()
    reach, levels = max(4 * habit.reach, 64), []
    origin = _filled(times[row : row + 1])[0]
    # The first row of a bunch after a gap may fall anywhere within a coarse clock's tick.
    spans = (max(row - reach, earlier), row), (row + habit.is_bunched, min(row + reach, later))
    for (start, stop), nearest in zip(spans, (row - 1, row), strict=True):
        rows, values = _fresh(times, start, stop, habit)
        if not len(rows):
            rows, values = (
                np.array([nearest]),
                _filled(times[max(nearest - reach, 0) : nearest + 1])[-1:],
            )
        lags = values - origin - step * (rows - row)
        levels.append(
            np.median(lags) if habit.is_bunched else np.mean(np.quantile(lags, [0.2, 0.8]))
        )
    return float((levels[1] - levels[0]) / step)
