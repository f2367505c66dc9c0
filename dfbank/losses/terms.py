"""The terms of ``MorphologyLoss``, on ``(windows, time)`` at 360 Hz and unit variance."""

from collections.abc import Mapping

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.marks import is_on_host, positions
from dfbank.losses.base import Batch

# Clean windows have unit variance, so nothing is gained beyond an SNR of 45 dB.
ERROR_FLOOR = 10**-4.5
BEAT_HALF = 54
SHORTEST_RR = 20
KEPT_SHARE = 0.95
WORST_BEAT_WEIGHT = 0.2
# Samples from a beat to its PR segment, and to three points along its ST segment.
LEVEL_LAGS = (-28, 25, 39, 53)
LEVEL_WIDTH = 7
P_LAGS = (-90, -22)
# What it costs, in dB, to lose the whole of a wave. Noise that is left in costs only its power.
P_COST = 0.8
WAVE_COSTS = {
    "st": 5.0, "alternans": 5.0, "atrial": 4.0, "ventricular": 20.0, "change": 3.0, "ectopic": 4.0,
    "p": 4.0,
}  # fmt: skip
# Against the ECG's power: in more noise, insisting on a small wave would teach guessing it.
MOST_NOISE = 3.0
LIGHT_NOISE = 0.15
ALTERNANS_COST = 8.0


def shrinkage_loss(estimate: Tensor, batch: Batch, most_noise: float = 1.0) -> Tensor:
    """How far beats fall short of their true size, where noise has at most this power.

    The least-squares answer to an odd beat is to shrink it, as it might be an artefact. This
    makes that cost more, and each window's worst beat most.
    In heavier noise it would teach the model to guess beats instead.
    """
    is_beat, (clean, found) = _at_beats(
        batch["beats"], -BEAT_HALF, BEAT_HALF, batch["clean"], estimate
    )
    truth = clean - clean.mean(-1, keepdim=True)
    energy = truth.square().sum(-1)
    shortfall = (KEPT_SHARE * energy - (found * truth).sum(-1)).relu() / (energy + 10)
    shortfall = shortfall * (is_beat & _is_legible(batch, most_noise)[:, None])
    mean = shortfall.sum() / is_beat.sum().clamp(min=1)
    return mean + WORST_BEAT_WEIGHT * shortfall.amax(-1).mean()


def st_error_db(estimate: Tensor, batch: Batch, bias_share: float = 0.0) -> Tensor:
    """Mean over windows of the ST level's absolute error, against the PR segment, in dB.

    ``bias_share`` of it is that of the window's mean beat, on which ST levels are read.
    """
    if estimate.shape[-1] <= LEVEL_LAGS[-1] - LEVEL_LAGS[0]:
        return estimate.new_zeros(())
    error = F.avg_pool1d(estimate - batch["clean"], LEVEL_WIDTH, 1, LEVEL_WIDTH // 2)
    before, after = -LEVEL_LAGS[0], LEVEL_LAGS[-1]
    beats = batch["beats"][:, before:-after]
    isoelectric, *levels = (error.narrow(1, before + lag, beats.shape[1]) for lag in LEVEL_LAGS)
    shifts = (torch.stack(levels) - isoelectric) * beats / beats.sum(-1, keepdim=True).clamp(min=1)
    mean = shifts.abs().sum(-1).lerp(shifts.sum(-1).abs(), bias_share).mean(0)
    return 10 * torch.log10(mean.square() + ERROR_FLOOR).mean()


def p_wave_loss(estimate: Tensor, batch: Batch, most_noise: float = MOST_NOISE) -> Tensor:
    """How far each window's mean P wave falls short of its true size."""
    beats, clean = batch["beats"], batch["clean"]
    whole = beats * (torch.arange(beats.shape[-1], device=beats.device) >= -P_LAGS[0])
    is_beat, pair = _at_beats(whole, *P_LAGS, estimate - clean, clean)
    means = (pair * is_beat[..., None]).sum(2) / beats.sum(-1, keepdim=True).clamp(min=1)
    lags = torch.arange(means.shape[-1], device=beats.device)
    slope = F.normalize(lags - lags.to(means).mean(), dim=0)
    means = means - means.mean(-1, keepdim=True) - (means * slope).sum(-1, keepdim=True) * slope
    return P_COST * (_shortfall(means[0], means[1], 3e-3) * _is_legible(batch, most_noise)).mean()


def wave_loss(
    estimate: Tensor,
    batch: Batch,
    most_noise: float = MOST_NOISE,
    costs: Mapping[str, float] = WAVE_COSTS,
) -> Tensor:
    """How far the batch's labelled waves fall short of their true size.

    Least squares shrinks whatever is small and uncertain, and flattens what looks like noise.
    """
    error, total = estimate - batch["clean"], estimate.new_zeros(len(estimate))
    for name, cost in costs.items():
        if (wave := batch.get(f"{name}_wave")) is not None:
            total = total + cost * _shortfall(error, wave - wave.mean(-1, keepdim=True), 2e-3)
    return (total * _is_legible(batch, most_noise)).mean()


def run_loss(estimate: Tensor, batch: Batch) -> Tensor:
    """The square of how far ventricular runs fall short, so that the worst count most."""
    run = batch["clean"] * batch["ventricular_run"]
    shortfall = _shortfall(estimate - batch["clean"], run - run.mean(-1, keepdim=True), 2e-3)
    return (shortfall.square() * _is_legible(batch, MOST_NOISE)).mean()


def alternans_loss(estimate: Tensor, batch: Batch) -> Tensor:
    """How far alternans falls short in light noise, where it is worth some noise to keep it."""
    wave = batch["alternans_wave"]
    shortfall = _shortfall(estimate - batch["clean"], wave - wave.mean(-1, keepdim=True), 5e-4)
    return ALTERNANS_COST * (shortfall * _is_legible(batch, LIGHT_NOISE)).mean()


def _at_beats(beats: Tensor, first: int, stop: int, *signals: Tensor) -> tuple[Tensor, Tensor]:
    """Which of ``(windows, places)`` hold a beat, and each signal over those lags from each place.

    A GPU gets more places than any heart could fill, so that a step need not wait for a count.
    """
    length = beats.shape[-1]
    times, is_beat = positions(beats != 0, None if is_on_host(beats) else length // SHORTEST_RR + 1)
    index = (times[..., None] + torch.arange(first, stop, device=beats.device)).clamp(0, length - 1)
    cuts = [x.gather(-1, index.flatten(1)).reshape(index.shape) for x in signals]
    return is_beat, torch.stack(cuts)


def _is_legible(batch: Batch, most_noise: float) -> Tensor:
    return (batch.get("noisy", batch["clean"]) - batch["clean"]).var(-1) < most_noise


def _shortfall(error: Tensor, wave: Tensor, faint: float) -> Tensor:
    """The share of a wave that ``error`` takes away; it fades for a power below ``faint``."""
    return (-(error * wave).mean(-1) / (wave.square().mean(-1) + faint)).relu().clamp(max=1.5)
