"""What training minimises."""

import torch
import torch.nn.functional as F
from torch import Tensor

# Clean windows have unit variance, so nothing is gained beyond an SNR of 45 dB.
ERROR_FLOOR = 10**-4.5
BEAT_TOLERANCE = 9


def error_db(estimate: Tensor, clean: Tensor) -> Tensor:
    """Mean over windows of the error's variance in dB: the benchmark's SNR, negated."""
    return 10 * torch.log10((estimate - clean).var(-1) + ERROR_FLOOR).mean()


def beat_loss(logits: Tensor, beats: Tensor) -> Tensor:
    """Cross-entropy against the beats, each widened by 25 ms either way."""
    target = F.max_pool1d(beats[:, None], 2 * BEAT_TOLERANCE + 1, 1, BEAT_TOLERANCE)[:, 0]
    return F.binary_cross_entropy_with_logits(logits, target)
