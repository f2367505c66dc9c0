"""Turn a network's beat logits into marks."""

import torch
from torch import Tensor

from dfbank.beats.detector import REFRACTORY_S, pick_peaks, refine
from dfbank.rates import FS
from dfbank.transforms.sliding import sliding_mean

SMOOTHING_S = 0.02
THRESHOLD = 0.4


@torch.no_grad()
def mark_peaks(clean: Tensor, logits: Tensor) -> Tensor:
    """Marks at the R peaks of ``(signals, time)`` near where the probability of a beat peaks."""
    probability = sliding_mean(logits.sigmoid(), round(SMOOTHING_S * FS))
    is_beat, times = pick_peaks(probability, round(REFRACTORY_S * FS), probability > THRESHOLD)
    return refine(clean, times, is_beat)
