"""Decide where the ventricular runs are. Spans are ``(spans, 2)`` first samples and ends."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from dfbank.quality.spans import is_within, merge_spans, without

RUN_BEATS, RUN_BPM = 3, 100
# What the label head takes for a run counts from this length on, and across breaks this short.
SHORTEST_RUN_S, RUN_BREAK_S = 0.5, 1.0
# A beat's own waves reach this far either side of its R peak.
BEAT_REACH_S = 0.4
# From this length on, the network's own run is surer than the labels of the beats in it.
SUSTAINED_S = 6.0


def in_most_leads(runs: Sequence[Tensor], absent: Sequence[Tensor]) -> Tensor:
    """Where over half of the leads that are there show a run. An artefact seldom does that.

    >>> runs, none = torch.tensor([[[0, 6]], [[4, 9]]]), torch.zeros(0, 2).long()
    >>> in_most_leads(list(runs), [torch.tensor([[8, 20]]), none]).tolist()
    [[4, 6], [8, 9]]
    """
    edges = torch.cat([*runs, *absent]).unique()
    shown, missing = (sum(is_within(edges[:-1], x).long() for x in each) for each in (runs, absent))
    return merge_spans(torch.stack([edges[:-1], edges[1:]], 1)[2 * shown > len(runs) - missing])


def lasting(spans: Tensor, fs: float) -> Tensor:
    """The spans joined across short breaks, without those that are then still brief.

    >>> lasting(torch.tensor([[0, 3], [9, 12], [40, 42]]), fs=10).tolist()
    [[0, 12]]
    """
    reach = torch.tensor([-1, 1]) * round(RUN_BREAK_S * fs / 2)
    joined = merge_spans(spans + reach) - reach
    return joined[joined.diff()[:, 0] >= SHORTEST_RUN_S * fs]


def beat_runs(beats: np.ndarray, is_ventricular: np.ndarray, fs: float) -> Tensor:
    """Each three ventricular beats in a row at over 100 bpm, from the first to the last.

    >>> beat_runs(np.array([0, 5, 10, 15, 25]), np.array([0, 1, 1, 1, 1], bool), fs=10).tolist()
    [[5, 16]]
    """
    first, last = beats[: 1 - RUN_BEATS], beats[RUN_BEATS - 1 :]
    counts = np.cumsum(np.r_[0, is_ventricular])
    is_run = counts[RUN_BEATS:] - counts[:-RUN_BEATS] == RUN_BEATS
    is_fast = last - first < (RUN_BEATS - 1) * 60 / RUN_BPM * fs
    return torch.from_numpy(np.c_[first, last + 1][is_run & is_fast])


def agreeing_with_labels(runs: Tensor, beats: Tensor, is_narrow: Tensor, fs: float) -> Tensor:
    """Merged runs, less those whose beats are all normal or supraventricular (``is_narrow``).

    Fibrillation has no beats to label, so any long stretch between such beats stays a run.

    >>> beats, is_narrow = torch.tensor([5, 12, 55, 85]), torch.tensor([1, 1, 1, 0]).bool()
    >>> agreeing_with_labels(torch.tensor([[0, 60], [80, 90]]), beats, is_narrow, 10).tolist()
    [[16, 51], [80, 90]]
    """

    def holds(times: Tensor, spans: Tensor) -> Tensor:
        return torch.searchsorted(times, spans.contiguous()).diff()[:, 0] > 0

    touched = runs + torch.tensor([-1, 1])
    is_refuted = holds(beats[is_narrow], touched) & ~holds(beats[~is_narrow], runs)
    explained = beats[is_narrow, None] + torch.tensor([-1, 1]) * round(BEAT_REACH_S * fs)
    left = without(runs[is_refuted], explained)
    return merge_spans(torch.cat([runs[~is_refuted], left[left.diff()[:, 0] >= RUN_BREAK_S * fs]]))
