"""What the enhancers share: a network sets a gain and a pilot for every subband sample."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.nn.base import Denoiser
from dfbank.nn.networks.gate import UncertaintyGate
from dfbank.nn.networks.network import Network, StreamingNetwork
from dfbank.nn.networks.stage import Estimate
from dfbank.quality.trust import Calibration
from dfbank.transforms.filterbank import FilterBank

# The gains start near 0.73, and each of the heads' probabilities at about one in twenty.
GAIN_BIAS = 1.0
BEAT_BIAS = -3.0

# From a network's ``(signals, steps, hidden_width)`` last features, and the clean signal and beat
# logits of those steps as ``(signals, 2, time)``, further outputs ``(signals, outputs, time)``.
Heads = Callable[[Tensor, Tensor], Tensor]


class PilotDenoiser(Denoiser):
    """Turns each coefficient c into ``pilot + gain * (c - pilot)``, and marks the beats.

    That is a Wiener estimate whose prior mean and gain come from ``network``. A gain of 1
    passes the input untouched. The *parts* that it acts on are the bank's bands, with
    band 0 split further: it holds the P and T waves together with nearly all wander and motion.

    Attributes:
        calibration: what turns its uncertainty head into quality flags. Checkpoints store it.
        takes_heads: whether measuring heads can read its network's features.
    """

    bank: FilterBank
    network: Network | StreamingNetwork
    without: Sequence[str] = ()
    has_beat_head = True
    takes_heads = True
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
        return self.estimate_with(None, x, joint=joint, refine=refine, peers=peers)[0]

    def estimate_with(
        self,
        heads: Heads | None,
        x: Tensor,
        *,
        joint: bool = False,
        refine: bool = True,
        peers: Tensor | None = None,
    ) -> tuple[Estimate, Tensor]:
        """``estimate``, and the ``(..., outputs, time)`` of further heads on the same pass."""
        raise NotImplementedError

    def _split(self, stack: Tensor) -> tuple[Estimate, Tensor]:
        """``(signals, outputs, time)`` as the estimate and the outputs of any further heads."""
        count = 5 if self.has_uncertainty else 2
        return Estimate(*stack[:, :count].unbind(1)), stack[:, count:]

    @staticmethod
    def _shaped(estimate: Estimate, further: Tensor, x: Tensor) -> tuple[Estimate, Tensor]:
        shaped = further.reshape(*x.shape[:-1], further.shape[1], x.shape[-1])
        return estimate.map(lambda each: each.reshape(x.shape)), shaped

    def _blend(
        self,
        parts: Tensor,
        level: Tensor,
        length: int,
        *peers: Tensor,
        fallback: UncertaintyGate | None = None,
        heads: Heads | None = None,
    ) -> tuple[Estimate, list[Tensor]]:
        """From ``(signals, frames, parts)`` and their level, the estimate and what ``heads`` add.

        With ``fallback``, a frame of which the network is unsure keeps its parts as they came.
        """
        parts, count = (parts / level).contiguous(), parts.shape[-1]
        features = features_of(parts).to(self.network.embed.weight.dtype)
        if heads is None:
            output = self.network(features, *peers)
        else:
            output, hidden = self.network.with_hidden(features, *peers)
        gate, pilot, beat, uncertainty = output.to(parts.dtype).tensor_split(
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
            error, no_ecg, run = split_uncertainty(uncertainty)
            if fallback is not None:
                left_in = fallback.fade(no_ecg.sigmoid(), run.sigmoid()) * (parts - kept)
                power = left_in.square().sum(-1, keepdim=True) / self.bank.bands
                kept, error = kept + left_in, (error.square() + power).sqrt()
            framed += [level * error, no_ecg, run]
        subbands = joined(level * kept, self.bank.bands).transpose(1, 2)
        outputs = [self._per_sample(values, length) for values in framed]
        estimate = Estimate(self.bank.inverse(subbands, length), *outputs)
        if heads is None:
            return estimate, []
        margins = self._lag, 2 * self.bank.hop * hidden.shape[1] - self._lag - length
        drawn = F.pad(torch.stack(estimate[:2], 1), margins, "replicate")
        further = heads(hidden, drawn)[..., self._lag : self._lag + length]
        return estimate, list(further.to(parts.dtype).unbind(1))

    @property
    def _lag(self) -> int:
        """How far before a signal's start the samples of its first frame begin."""
        return (self.bank.taps - self.bank.hop) // 2

    def _per_sample(self, values: Tensor, length: int) -> Tensor:
        """Each frame's values, in turn, speak for the samples around its centre."""
        spread = values[..., None].expand(-1, -1, -1, self.bank.hop // values.shape[-1])
        return spread.flatten(1)[:, self._lag : self._lag + length]


def split_uncertainty(outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """An uncertainty head's error relative to the level, and its logits of no ECG and of a run."""
    error, no_ecg, run = outputs.tensor_split([-2, -1], -1)
    return error.clamp(-12, 6).exp(), no_ecg + BEAT_BIAS, run + BEAT_BIAS


def joined(parts: Tensor, bands: int) -> Tensor:
    """The ``(..., bands)`` subbands of ``(..., parts)``, whose first few sum to band 0."""
    slow, fast = parts.split([parts.shape[-1] - bands + 1, bands - 1], -1)
    return torch.cat([slow.sum(-1, keepdim=True), fast], -1)


def features_of(parts: Tensor) -> Tensor:
    """What a network is shown of ``(..., parts)`` that are relative to their level."""
    return torch.cat([compressed(parts), log_power(parts)], -1)


def compressed(parts: Tensor) -> Tensor:
    """Linear over the range of heartbeats, a square root for the far larger swings of wander."""
    return parts * (1 + (parts / 16).square()).pow(-0.25)


def log_power(parts: Tensor) -> Tensor:
    return (parts.square() + 1e-3).log() / 4
