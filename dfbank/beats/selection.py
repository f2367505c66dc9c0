"""Pick the beats of a record that belong in a composite, and line them up."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.composites import pq_level
from dfbank.transforms.sliding import sliding_mean, sliding_median

QRS_HALF_S = 0.08
SMOOTHING_S = 0.022
SHIFT_S = 0.04
PREMATURE_SHARE = 0.8
CORRELATION = 0.9
SIZE_RATIO = 1.6
NOISE_RATIO = 3.0
TEMPLATE_CANDIDATES = 200


def qrs_shapes(qrs: Tensor, fs: float) -> Tensor:
    """``(..., time)`` smoothed, with zero mean and unit norm, so products are correlations."""
    smooth = sliding_mean(qrs, round(SMOOTHING_S * fs / 2))
    return F.normalize(smooth - smooth.mean(-1, keepdim=True), dim=-1, eps=1e-6)


def select_epochs(
    signal: Tensor, fs: float, beats: Tensor, before: int, after: int, reject: bool = True
) -> tuple[Tensor, Tensor]:
    """``(beats, before + after)`` epochs of one signal, each less its PQ level, and their R peaks.

    Beats too near an end or a gap are always left out. With ``reject``, so are premature ones,
    those unlike the dominant QRS in shape or size, and noisy ones; the rest are aligned to it.
    """
    half, shift = round(QRS_HALF_S * fs), round(SHIFT_S * fs) if reject else 0
    is_timely = ~_is_premature(beats)
    reach = _cut(signal, beats, max(before, half) + shift, max(after, half + 1) + shift)
    is_whole = reach.isfinite().all(-1)
    beats, is_timely = beats[is_whole], is_timely[is_whole]
    if reject and len(beats):
        around = _cut(signal, beats, half + shift, half + shift + 1)
        around = around - around.mean(-1, keepdim=True)
        around = around / around.abs().amax().clamp(min=torch.finfo(around.dtype).tiny)
        shifted = around.unfold(-1, 2 * half + 1, 1)
        shapes = qrs_shapes(shifted, fs)
        template = _dominant(shapes[is_timely if is_timely.any() else ~is_timely, shift])
        correlation, best = (shapes @ template).max(-1)
        size = shifted[torch.arange(len(best)), best] @ template
        # Noise lowers every correlation, so the bar drops with that of the typical beat.
        is_alike = correlation >= CORRELATION * correlation.quantile(0.75)
        size = size / _local_median(size, is_alike)
        is_alike &= (size < SIZE_RATIO) & (size > 1 / SIZE_RATIO)
        beats = (beats + best - shift)[is_alike & is_timely]
    epochs = _cut(signal, beats, before, after)
    if not len(beats):
        return epochs, beats
    epochs = epochs - pq_level(epochs, fs, beats.new_tensor(before))
    if reject:
        peak = epochs.abs().amax().clamp(min=torch.finfo(epochs.dtype).tiny)
        residual = ((epochs - epochs.median(0).values) / peak).square().mean(-1).sqrt()
        usual = sliding_median(residual, 15).clamp(min=0.01)
        is_quiet = residual <= NOISE_RATIO * usual
        epochs, beats = epochs[is_quiet], beats[is_quiet]
    return epochs, beats


def _cut(signal: Tensor, beats: Tensor, before: int, after: int) -> Tensor:
    index = beats[:, None] + torch.arange(before + after, device=signal.device)
    return F.pad(signal, (before, after), value=torch.nan)[index]


def _is_premature(beats: Tensor) -> Tensor:
    """Early against the local mean interval. A median would be misled by bigeminy."""
    if len(beats) < 3:
        return torch.zeros_like(beats, dtype=torch.bool)
    intervals = beats.diff().float()
    # A pause or a gap must not make the beats around it look early.
    usual = sliding_mean(torch.minimum(intervals, 2 * sliding_median(intervals, 4)), 4)
    return F.pad(intervals < PREMATURE_SHARE * usual, (1, 0))


def _dominant(shapes: Tensor) -> Tensor:
    """The mean of the shapes nearest to the one that is most like all the others."""
    sample = shapes[:: len(shapes) // TEMPLATE_CANDIDATES + 1]
    likeness = sample @ sample.T
    centre = likeness[likeness.median(-1).values.argmax()]
    return F.normalize(sample[centre >= centre.median()].mean(0), dim=0)


def _local_median(values: Tensor, chosen: Tensor) -> Tensor:
    """For every beat, the median of the chosen values around it: QRS size drifts with posture."""
    if not chosen.any():
        return values
    return sliding_median(values[chosen], 15)[(chosen.cumsum(0) - 1).clamp(min=0)]
