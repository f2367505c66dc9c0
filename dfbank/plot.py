"""Pictures for notebooks. Each function draws on the axes in ``ax``, or on new ones, and
returns them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.api.enhance import Enhancement
from dfbank.errors import DfbankError
from dfbank.gains import GAIN_RANGE_DB, band_gains
from dfbank.measurement.late_potentials import LOW_UV, TERMINAL_MS, LatePotentials
from dfbank.nn.registry import load
from dfbank.quality.spans import spans, without
from dfbank.rates import FS, check_rate
from dfbank.runtime.arrays import as_tensor
from dfbank.runtime.gaps import bridge_gaps
from dfbank.runtime.models import MethodLike
from dfbank.transforms import STFT, FilterBank, StationaryWavelet
from dfbank.transforms.framing import mirror
from dfbank.transforms.resample import rate_ratio, resample

__all__ = ["before_after", "gains", "late_potentials", "responses", "subbands"]

Lead = ArrayLike | Tensor
Transform = FilterBank | StationaryWavelet | STFT

RESPONSE_POINTS = 4096
RESPONSE_FLOOR_DB = -40


def before_after(
    noisy: Lead,
    clean: Lead | Enhancement,
    fs: float,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    reference: Lead | None = None,
    unit: str = "mV",
    start_s: float = 0.0,
) -> Any:
    """Draw one lead before and after, each trace about its mean.

    Given what ``dfbank.enhance`` returned in place of ``clean``, it also draws twice the expected
    error as a band and the resolution as a dotted line over the baseline, and shades what is
    not to be trusted and any ventricular run.

    Args:
        noisy, clean: the method's input and output, ``(time,)``.
        fs: their rate.
        ax: two axes, for a trace each; or one, for both. By default, two new ones.
        reference: the true signal, if it is known.
        unit: the label of the vertical axis.
        start_s: the time of the first sample.
    """
    rate = check_rate(fs)
    after = clean.clean if isinstance(clean, Enhancement) else clean
    traces = [_centred(each) for each in _leads(noisy, after, reference)]
    ax = _new_axes(2) if ax is None else ax
    axes = [ax, ax] if isinstance(ax, Axes) else list(ax)
    if len(axes) != 2:
        raise DfbankError(f"before and after need one axes or two, not {len(axes)}")
    time, is_shared = start_s + np.arange(len(traces[0])) / rate, axes[0] is axes[1]
    if isinstance(clean, Enhancement):
        _draw_flags(axes[1], time, rate, traces[1], clean)
    for truth in traces[2:]:
        for each in dict.fromkeys(axes):
            each.plot(time, truth, color="tab:orange", lw=1.6, label="True")
    for each, trace, title in zip(axes, traces, ("Before", "After"), strict=False):
        colour = "0.65" if is_shared and title == "Before" else "black"
        each.plot(time, trace, color=colour, lw=0.7, label=title)
        each.set_xlim(start_s, start_s + len(time) / rate)
        each.set_ylabel(unit, parse_math=False)
        each.grid(alpha=0.3)
        if len(each.get_legend_handles_labels()[1]) > 1 or is_shared:
            each.legend(loc="upper right", ncols=6)
        if not is_shared:
            each.set_title(title)
    axes[1].set_xlabel("Seconds")
    return ax


def subbands(
    x: Lead, fs: float, method: MethodLike = "filterbank", *, ax: Axes | None = None, bands: int = 8
) -> Axes:
    """Draw the lowest ``bands`` of a lead above one another, all on one scale.

    ``method`` is a transform, or a name, checkpoint or module whose own transform is meant.
    The bands of an STFT are drawn as magnitudes.
    """
    if bands < 1:
        raise DfbankError(f"bands must be 1 or more, not {bands}")
    transform, ratio = _transform(method), rate_ratio(check_rate(fs), FS)
    lead = torch.from_numpy(_centred(_leads(x)[0]))
    signal = resample(bridge_gaps(lead).float(), ratio).to(next(transform.buffers()).device)
    margin = transform.reach if isinstance(transform, StationaryWavelet) else 0  # its ends meet
    with torch.no_grad():
        parts = transform(mirror(signal, margin, margin))[:bands, margin : -margin or None].cpu()
    rows = (parts.abs() if parts.is_complex() else parts).numpy()
    if isinstance(transform, FilterBank):
        centres = transform.centres(len(signal)).numpy()
    else:
        centres = np.arange(rows.shape[-1]) * (transform.hop if isinstance(transform, STFT) else 1)
    samples = centres / float(ratio)
    rows[:, ~lead.isfinite().numpy()[samples.astype(int).clip(0, len(lead) - 1)]] = np.nan
    lows, highs = np.fmin.reduce(rows, -1), np.fmax.reduce(rows, -1)
    heights = np.nan_to_num(highs - lows)
    heights = np.maximum(heights, 0.15 * heights.max() or 1)  # room for each label
    levels = np.cumsum(heights) - heights / 2
    ax = _new_axes(1) if ax is None else ax
    ax.plot(samples / fs, rows.T + levels - (lows + highs) / 2, color="black", lw=0.7)
    edges = _edges_hz(transform)
    ax.set_yticks(levels, [f"{edges[k]:.3g} to {edges[k + 1]:.3g} Hz" for k in range(len(rows))])
    ax.set(xlim=(0, len(lead) / fs), xlabel="Seconds")
    return ax


def gains(noisy: Lead, clean: Lead, fs: float, *, ax: Axes | None = None) -> Axes:
    """Draw output over input by time and frequency: blue is removed, white kept, red added."""
    before, after = _leads(noisy, clean)
    db, edges_hz, step_s = band_gains(before, after, check_rate(fs))
    ax = _new_axes(1) if ax is None else ax
    norm = TwoSlopeNorm(0, *GAIN_RANGE_DB)
    times = np.arange(db.shape[-1] + 1) * step_s
    mesh = ax.pcolormesh(times, edges_hz, db, cmap="RdBu_r", norm=norm, rasterized=True)
    ax.set(yscale="log", xlabel="Seconds", ylabel="Hz", facecolor="0.7")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.figure.colorbar(mesh, ax=ax, label="Gain, dB").ax.set_yscale("linear")
    return ax


def responses(method: MethodLike = "filterbank", *, ax: Axes | None = None) -> Axes:
    """Draw the magnitude response of each band's analysis filter, from its own peak.

    ``method`` is as for ``subbands``. A learned one shows the filters that it learned.
    """
    transform = _transform(method)
    like = torch.zeros(1, device=next(transform.buffers()).device)
    with torch.no_grad():
        if isinstance(transform, FilterBank):
            taps = transform.filters(like)
        elif isinstance(transform, StationaryWavelet):
            impulse = like.new_zeros(max(transform.reach, RESPONSE_POINTS))
            impulse[0] = 1
            taps = transform(impulse)
        else:
            bins = torch.fft.ifft(torch.eye(transform.size, device=like.device))
            taps = transform.window(like) * bins[: transform.size // 2 + 1]
    points = max(taps.shape[-1], RESPONSE_POINTS)
    sizes = torch.fft.fft(taps, points)[:, : points // 2 + 1].abs().cpu().numpy()
    db = 20 * np.log10(np.maximum(sizes / sizes.max(-1, keepdims=True), 1e-6))
    ax = _new_axes(1) if ax is None else ax
    ax.plot(np.fft.rfftfreq(points, 1 / FS), db.T, lw=0.9)
    ax.set(xlim=(0, FS / 2), ylim=(RESPONSE_FLOOR_DB, 3), xlabel="Hz", ylabel="dB")
    ax.grid(alpha=0.3)
    return ax


def _draw_flags(
    ax: Axes, time: np.ndarray, fs: float, trace: np.ndarray, result: Enhancement
) -> None:
    (error,) = _leads(result.error)
    low, high = trace - 2 * error, trace + 2 * error
    ax.fill_between(time, low, high, color="tab:blue", alpha=0.25, lw=0, label="Twice the error")
    if result.resolution is not None:
        baseline = np.nanmedian(trace) if np.isfinite(trace).any() else 0
        limit = baseline + _leads(result.resolution)[0]
        ax.plot(time, limit, color="tab:purple", lw=0.9, ls=":", label="Resolution")
    is_trusted, is_run = (
        torch.as_tensor(flags).cpu().flatten() for flags in (result.trusted, result.ventricular_run)
    )
    shade(ax, Shading(spans(~is_trusted), spans(is_run)), slice(0, len(time)), time[0], 1 / fs)


class Shading(NamedTuple):
    """A lead's ``(spans, 2)`` first samples and ends."""

    untrusted: Tensor
    ventricular_runs: Tensor


def shade(
    ax: Axes,
    shading: Shading,
    shown: slice,
    left: float,
    step: float,
    band: tuple[float, float] = (0, 1),
) -> None:
    """Colour the spans among the ``shown`` samples, which lie ``step`` apart from ``left`` on.

    ``band`` is the bottom and the height, as shares of the axes.
    """
    untrusted, runs = (each.cpu() for each in shading)
    for found, colour, label in (
        (without(untrusted, runs), "orange", "Not to be trusted"),
        (runs, "crimson", "Possible ventricular run"),
    ):
        edges = (found.clamp(shown.start, shown.stop) - shown.start).tolist()
        if bars := [(left + step * a, step * (b - a)) for a, b in edges if a < b]:
            place = ax.get_xaxis_transform()
            ax.broken_barh(bars, band, transform=place, color=colour, alpha=0.2, lw=0, label=label)


def _leads(*signals: Lead | None) -> list[np.ndarray]:
    tensors = [as_tensor(x).detach().cpu().double() for x in signals if x is not None]
    shapes = [tuple(each.shape) for each in tensors]
    if any(each.numel() != each.shape[-1] for each in tensors):
        raise DfbankError(f"a picture shows one lead, not shapes {shapes}: pick one, as in x[0]")
    if len({shape[-1] for shape in shapes}) > 1:
        raise DfbankError(f"the signals differ in length, {shapes}: give the same span of each")
    return [torch.where(each.isfinite(), each, torch.nan).flatten().numpy() for each in tensors]


def _centred(x: np.ndarray) -> np.ndarray:
    return x if np.isnan(x).all() else x - np.nanmean(x)


def late_potentials(found: LatePotentials, *, ax: Axes | None = None) -> Axes:
    """Draw the filtered vector magnitude, with the QRS's ends, its last 40 ms and its measures."""
    ax = _new_axes(1) if ax is None else ax
    time, end = found.time_ms, found.qrs_ms
    is_terminal = (time >= end - TERMINAL_MS) & (time <= end)
    ax.plot(time, found.magnitude, color="black", lw=0.9)
    ax.fill_between(time, found.magnitude, where=is_terminal.tolist(), color="tab:blue", alpha=0.4)
    ax.axhline(LOW_UV, color="tab:red", lw=0.8, ls="--")
    for edge in (0, end):
        ax.axvline(edge, color="0.5", lw=0.8)
    measures = (
        f"Filtered QRS {end:.0f} ms\nRMS40 {found.rms40_uv:.1f} µV\nLAS40 {found.las40_ms:.0f} ms\n"
        f"Noise {found.noise_uv:.2f} µV, {found.beats_used} beats"
    ) + "\nNot reliable: see the cautions" * bool(found.cautions)
    ax.text(0.98, 0.96, measures, ha="right", va="top", transform=ax.transAxes)
    ax.set(xlim=(-60, max(end + 80, 240)), xlabel="ms from the onset of the QRS")
    ax.set(ylim=(0, max(1.05 * found.magnitude.max(), 50)), ylabel="Magnitude at 40 to 250 Hz, µV")
    return ax


def _transform(method: MethodLike) -> Transform:
    """A method's outermost transform, which is its own and not its pilot's or its detector's."""
    model = method if isinstance(method, nn.Module) else load(method)
    for _, part in sorted(model.named_modules(), key=lambda each: each[0].count(".")):
        if isinstance(part, Transform):
            return part
    raise DfbankError(f"{type(model).__name__} has no filter bank, wavelet or STFT: choose another")


def _edges_hz(transform: Transform) -> np.ndarray:
    if isinstance(transform, FilterBank):
        return np.linspace(0, FS / 2, transform.bands + 1)
    if isinstance(transform, StationaryWavelet):
        return np.array([0, *FS / 2.0 ** np.arange(transform.levels + 1, 0, -1)])
    return ((np.arange(transform.size // 2 + 2) - 0.5) * FS / transform.size).clip(0, FS / 2)


def _new_axes(rows: int) -> Any:
    from matplotlib import pyplot  # only now, as it picks a backend

    size = (11, 2.4 + 1.2 * rows)
    return pyplot.subplots(rows, figsize=size, sharex=True, sharey=True, layout="constrained")[1]
