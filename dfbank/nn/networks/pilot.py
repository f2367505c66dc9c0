"""What the two enhancers share: a network sets a gain and a pilot for every subband sample."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from dfbank.nn.base import Denoiser
from dfbank.nn.networks.gate import UncertaintyGate
from dfbank.nn.networks.stage import Estimate
from dfbank.quality.trust import Calibration
from dfbank.transforms.filterbank import FilterBank

# The gains start near 0.73, and each of the heads' probabilities at about one in twenty.
GAIN_BIAS = 1.0
BEAT_BIAS = -3.0


class PilotDenoiser(Denoiser):
    """Turns each coefficient c into ``pilot + gain * (c - pilot)``, and marks the beats.

    That is a Wiener estimate whose prior mean and gain come from ``network``. A gain of 1
    passes the input untouched. The *parts* that it acts on are the bank's bands, with
    band 0 split further: it holds the P and T waves together with nearly all wander and motion.

    Attributes:
        calibration: what turns its uncertainty head into quality flags. Checkpoints store it.
    """

    bank: FilterBank
    network: nn.Module
    without: Sequence[str] = ()
    has_beat_head = True
    keeps_offset = False

    def __init__(self, calibration: dict[str, float] | None = None, **settings: Any) -> None:
        super().__init__(**settings)
        self.has_uncertainty = settings.get("uncertainty", False)
        self.calibration = Calibration.of(calibration or {})

    @property
    def gate(self) -> UncertaintyGate | None:
        """What makes it fall back to the input, if anything does."""
        return None

    def arguments(self) -> dict[str, Any]:
        numbers = {"calibration": self.calibration._asdict()} if self.has_uncertainty else {}
        return self.settings | numbers

    def forward(self, x: Tensor) -> Tensor:
        return self.estimate(x).clean

    def estimate(
        self, x: Tensor, *, joint: bool = False, refine: bool = True, peers: Tensor | None = None
    ) -> Estimate:
        """All that the model says of ``(..., time)``, from one pass.

        Args:
            joint: take ``x`` as ``(..., leads, time)``, the leads of one heart.
            refine: false gives what the network alone says, which is what training scores.
            peers: in place of ``joint``, for a batch ``(windows, time)`` of several hearts:
                ``(1, n, n)``, true where two of the last n windows are leads of one.
        """
        raise NotImplementedError

    def estimate_many(self, signals: Sequence[Tensor]) -> list[Estimate]:
        """What ``estimate`` gives for each of several ``(..., time)``."""
        return [self.estimate(x) for x in signals]

    def _blend(
        self,
        parts: Tensor,
        level: Tensor,
        length: int,
        *peers: Tensor,
        fallback: UncertaintyGate | None = None,
    ) -> Estimate:
        """The estimate from ``(signals, frames, parts)`` and their level.

        With ``fallback``, a frame of which the network is unsure keeps its parts as they came.
        """
        parts, count = (parts / level).contiguous(), parts.shape[-1]
        # Linear over the range of heartbeats, a square root for the far larger swings of wander.
        compressed = parts * (1 + (parts / 16).square()).pow(-0.25)
        features = torch.cat([compressed, (parts.square() + 1e-3).log() / 4], -1)
        features = features.to(next(self.network.parameters()).dtype)
        output = self.network(features, *peers).to(parts.dtype)
        gate, pilot, beat, uncertainty = output.tensor_split(
            [count, 2 * count, 2 * count + self.bank.hop], -1
        )
        gain = (
            torch.sigmoid(gate + GAIN_BIAS)
            if "gain" not in self.without
            else torch.zeros_like(gate)
        )
        kept = torch.lerp(
            pilot if "pilot" not in self.without else torch.zeros_like(pilot), parts, gain
        )
        framed = [beat + BEAT_BIAS]
        if self.has_uncertainty:
            error, no_ecg, run = uncertainty.tensor_split([-2, -1], -1)
            error, no_ecg, run = error.clamp(-12, 6).exp(), no_ecg + BEAT_BIAS, run + BEAT_BIAS
            if fallback is not None:
                left_in = fallback.fade(no_ecg.sigmoid(), run.sigmoid()) * (parts - kept)
                power = left_in.square().sum(-1, keepdim=True) / self.bank.bands
                kept, error = kept + left_in, (error.square() + power).sqrt()
            framed += [level * error, no_ecg, run]
        slow, fast = (level * kept).split([count - self.bank.bands + 1, self.bank.bands - 1], -1)
        subbands = torch.cat([slow.sum(-1, keepdim=True), fast], -1).transpose(1, 2)
        outputs = [self._per_sample(values, length) for values in framed]
        return Estimate(self.bank.inverse(subbands, length), *outputs)

    def _per_sample(self, values: Tensor, length: int) -> Tensor:
        """Each frame's values, in turn, speak for the samples around its centre."""
        first = (self.bank.taps - self.bank.hop) // 2
        spread = values[..., None].expand(-1, -1, -1, self.bank.hop // values.shape[-1])
        return spread.flatten(1)[:, first : first + length]
