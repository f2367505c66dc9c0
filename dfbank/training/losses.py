"""What training minimises."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.peaks import MARKED
from dfbank.training.examples.mixtures import Batch

# Clean windows have unit variance, so nothing is gained beyond an SNR of 45 dB.
ERROR_FLOOR = 10**-4.5
BEAT_HALF = 54
KEPT_SHARE = 0.93
# Samples from a beat to its PR segment, and to three points along its ST segment.
LEVEL_LAGS = (-28, 25, 39, 53)
LEVEL_WIDTH = 7


def error_db(estimate: Tensor, clean: Tensor, with_mean: bool = False) -> Tensor:
    """Mean over windows of the error's variance in dB: the benchmark's SNR, negated.

    ``with_mean`` counts the error's mean too, for a model that cannot remove it afterwards.
    """
    error = estimate - clean
    power = error.square().mean(-1) if with_mean else error.var(-1)
    return 10 * torch.log10(power + ERROR_FLOOR).mean()


def beat_loss(logits: Tensor, beats: Tensor) -> Tensor:
    """Cross-entropy against the beats, each widened by 25 ms either way."""
    target = F.max_pool1d(beats[:, None], 2 * MARKED + 1, 1, MARKED)[:, 0]
    return F.binary_cross_entropy_with_logits(logits, target)


def shrinkage_loss(estimate: Tensor, batch: Batch) -> Tensor:
    """How far beats fall short of their true size, in windows with no more noise than signal.

    The least-squares answer to an odd beat is to shrink it, as it might be an artefact. This
    makes that cost more. In heavier noise it would teach the model to guess beats instead.
    """
    window, sample = batch.beats.nonzero(as_tuple=True)
    lags = torch.arange(-BEAT_HALF, BEAT_HALF, device=sample.device)
    around = window[:, None], (sample[:, None] + lags).clamp(0, estimate.shape[-1] - 1)
    truth = batch.clean[around] - batch.clean[around].mean(-1, keepdim=True)
    energy = truth.square().sum(-1)
    shortfall = (KEPT_SHARE * energy - (estimate[around] * truth).sum(-1)).relu() / (energy + 10)
    is_legible = (batch.noisy - batch.clean).var(-1) < 1
    return (shortfall * is_legible[window]).sum() / max(len(window), 1)


def st_error_db(estimate: Tensor, batch: Batch) -> Tensor:
    """Mean over windows of the ST level's absolute error, against the PR segment, in dB."""
    error = F.avg_pool1d(estimate - batch.clean, LEVEL_WIDTH, 1, LEVEL_WIDTH // 2)
    before, after = -LEVEL_LAGS[0], LEVEL_LAGS[-1]
    beats = batch.beats[:, before:-after]
    isoelectric, *levels = (error.narrow(1, before + lag, beats.shape[1]) for lag in LEVEL_LAGS)
    shifts = (torch.stack(levels) - isoelectric).abs().mean(0)
    mean = (shifts * beats).sum(-1) / beats.sum(-1).clamp(min=1)
    return 10 * torch.log10(mean.square() + ERROR_FLOOR).mean()
