"""Take the leads of one heart together: one estimate for each, and one view of their beats."""

import itertools
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import torch
from torch import Tensor

from dfbank.functional import standardise
from dfbank.nn.base import TINY_POWER
from dfbank.nn.networks.peers import is_bent
from dfbank.nn.networks.pilot import Heads
from dfbank.nn.networks.stage import Estimate
from dfbank.transforms.framing import padded_with
from dfbank.transforms.sliding import block_sums

# Powers are summed over blocks of so many samples, and so many blocks either side.
BLOCK = 30
HEART_BLOCKS = 18
ERROR_BLOCKS = 7
# No lead counts for more than one whose error is this share of its power.
LEAST_ERROR = 0.01


def is_joint(signals: Tensor) -> bool:
    """Whether a segment's signals are ``(hearts, leads, time)`` with more than one lead."""
    return signals.ndim == 3 and signals.shape[1] > 1


def estimate_each(
    model: Any, signals: Sequence[Tensor], heads: Heads | None = None, refine: bool = True
) -> list[tuple[Estimate, Tensor]]:
    """The estimate and the heads' outputs for each ``(rows, time)`` or ``(hearts, leads, time)``.

    Joint signals that follow each other and have as many leads share a call.
    """
    many = getattr(model, "estimate_many", None) or partial(_one_by_one, model)
    if not model.is_joint or not any(map(is_joint, signals)):
        return list(many(signals, heads, refine=refine))
    estimates = []
    for _, hearts_alike in itertools.groupby(signals, lambda each: (each.shape[1], each.dtype)):
        groups = [list(x) for _, x in itertools.groupby(hearts_alike, lambda each: each.shape[-1])]
        wholes = [torch.cat(each) if len(each) > 1 else each[0] for each in groups]
        found = many(wholes, heads, joint=is_joint(wholes[0]), refine=refine)
        for alike, (whole, further) in zip(groups, found, strict=True):
            edges = itertools.accumulate(map(len, alike), initial=0)
            hearts = [slice(*each) for each in itertools.pairwise(edges)]
            estimates += [(whole.map(itemgetter(each)), further[each]) for each in hearts]
    return estimates


def _one_by_one(
    model: Any,
    signals: Sequence[Tensor],
    heads: Heads | None,
    joint: bool = False,
    refine: bool = True,
) -> list[tuple[Estimate, Tensor]]:
    """For a model whose signals share no batches. A user's may have only ``estimate(x, joint)``."""
    options = {"joint": joint} | ({} if refine else {"refine": False})
    if heads is None:
        return [(model.estimate(x, **options), x[..., :0]) for x in signals]
    return [model.estimate_with(heads, x, **options) for x in signals]


def beat_views(
    signals: Tensor, estimate: Estimate, lengths: Tensor | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """The ``(rows, time)`` signal, clean signal and logits in which to pick beats.

    Joint leads give one row for each heart.
    """
    # Noise that a later stage leaves in must not sway the beats.
    draft = estimate.clean if estimate.draft is None else estimate.draft
    if is_joint(signals):
        return as_one_lead(signals, draft, estimate.beat_logit, estimate.error, lengths)
    return signals.flatten(0, -2), draft.flatten(0, -2), estimate.beat_logit.flatten(0, -2)


def as_one_lead(
    signals: Tensor,
    clean: Tensor,
    logits: Tensor,
    error: Tensor | None,
    lengths: Tensor | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """The signal, clean signal and beat logits of one ``(hearts, time)`` lead that stands for all.

    At each moment a lead counts by its power over its expected error. The clean signal is their
    magnitude, which has no sign or unit, and the signal is that of the best.
    """
    signals, clean, power, weights = _weighed(signals, clean, error, lengths)
    swings = (signals - _local_mean(signals, HEART_BLOCKS, lengths)) / power.sqrt()
    return (
        swings.gather(1, weights.argmax(1, keepdim=True))[:, 0],
        (weights * clean.square() / power).sum(1).sqrt(),
        (weights * logits.sigmoid()).sum(1).logit(1e-6),
    )


def lead_weights(
    signals: Tensor, clean: Tensor, error: Tensor | None, lengths: Tensor | None = None
) -> Tensor:
    """How much each of ``(hearts, leads, time)`` counts. They sum to 1 where any lead is live."""
    return _weighed(signals, clean, error, lengths)[-1]


def _weighed(
    signals: Tensor, clean: Tensor, error: Tensor | None, lengths: Tensor | None
) -> tuple[Tensor, ...]:
    """Both signals standardised, the clean one's power, and the leads' weights."""
    ends = None if lengths is None else lengths[..., None]
    if ends is not None:  # padding at a signal's own mean leaves its mean and its peak as they are
        signals = signals - signals[..., :1]
        mean = padded_with(0, signals, ends).sum(-1, keepdim=True) / ends
        signals = padded_with(0, signals - mean, ends)
    rows, _, scale = standardise(signals)
    scale = torch.where(scale > 0, scale, 1).reshape(*signals.shape[:-1], 1)
    signals, clean = rows.reshape(signals.shape), clean / scale
    power = _local_mean(clean.square(), HEART_BLOCKS, lengths).clamp(min=TINY_POWER)
    wrong = power if error is None else _local_mean((error / scale).square(), ERROR_BLOCKS, lengths)
    bends = padded_with(False, is_bent(signals), None if ends is None else ends - 1)
    is_live = block_sums(bends.to(power.dtype), BLOCK, 1) > 0
    weights = is_live / (wrong / power + LEAST_ERROR)
    weights = weights / weights.sum(1, keepdim=True).clamp(min=TINY_POWER)
    return signals, clean, power, weights


def _local_mean(x: Tensor, blocks: int, lengths: Tensor | None) -> Tensor:
    ends = None if lengths is None else lengths[..., None]
    sums, counts = (
        block_sums(padded_with(0, each, ends), BLOCK, blocks)
        for each in (x, x.new_ones(x.shape[-1]))
    )
    return sums / counts.clamp(min=1)
