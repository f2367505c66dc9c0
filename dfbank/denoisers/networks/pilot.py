"""What the two enhancers share: a network sets a gain and a pilot for every subband sample."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.networks.caution import Caution
from dfbank.denoisers.networks.restorer import Restorer
from dfbank.transforms.filterbank import FilterBank

# The gains start near 0.73, and a beat, a doubt or a run at about one sample in twenty.
GAIN_BIAS = 1.0
BEAT_BIAS = -3.0


class Estimate(NamedTuple):
    """What an enhancer says of each sample. Only one that judges gives more than two.

    Attributes:
        clean: the ECG.
        beat_logit: that a QRS is centred within 25 ms.
        error: the expected root-mean-square error of ``clean``.
        doubt_logit: that no human heart can be made out here.
        run_logit: that this is ventricular tachycardia, flutter or fibrillation.
        draft: the network's own ``clean``, if a later stage has changed that.
    """

    clean: Tensor
    beat_logit: Tensor
    error: Tensor | None = None
    doubt_logit: Tensor | None = None
    run_logit: Tensor | None = None
    draft: Tensor | None = None

    @classmethod
    def of(cls, outputs: Tensor, scale: Tensor, shape: torch.Size) -> "Estimate":
        """From ``(signals, outputs, time)``, for signals that were divided by ``scale``."""
        return cls(*(each.reshape(shape) for each in rescaled(outputs, scale).unbind(1)))


def rescaled(outputs: Tensor, scale: Tensor) -> Tensor:
    """``(signals, outputs, time)`` with those that have a unit times ``(signals, 1)``."""
    one = torch.ones_like(scale)
    return outputs * torch.stack([scale, one, scale, one, one, scale][: outputs.shape[1]], 1)


class PilotDenoiser(Denoiser):
    """Turns each coefficient c into ``pilot + gain * (c - pilot)``, and marks the beats.

    That is a Wiener estimate whose prior mean and gain come from ``network``. A gain of 1
    hands the input through untouched. The *parts* that it acts on are the bank's bands, with
    band 0 split further: it holds the P and T waves together with nearly all wander and motion.
    """

    bank: FilterBank
    network: nn.Module
    caution: Caution
    restorer: Restorer | None
    has_beat_head = True
    has_gain = True
    has_pilot = True
    judges = False
    is_joint = False

    def forward(self, x: Tensor) -> Tensor:
        return self.estimate(x)[0]

    def estimate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The clean signal, and the logit that a QRS is centred within 25 ms of each sample."""
        return self.assess(x)[:2]

    def assess(self, x: Tensor) -> Estimate:
        """All that the model says of ``(..., time)``, from one pass."""
        raise NotImplementedError

    def assess_many(self, signals: Sequence[Tensor]) -> list[Estimate]:
        """What ``assess`` gives for each of several ``(..., time)``."""
        return [self.assess(x) for x in signals]

    def draft(self, x: Tensor, peers: Tensor | None = None) -> Estimate:
        """What the network alone says, which is what training scores.

        ``peers`` is for a joint model, as in ``LeadAttention``.
        """
        raise NotImplementedError

    def _blend(
        self, parts: Tensor, level: Tensor, length: int, *peers: Tensor, is_cautious: bool = False
    ) -> Tensor:
        """``(signals, outputs, time)`` from ``(signals, frames, parts)`` and their level.

        If ``is_cautious``, a frame in doubt keeps its parts as they came.
        """
        parts, count = (parts / level).contiguous(), parts.shape[-1]
        # Linear over the range of heartbeats, a square root for the far larger swings of wander.
        compressed = parts * (1 + (parts / 16).square()).pow(-0.25)
        features = torch.cat([compressed, (parts.square() + 1e-3).log() / 4], -1)
        features = features.to(next(self.network.parameters()).dtype)
        output = self.network(features, *peers).to(parts.dtype)
        gate, pilot, beat, verdicts = output.tensor_split(
            [count, 2 * count, 2 * count + self.bank.hop], -1
        )
        gain = torch.sigmoid(gate + GAIN_BIAS) if self.has_gain else torch.zeros_like(gate)
        kept = torch.lerp(pilot if self.has_pilot else torch.zeros_like(pilot), parts, gain)
        framed = [beat + BEAT_BIAS]
        if self.judges:
            error, doubt, run = verdicts.tensor_split([-2, -1], -1)
            error, doubt, run = error.clamp(-12, 6).exp(), doubt + BEAT_BIAS, run + BEAT_BIAS
            if is_cautious:
                left_in = self.caution.fade(doubt.sigmoid(), run.sigmoid()) * (parts - kept)
                power = left_in.square().sum(-1, keepdim=True) / self.bank.bands
                kept, error = kept + left_in, (error.square() + power).sqrt()
            framed += [level * error, doubt, run]
        slow, fast = (level * kept).split([count - self.bank.bands + 1, self.bank.bands - 1], -1)
        subbands = torch.cat([slow.sum(-1, keepdim=True), fast], -1).transpose(1, 2)
        outputs = [self._per_sample(values, length) for values in framed]
        return torch.stack([self.bank.inverse(subbands, length), *outputs], 1)

    def _per_sample(self, values: Tensor, length: int) -> Tensor:
        """Each frame's values, in turn, speak for the samples around its centre."""
        first = (self.bank.taps - self.bank.hop) // 2
        spread = values[..., None].expand(-1, -1, -1, self.bank.hop // values.shape[-1])
        return spread.flatten(1)[:, first : first + length]
