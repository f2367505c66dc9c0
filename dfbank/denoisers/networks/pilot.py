"""What the two enhancers share: a network sets a gain and a pilot for every subband sample."""

import torch
from torch import Tensor, nn

from dfbank.denoisers.base import Denoiser
from dfbank.transforms.filterbank import FilterBank

# The gains start near 0.73, and a beat at about one sample in twenty.
GAIN_BIAS = 1.0
BEAT_BIAS = -3.0


class PilotDenoiser(Denoiser):
    """Turns each coefficient c into ``pilot + gain * (c - pilot)``, and marks the beats.

    That is a Wiener estimate whose prior mean and gain come from ``network``. A gain of 1
    hands the input through untouched. The *parts* that it acts on are the bank's bands, with
    band 0 split further: it holds the P and T waves together with nearly all wander and motion.
    """

    bank: FilterBank
    network: nn.Module
    has_beat_head = True
    has_gain = True
    has_pilot = True

    def forward(self, x: Tensor) -> Tensor:
        return self.estimate(x)[0]

    def estimate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The clean signal, and the logit that a QRS is centred within 25 ms of each sample."""
        raise NotImplementedError

    def _blend(self, parts: Tensor, level: Tensor, length: int) -> tuple[Tensor, Tensor]:
        """The signal and the logits, from ``(signals, frames, parts)`` and their level."""
        parts, count = (parts / level).contiguous(), parts.shape[-1]
        # Linear over the range of heartbeats, a square root for the far larger swings of wander.
        compressed = parts * (1 + (parts / 16).square()).pow(-0.25)
        features = torch.cat([compressed, (parts.square() + 1e-3).log() / 4], -1)
        output = self.network(features.to(next(self.network.parameters()).dtype)).to(parts.dtype)
        gate, pilot, beat = output.split([count, count, self.bank.hop], -1)
        gain = torch.sigmoid(gate + GAIN_BIAS) if self.has_gain else torch.zeros_like(gate)
        parts = level * torch.lerp(
            pilot if self.has_pilot else torch.zeros_like(pilot), parts, gain
        )
        slow, fast = parts.split([count - self.bank.bands + 1, self.bank.bands - 1], -1)
        subbands = torch.cat([slow.sum(-1, keepdim=True), fast], -1).transpose(1, 2)
        # Each frame speaks for the samples around its centre.
        first = (self.bank.taps - self.bank.hop) // 2
        logits = beat.flatten(1)[:, first : first + length] + BEAT_BIAS
        return self.bank.inverse(subbands, length), logits
