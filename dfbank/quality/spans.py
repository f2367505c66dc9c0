"""Runs of true samples in boolean ``(..., time)`` tensors."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.marks import neighbours


def run_lengths(flags: Tensor) -> Tensor:
    """For each true sample, the length of its run; zero for the others.

    >>> run_lengths(torch.tensor([True, True, False, True])).tolist()
    [2, 2, 0, 1]
    """
    previous, following = neighbours(~flags)
    return (following - previous - 1).clamp(min=0)


def spans(flags: Tensor) -> Tensor:
    """The ``(runs, 2)`` first samples and ends of the runs in one signal.

    >>> spans(torch.tensor([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    return torch.nonzero(F.pad(flags, (1, 1)).diff()).reshape(-1, 2)
