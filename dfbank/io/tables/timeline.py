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
    """A column's sampling interval and gaps, in its own unit.

    Attributes:
        step: the interval between samples.
        uncertainty: how far off it may be, as a share of it.
        firsts: the first row of each run without a gap.
        missing: how many samples are missing before each.
    """

    step: float
    uncertainty: float
    firsts: np.ndarray
    missing: np.ndarray


class BackwardsError(Exception):
    """Time falls back for good at the row that is its argument."""


class _Jitter(NamedTuple):
    """How stamps scatter about an even clock: its rough step, the rows over which the lag crosses
    its band, that band's width, and whether whole packets share a stamp."""

    step: float
    reach: int
    band: float
    is_packeted: bool


def irregularity(times: np.ndarray) -> float:
    """How uneven stamps are: 0 if evenly spaced, up to 1 if they hardly ever change."""
    steps = np.diff(_forward_filled(times))
    usual = np.median(steps) if len(steps) else 0
    return float(np.minimum(abs(steps / usual - 1), 1).mean()) if usual > 0 else 1.0


def fit_timeline(times: Samples) -> Timeline | None:
    """The interval and the gaps of a column of times, or None if it hardly advances.

    >>> fit_timeline(np.r_[0:200:4, 220:400:4])[::3]
    (4.0, array([0., 5.]))
    """
    if not (jitter := _measure_jitter(_forward_filled(times[:BLOCK]))):
        return None
    firsts = [0]
    for start in range(0, len(times), BLOCK):
        low = max(start - MARGIN, 0)
        jumps = _jumps(_forward_filled(times[low : start + BLOCK + MARGIN]), jitter, low)
        firsts += [row for row in jumps if start <= row < start + BLOCK]
    if _is_rounding(times, firsts[1:], jitter):
        firsts = [0]
    edges = np.array([*firsts, len(times)])
    step, uncertainty = _slope(times, edges, jitter)
    missing = [
        _shift(times, edges[run - 1 : run + 2], step, jitter) for run in range(1, len(firsts))
    ]
    return Timeline(step, uncertainty, edges[:-1], np.maximum([0, *missing], 0).round())


def simplest_rate(rate: float, uncertainty: float) -> float:
    """The rate without the digits that its ``uncertainty``, a share of it, does not support.

    >>> simplest_rate(360.008, 1e-4), simplest_rate(511.42213, 1e-5)
    (360.0, 511.422)
    """
    if abs(round(rate) - rate) <= rate * min(max(uncertainty, 2e-6), 0.01):
        return float(round(rate))
    spellings = (round(rate, digits) for digits in range(1, 7))
    return next(
        (each for each in spellings if abs(each - rate) <= rate * uncertainty / 10), round(rate, 6)
    )


def _forward_filled(times: np.ndarray) -> np.ndarray:
    """The times, with that of the row before where a row has none."""
    is_known = np.isfinite(times)
    if is_known.all() or not is_known.any():
        return np.nan_to_num(times, posinf=0, neginf=0)
    return times[
        np.maximum.accumulate(np.where(is_known, np.arange(len(times)), is_known.argmax()))
    ]


def _measure_jitter(times: np.ndarray) -> _Jitter | None:
    steps = np.diff(times)
    if len(steps) and np.count_nonzero(steps < 0) > 4 * np.count_nonzero(steps > 0):
        raise BackwardsError(int(np.argmax(steps < 0)) + 1)
    if not (steps > 0).any():
        return None
    usual = float(np.quantile(steps, 0.5, method="lower"))
    is_packeted = bool(usual <= 0 or np.quantile(steps, 0.1) < 0.3 * usual) or _is_packets(
        steps, usual
    )
    if not is_packeted:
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
        packet = float(np.median(np.diff(ticks)))
        lag = min(math.ceil(16 / packet), len(ticks) - 1)
        rows = ticks + 1
        spans, counts = times[rows[lag:]] - times[rows[:-lag]], rows[lag:] - rows[:-lag]
        rates = spans / counts
        is_ordinary = rates <= 1.5 * np.quantile(rates, 0.5, method="lower")
        step = float(spans[is_ordinary].sum() / counts[is_ordinary].sum())
        reach = min(max(32, round(2.5 * packet)), MARGIN // 2)
    if not step > 0:
        return None
    lags = times - times[0] - step * np.arange(len(times))
    if reach == 2:
        band = np.abs(np.diff(lags, prepend=lags[0]))
    else:
        band = scipy.ndimage.maximum_filter1d(lags, reach)
        band -= scipy.ndimage.minimum_filter1d(lags, reach)
    return _Jitter(step, reach, float(np.quantile(band, 0.5, method="lower")), is_packeted)


def _is_packets(steps: np.ndarray, usual: float) -> bool:
    """Whether the stamps were taken as packets arrived: hurried runs with a wait after each."""
    waits = np.flatnonzero(steps > 10 * usual)
    if len(waits) < 4 or (size := np.median(np.diff(waits))) > LONGEST_PACKET:
        return False
    return bool(np.median(steps[waits]) > 3 * size * usual and len(waits) * size > len(steps) / 2)


def _jumps(times: np.ndarray, jitter: _Jitter, offset: int) -> list[int]:
    """The rows at which the floor of the lag rises and stays up."""
    step, reach = jitter.step, jitter.reach
    steps = np.diff(times)
    if steps.min(initial=0) > -0.39 * step and steps.max(initial=0) < 1.49 * step:
        return []  # nothing falls or rises far enough for what follows
    lags = times - times[0] - step * np.arange(len(times))
    before = scipy.ndimage.minimum_filter1d(lags, reach, mode="nearest", origin=(reach - 1) // 2)
    after = scipy.ndimage.minimum_filter1d(lags, reach, mode="nearest", origin=-(reach // 2))
    rises, shifts = np.diff(lags), after[1:] - before[:-1]
    least = max((1.2 if jitter.is_packeted else 0.6) * step, 0.6 * jitter.band)
    if len(falls := np.flatnonzero(rises < -(1.4 * step + 2 * jitter.band))):
        for fall in falls.tolist():  # one stamp that is early or late, or a burst of them, may pass
            earlier, later = lags[max(fall - 64, 0) : fall + 1], lags[fall + 1 : fall + 65]
            if later.max() < earlier.min() - 1.4 * step and len(later) > 1:
                raise BackwardsError(offset + fall + 1)
    rows = np.flatnonzero((shifts > least) & (rises > 0.5 * step))
    if reach > 2:
        # At either end, a part of a packet does not show the floor: there the whole band must move.
        is_inner = (rows >= reach // 2) & (rows < len(rises) - reach // 2)
        rows = rows[is_inner | (rises[rows] > least + jitter.band)]
        groups = np.split(rows, np.flatnonzero(np.diff(rows) >= reach) + 1)
        rows = np.array([group[rises[group].argmax()] for group in groups if len(group)], int)
    found = []
    for row in rows.tolist():
        # A logger that stalls and then catches up has lost nothing.
        lookahead = min(round(2 * shifts[row] / step), MARGIN // 2) + reach
        if lags[row + 1 : row + 1 + lookahead].min() - before[row] > max(least, shifts[row] / 2):
            found.append(offset + row + 1)
    return found


def _is_rounding(times: Samples, jumps: list[int], jitter: _Jitter) -> bool:
    """Whether the jumps are as regular as rounding: milliseconds at 990 Hz skip every 99 rows."""
    if len(jumps) < 4 or jitter.band > 1e-3 * jitter.step:
        return False
    spacings = np.diff([0, *jumps, len(times)])
    is_single = all(np.ptp(times[row - 1 : row + 1]) < 2.5 * jitter.step for row in jumps[:1000])
    return is_single and np.ptp(spacings[1:-1]) <= 1 and spacings.max() <= spacings[1] + 2


def _own_stamps(
    times: Samples, start: int, stop: int, jitter: _Jitter
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a span, and their times. Of a packet, only the first row says anything."""
    low = max(start - 1, 0)
    values = times[low:stop]
    is_own = np.isfinite(values)
    if jitter.is_packeted:
        is_own &= np.diff(_forward_filled(values), prepend=np.inf) > jitter.step / 2
    elif is_own.all():
        return np.arange(start, low + len(values)), values[start - low :]
    rows = np.flatnonzero(is_own)
    rows = rows[rows + low >= start]
    return rows + low, values[rows]


def _slope(times: Samples, edges: np.ndarray, jitter: _Jitter) -> tuple[float, float]:
    """One least-squares slope through all the runs, each at its own height."""
    stride, parts = len(times) // MOST_FITTED + 1, []
    for start in range(0, len(times), BLOCK):
        stamps = _own_stamps(times, start, start + BLOCK, jitter)
        parts.append(np.stack([each[::stride] for each in stamps]))
    rows, values = np.concatenate(parts, 1)
    runs = np.repeat(np.arange(len(edges) - 1), np.diff(np.searchsorted(rows, edges)))
    lags = values - values[:1] - jitter.step * rows
    is_used = rows != edges[runs] if jitter.is_packeted else np.ones(len(rows), bool)
    for _ in range(2):  # the second time without stamps that were far out
        x, y = (_centred(each, runs, is_used) for each in (rows, lags))
        used = slice(None) if is_used.all() else is_used
        if not x[used].any():
            return jitter.step, 0.01
        tilt = x[used] @ y[used] / (x[used] @ x[used])
        residuals = y - tilt * x
        low, high = np.quantile(residuals[used], [0.02, 0.98])
        scatter = high - low
        is_near = abs(residuals - (low + high) / 2) <= 2 * scatter + 1e-6 * jitter.step
        if is_near.all():
            break
        is_used &= is_near
    step = jitter.step + tilt
    if not step > 0:
        raise BackwardsError(1)
    return float(step), float(scatter / (step * np.diff(edges).max()))


def _centred(values: np.ndarray, runs: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Each value less the mean of those that are used in its run."""
    if not runs.any() and is_used.any():
        return values - values.mean(where=is_used)
    means = np.bincount(runs, values * is_used) / np.maximum(np.bincount(runs, is_used), 1)
    return values - means[runs]


def _shift(times: Samples, edges: np.ndarray, step: float, jitter: _Jitter) -> float:
    """The samples missing at the middle one of three edges."""
    earlier, row, later = edges.tolist()
    reach, levels = max(4 * jitter.reach, 64), []
    origin = _forward_filled(times[row : row + 1])[0]
    # The first row of a packet after a gap may fall anywhere within a coarse clock's tick.
    spans = (max(row - reach, earlier), row), (row + jitter.is_packeted, min(row + reach, later))
    for (start, stop), nearest in zip(spans, (row - 1, row), strict=True):
        rows, values = _own_stamps(times, start, stop, jitter)
        if not len(rows):
            rows, values = (
                np.array([nearest]),
                _forward_filled(times[max(nearest - reach, 0) : nearest + 1])[-1:],
            )
        lags = values - origin - step * (rows - row)
        levels.append(
            np.median(lags) if jitter.is_packeted else np.mean(np.quantile(lags, [0.2, 0.8]))
        )
    return float((levels[1] - levels[0]) / step)
