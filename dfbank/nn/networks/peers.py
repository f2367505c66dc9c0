"""Which leads of one heart may look at which."""

import torch
import torch.nn.functional as F
from torch import Tensor

MOST_PEERS = 16
# Rounding bends a straight line by less than this, in a signal that peaks at 1.
LEAST_BEND = 1e-6


def is_bent(signals: Tensor) -> Tensor:
    """Where standardised ``(..., time)`` is no straight line, as a flat lead or a filled gap is."""
    bends = F.pad(signals, (1, 1)).diff(n=2).abs() > LEAST_BEND
    index = torch.arange(signals.shape[-1], device=signals.device)
    return bends & (index > 0) & (index < signals.shape[-1] - 1)


def choose_peers(sets: Tensor) -> Tensor:
    """Who may look at whom, ``(sets, leads, leads)``, in standardised ``(sets, leads, time)``.

    No lead looks at a straight line. More than ``MOST_PEERS`` are dealt into groups in order of
    how peaked their slopes are, so each group has good leads, whatever their order and units.
    """
    leads = sets.shape[1]
    peers = is_bent(sets).any(-1)[:, None].expand(-1, leads, -1)
    if leads <= MOST_PEERS:
        return peers
    slopes = F.normalize(sets.diff(), dim=-1)
    group = slopes.pow(4).sum(-1).argsort(-1).argsort(-1) % -(-leads // MOST_PEERS)
    return peers & (group[:, :, None] == group[:, None])
