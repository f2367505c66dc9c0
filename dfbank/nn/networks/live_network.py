"""The live enhancer's network: a first estimate, the recall of earlier beats, and a final one."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.nn.networks.network import (
    UNCERTAINTY_OUTPUTS,
    AttentionBlock,
    ConvBlock,
    Dense,
    UncertaintyHead,
    silent,
)
from dfbank.nn.networks.pilot import (
    BEAT_BIAS,
    GAIN_BIAS,
    compressed,
    features_of,
    joined,
    log_power,
)
from dfbank.nn.networks.recall import BeatRecall
from dfbank.rates import FS
from dfbank.transforms.causal import CausalBank, CausalOctaves, Past, trailing_mean

HOP, BANDS, FRAMES = 32, 16, 4
# Band 0 is split at these frequencies, by filters that are this many frames long.
CUTOFFS_HZ, OCTAVE_FRAMES = (0.35, 0.8, 2.0, 5.0), 136
PARTS = BANDS + len(CUTOFFS_HZ)
# The recall gets the input without so many of the slowest parts, and the level leaves out one more.
WANDER_PARTS = 2
# The final estimate waits for this many frames more than the first.
AHEAD_FRAMES = 6
# In hops: what the level is a mean of, and how far back attention reaches.
LEVEL_HOPS, MEMORY = 80, 64
LEAST_LEVEL = 1e-15
# Each half's blocks. A number is a convolution's dilation, and 0 is attention.
BLOCKS = (1, 2, 0, 4, 1)


class Frames(NamedTuple):
    """What the network says of each hop. Parts are ``(signals, hops, FRAMES, PARTS)``.

    Attributes:
        given, kept: the parts of the input and of the final estimate, relative to ``level``.
        beat_logit: for each sample of the final estimate.
        uncertainty: ``(signals, hops, 2, UNCERTAINTY_OUTPUTS)``, for each half of a hop.
        first, first_beat_logit: the same samples of the first estimate, which is less late.
    """

    given: Tensor
    kept: Tensor
    level: Tensor
    beat_logit: Tensor
    uncertainty: Tensor
    first: Tensor
    first_beat_logit: Tensor


class LiveNetwork(nn.Module):
    """Maps ``(signals, hops, HOP)`` samples without an offset to ``Frames``."""

    is_wander: Tensor

    def __init__(self, width: int, has_recall: bool) -> None:
        super().__init__()
        size, frame_rate = FRAMES * PARTS, FS * FRAMES / HOP
        self.bank = CausalBank(BANDS, HOP)
        self.octaves = CausalOctaves([hz / frame_rate for hz in CUTOFFS_HZ], FRAMES, OCTAVE_FRAMES)
        is_wander = torch.from_numpy(np.arange(PARTS) < WANDER_PARTS)
        self.register_buffer("is_wander", is_wander, persistent=False)
        self.embed = Dense(2 * size, width)
        self.first_half, self.second_half = _blocks(width), _blocks(width)
        self.first_head = silent(Dense(width, 2 * size + HOP))
        lag = AHEAD_FRAMES * self.bank.stride - self.bank.lead_in
        self.recall = BeatRecall(self.bank, lag) if has_recall else None
        recalled = 2 * size + (2 * FRAMES + 3) * BANDS
        self.embed_again = Dense(2 * size + recalled * has_recall, width)
        self.head = silent(Dense(width, (2 + has_recall) * size + HOP))
        self.judge = UncertaintyHead(width, sees_all=False)

    def forward(self, x: Tensor, past: Past) -> Frames:
        parts = self.split(self.bank(x, past), past)
        power = parts[..., WANDER_PARTS + 1 :].square().mean((2, 3))[..., None]
        # A mean of amplitudes, which one loud hop sways far less than a mean of powers.
        level = 1.5 * trailing_mean(power.clamp(min=LEAST_LEVEL**2).sqrt(), LEVEL_HOPS, past)
        newest = parts / level[..., None]

        # A first estimate of the newest frames, by which earlier beats are recognised.
        hidden = _through(self.first_half, self.embed(features_of(newest).flatten(2)), past)
        first_beat, (gain, pilot) = _split_outputs(self.first_head(hidden).to(x.dtype))
        first = torch.lerp(pilot, newest, torch.sigmoid(gain + GAIN_BIAS))
        pair = torch.stack([first, first.where(self.is_wander, newest)], 2)
        pair = (
            (self.bank.inverse(joined(pair, BANDS), past) * level[..., None])
            .transpose(1, 2)
            .flatten(2)
        )

        # The final estimate of the frames whose next few are now known.
        given = past.delay(parts.flatten(1, 2), AHEAD_FRAMES).view_as(parts) / level[..., None]
        features = [features_of(given)]
        if self.recall is not None:
            composite = self.recall(pair, level, past)
            recalled = self.split(composite.noisy * level[..., None], past) / level[..., None]
            means = torch.cat([recalled, composite.estimated, composite.present], -1)
            features += [compressed(means), log_power(given - recalled), composite.doubt]
        hidden = hidden + self.embed_again(torch.cat([each.flatten(2) for each in features], -1))
        hidden = _through(self.second_half, hidden, past)
        beat, (gain, pilot, *weight) = _split_outputs(self.head(hidden).to(x.dtype))
        if self.recall is not None:
            pilot = torch.lerp(pilot, recalled, torch.sigmoid(weight[0] - GAIN_BIAS))
        kept = torch.lerp(pilot, given, torch.sigmoid(gain + GAIN_BIAS))
        uncertainty = self.judge(hidden).to(x.dtype).unflatten(-1, (2, UNCERTAINTY_OUTPUTS))
        return Frames(given, kept, level, beat, uncertainty, pair[:, 0], first_beat)

    def split(self, subbands: Tensor, past: Past) -> Tensor:
        """The parts of ``(signals, hops, FRAMES, BANDS)``: band 0's octaves, then the rest."""
        return torch.cat([self.octaves(subbands[..., 0], past), subbands[..., 1:]], -1)


def _blocks(width: int) -> nn.ModuleList:
    return nn.ModuleList(
        ConvBlock(width, each, ahead=0) if each else AttentionBlock(width, MEMORY)
        for each in BLOCKS
    )


def _through(blocks: nn.ModuleList, x: Tensor, past: Past) -> Tensor:
    for block in blocks:
        x = block(x, past)
    return x


def _split_outputs(outputs: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
    """A head's beat logits, and its values for each part."""
    values = outputs[..., HOP:].unflatten(-1, (-1, FRAMES, PARTS))
    return outputs[..., :HOP].flatten(1) + BEAT_BIAS, values.unbind(2)
