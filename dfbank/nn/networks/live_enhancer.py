"""The causal enhancer, which works one hop at a time."""

from functools import partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.functional import standardise
from dfbank.nn.architectures import built_in
from dfbank.nn.batching import in_batches
from dfbank.nn.networks.gate import RUN_WEIGHT, UncertaintyGate
from dfbank.nn.networks.live_guard import waves_in
from dfbank.nn.networks.live_network import AHEAD_FRAMES, BANDS, FRAMES, HOP, Frames, LiveNetwork
from dfbank.nn.networks.pilot import Heads, PilotDenoiser, joined, split_uncertainty
from dfbank.nn.networks.stage import Estimate
from dfbank.transforms.causal import OffsetFilter, Past, State

OFFSET_HOPS = 56
# A longer signal goes through so many hops at a time, as the recall compares all with all.
MOST_HOPS = 128
LOAD = 32


class Hops(NamedTuple):
    """What a step gives: ``(signals, time)`` each.

    Attributes:
        estimate: it trails the input by the model's ``delay``.
        preview: the first estimate and its beat logits, which trail it by ``preview_delay``.
    """

    estimate: Estimate
    preview: Estimate


@built_in("enhancer-live")
class LiveEnhancer(PilotDenoiser):
    """Estimates the clean ECG, high-passed at 0.5 Hz, from the past and the next 0.29 s.

    Half of its network makes a first estimate, by which ``BeatRecall`` finds similar earlier beats.
    The other half then weighs the input, their composite and its own pilot in each subband.
    ``step`` is all that it computes: ``forward`` runs that over a whole signal. A new one has
    random weights.

    Args:
        width: channels of the network, a multiple of 32.
        recall: false leaves the recall of earlier beats out, for the ablation.
        guard: give back what stands clear of the noise in a quiet recording.
        run_weight: as for ``UncertaintyGate``, which here acts on each frame as it comes.
        calibration, learnable: as for ``Enhancer``.

    Attributes:
        hop: ``step`` takes a multiple of this many samples.
        delay, preview_delay: the samples by which its outputs trail its input.

    >>> model, x = LiveEnhancer(32, learnable=False), torch.randn(1, 320)
    >>> first, state = model.step(x[:, :32])
    >>> rest, state = model.step(x[:, 32:], state)
    >>> late = torch.cat([first.estimate.clean, rest.estimate.clean], -1)[:, model.delay :]
    >>> torch.allclose(late, model(x)[:, : -model.delay], atol=1e-4)
    True
    """

    takes_float64 = True
    takes_heads = False
    hop = HOP
    # The offset, the level, both halves' attention and convolutions, the recall and the guard.
    reach_s = 60.0

    def __init__(
        self,
        width: int = 128,
        *,
        recall: bool = True,
        guard: bool = True,
        run_weight: float = RUN_WEIGHT,
        calibration: dict[str, float] | None = None,
        learnable: bool = True,
    ) -> None:
        if recall not in (True, False) or guard not in (True, False):
            raise DfbankError(f"recall and guard are true or false, not {recall!r} and {guard!r}")
        super().__init__(
            width=width, recall=recall, guard=guard, run_weight=run_weight,
            calibration=calibration, learnable=learnable,
        )  # fmt: skip
        self.has_uncertainty, self.has_guard = True, guard
        self.fallback = UncertaintyGate(run_weight)
        self.offset = OffsetFilter(HOP, OFFSET_HOPS)
        self.network: LiveNetwork = LiveNetwork(width, recall)  # type: ignore[assignment]
        self.preview_delay = self.network.bank.lead_in
        self.delay = self.preview_delay + AHEAD_FRAMES * self.network.bank.stride
        self.ahead_s = (self.delay + HOP - 1) / self.fs
        self.requires_grad_(learnable)

    @property
    def gate(self) -> UncertaintyGate | None:
        return self.fallback

    def step(self, x: Tensor, state: State = (), refine: bool = True) -> tuple[Hops, State]:
        """The outputs for the next ``(signals, time)`` whole hops, and the state that follows.

        Args:
            state: what the last step returned. The default starts new signals.
            refine: false gives what the network alone says, without the gate and the guard.
        """
        if x.ndim != 2 or x.shape[1] % HOP or not x.shape[1]:
            raise DfbankError(
                f"a step takes (signals, time) with a multiple of {HOP} samples, not "
                f"{tuple(x.shape)}: dfbank.Stream takes any number"
            )
        if x.shape[1] > MOST_HOPS * HOP:
            parts = []
            for piece in x.split(MOST_HOPS * HOP, 1):
                hops, state = self.step(piece, state, refine)
                parts.append(hops)
            return Hops(*(Estimate.cat(each, -1) for each in zip(*parts, strict=True))), state
        past, dtype = Past(state), self.network.embed.weight.dtype
        frames = self.network(self.offset(x.unflatten(1, (-1, HOP)), past).to(dtype), past)
        error, no_ecg, run = split_uncertainty(frames.uncertainty)
        level = frames.level[..., None]
        subbands, error = level * joined(frames.kept, BANDS), level * error
        if refine:
            left_in = self._left_in(frames, subbands, no_ecg, run, past)
            power = left_in.square().unflatten(2, (2, -1)).mean((3, 4))[..., None]
            subbands, error = subbands + left_in, (error.square() + power).clamp(min=1e-36).sqrt()
        clean = self.network.bank.inverse(subbands, past).flatten(1)
        heads = (
            each[..., None].expand(-1, -1, -1, -1, HOP // 2 // each.shape[-1]).flatten(1)
            for each in (error, no_ecg, run)
        )
        estimate = Estimate(clean, frames.beat_logit, *heads)
        return Hops(estimate, Estimate(frames.first, frames.first_beat_logit)), past.state

    def _left_in(
        self, frames: Frames, subbands: Tensor, no_ecg: Tensor, run: Tensor, past: Past
    ) -> Tensor:
        """The subbands that the gate and the guard give back, of what the network removed."""
        removed = frames.level[..., None] * joined(frames.given - frames.kept, BANDS)
        share = self.fallback.fade(no_ecg.sigmoid(), run.sigmoid())
        share = share[:, :, :, None].expand(-1, -1, -1, FRAMES // 2, -1).flatten(2, 3)
        # The fade ends at the input less its offset, with some wander left in. A steeper causal
        # high-pass would shift a slow ventricular rhythm's phase, and lose a tenth of it.
        left_in = share * removed
        if not self.has_guard:
            return left_in
        return left_in + (1 - share) * waves_in(removed, subbands, past)

    def aligned(self, x: Tensor, refine: bool = True) -> Hops:
        """What ``step`` gives for the whole of ``(..., time)``, shifted to lie on its samples."""
        # This only guards against overflow: all that follows is blind to offset and scale.
        signals, _, scale = standardise(x)
        stack = in_batches(partial(self._whole, refine), signals, LOAD).to(signals.dtype)
        both = Estimate(*stack[:, :-2].unbind(1)), Estimate(*stack[:, -2:].unbind(1))
        return Hops(*(each.scaled(scale).map(lambda y: y.reshape(x.shape)) for each in both))

    def estimate_with(
        self,
        heads: Heads | None,
        x: Tensor,
        *,
        joint: bool = False,
        refine: bool = True,
        peers: Tensor | None = None,
    ) -> tuple[Estimate, Tensor]:
        if joint:
            raise DfbankError("the live enhancer takes each lead alone: leave joint out")
        return self.aligned(x, refine).estimate, x.new_empty(*x.shape[:-1], 0, x.shape[-1])

    def _whole(self, refine: bool, signals: Tensor) -> Tensor:
        """Both estimates, stacked. The last sample is held until all of them have come out."""
        length = signals.shape[-1]
        held = F.pad(signals[:, None], (0, self.delay + -(length + self.delay) % HOP), "replicate")
        (estimate, preview), _ = self.step(held[:, 0], (), refine)
        final = estimate.stacked().narrow(-1, self.delay, length)
        return torch.cat([final, preview.stacked().narrow(-1, self.preview_delay, length)], 1)
