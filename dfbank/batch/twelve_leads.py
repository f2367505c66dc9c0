"""Draw a twelve-lead ECG as a cart prints it: four columns of three, over a rhythm strip."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dfbank.gains import most_changed
from dfbank.io import units
from dfbank.io.recording import Channel, Recording
from dfbank.io.spelling import fold
from dfbank.plot import Shading, shade

NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
ROWS, COLUMNS = 3, 4
SECONDS = 10
MM_PER_S = 25
MM_PER_MV = 10
# In millimetres. The margin holds the calibration pulse.
ROW = 30
MARGIN = 10
WIDTH = MARGIN + SECONDS * MM_PER_S
HEIGHT = (ROWS + 1) * ROW + 10
LEVELS = HEIGHT - 20 - ROW * np.arange(ROWS + 1)
TITLE = 9
BORDER = 4
# Without a voltage unit, the tallest lead spans so many millimetres.
TALLEST = 25
DPI = 152.4  # six dots to the millimetre, so that the grid is even

_NAME = re.compile(r"(?<![a-z0-9])(?:d|ml)?(i{1,3}|av[rlf]|v[1-6])(?![a-z0-9])")


def standard_order(recording: Recording, leads: Sequence[int]) -> list[int] | None:
    """The channels of ``NAMES`` in that order, if ``leads`` have them all, of one length."""
    names = [_NAME.findall(fold(recording.channels[index].name)) for index in leads]
    found = {each[0]: index for each, index in zip(names, leads, strict=True) if len(each) == 1}
    order = [found[name] for name in map(str.lower, NAMES) if name in found]
    shapes = {(recording.channels[i].fs, len(recording.channels[i].data)) for i in order}
    return order if len(order) == len(NAMES) and len(shapes) == 1 else None


def draw_sheets(
    noisy: Sequence[Channel], clean: Sequence[Channel], shadings: Sequence[Shading] = ()
) -> Figure:
    """A sheet before and one after, of the ten seconds in which a lead lost most.

    The second is shaded by each lead's one of ``shadings``, if there are any.
    """
    fs = noisy[0].fs
    volts = [units.VOLTS.get(units.standard(lead.unit) or "") for lead in noisy]
    is_calibrated = None not in volts
    gains = np.array([1000 * MM_PER_MV * each if each and is_calibrated else 1 for each in volts])
    span = _most_changed(noisy, clean, gains)
    before, after = (
        np.ma.masked_invalid([lead.data[span] for lead in leads]) * gains[:, None]
        for leads in (noisy, clean)
    )
    if not is_calibrated:
        tallest = np.ma.ptp(after, -1).filled(0).max() or TALLEST
        before, after = before * TALLEST / tallest, after * TALLEST / tallest
    scale = f"{MM_PER_S} mm/s, " + (f"{MM_PER_MV} mm/mV" if is_calibrated else "no voltage scale")
    width, height = WIDTH + 2 * BORDER, 2 * (HEIGHT + TITLE) + BORDER
    figure = Figure(figsize=(width / 25.4, height / 25.4), dpi=DPI)
    for title, traces, bottom in (("Before", before, HEIGHT + TITLE), ("After", after, 0)):
        box = BORDER / width, (bottom + BORDER) / height, WIDTH / width, HEIGHT / height
        ax = figure.add_axes(box)
        ax.set_title(title, loc="left", fontweight="bold")
        ax.set_title(f"From {span.start / fs:g} s. {scale}", loc="right", fontsize=9)
        _draw_paper(ax)
        _draw_leads(ax, traces, fs, is_calibrated)
    if shadings:
        _shade_leads(ax, shadings, span.start, after.shape[-1], fs)
    return figure


def _most_changed(noisy: Sequence[Channel], clean: Sequence[Channel], gains: np.ndarray) -> slice:
    size = round(SECONDS * noisy[0].fs)
    candidates = []
    for before, after, gain in zip(noisy, clean, gains, strict=True):
        span = most_changed(before.data, after.data, size)
        removed = (before.data[span] - after.data[span]) * gain
        known = removed[np.isfinite(removed)]
        candidates.append((known.var() if len(known) else -1, span))
    return max(candidates, key=lambda each: each[0])[1]


def _draw_paper(ax: Axes) -> None:
    for step, colour, weight in ((1, "#fbdcdc", 0.4), (5, "#f0a3a3", 0.6)):
        ax.vlines(range(0, WIDTH + 1, step), 0, HEIGHT, colour, lw=weight, zorder=0)
        ax.hlines(range(0, HEIGHT + 1, step), 0, WIDTH, colour, lw=weight, zorder=0)
    ax.set(xlim=(0, WIDTH), ylim=(0, HEIGHT))
    ax.set_axis_off()


def _cells(length: int) -> list[tuple[int, float, int, int]]:
    """For each trace on a sheet of so many samples: its lead, level, first sample and length."""
    size = length // COLUMNS
    cells = [(lead, LEVELS[lead % ROWS], lead // ROWS * size, size) for lead in range(len(NAMES))]
    return [*cells, (NAMES.index("II"), LEVELS[ROWS], 0, length)]


def _shade_leads(ax: Axes, shadings: Sequence[Shading], start: int, length: int, fs: float) -> None:
    step = MM_PER_S / fs
    for lead, level, first, size in _cells(length):
        shown = slice(start + first, start + first + size)
        band = (level - ROW / 2) / HEIGHT, ROW / HEIGHT
        shade(ax, shadings[lead], shown, MARGIN + first * step, step, band)
    bars, labels = ax.get_legend_handles_labels()
    if key := {label: bar for bar, label in zip(bars, labels, strict=True) if label not in NAMES}:
        ax.legend(
            key.values(), key, loc="lower center", bbox_to_anchor=(0.4, 1), ncols=2, frameon=False,
            fontsize=9, borderaxespad=0,
        )  # fmt: skip


def _draw_leads(ax: Axes, traces: np.ma.MaskedArray, fs: float, is_calibrated: bool) -> None:
    """``traces`` is ``(12, time)`` in millimetres. Time runs on from column to column."""
    along = MARGIN + np.arange(traces.shape[-1]) * MM_PER_S / fs
    for lead, level, first, length in _cells(len(along)):
        span = slice(first, first + length)
        trace = traces[lead, span]
        trace = trace - np.ma.median(trace) if trace.count() else trace
        ax.plot(along[span], level + trace, color="black", lw=0.7, label=NAMES[lead])
        ax.text(along[first] + 1.5, level + 10, NAMES[lead], fontweight="bold", color="navy")
        if first:
            ax.vlines(along[first], level - 4, level + 4, "navy", lw=1)
    for level in LEVELS.tolist() if is_calibrated else ():
        pulse = level + MM_PER_MV * np.array([0, 0, 1, 1, 0, 0])
        ax.plot([1, 3, 3, 8, 8, 9], pulse, color="black", lw=0.7)
