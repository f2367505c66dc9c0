"""Heads that read an enhancer's last features, and mark the waves and label the beats."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.measurement.classes import LABELS, WAVES
from dfbank.nn.architectures import Part, built_in
from dfbank.nn.base import TINY_POWER, Denoiser
from dfbank.nn.networks.network import AttentionBlock, ConvBlock, Dense
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.transforms.sliding import block_sums

WIDTH = 64
# In samples: a frame of the wave head, and a step of the enhancer and of the label head.
FRAME, STEP = 16, 32
# The clean signal is scaled by its power over this many steps either side, about 3 s.
LEVEL_STEPS = 34
# How far back attention reaches where the enhancer works on whole signals, in samples.
MEMORY = 2560
SIGNATURE_SIZE = 64


class Head(nn.Module):
    """Gives ``outputs`` logits for each ``hop`` samples. A dilation of 0 is an attention block."""

    def __init__(
        self, inputs: int, hop: int, dilations: tuple[int, ...], outputs: int, memory: int | None
    ) -> None:
        super().__init__()
        self.hop = hop
        self.norm = nn.LayerNorm(inputs)
        self.embed = Dense(inputs, STEP // hop * WIDTH)
        self.embed_shape = Dense(2 * hop + 1, WIDTH)
        self.blocks = nn.Sequential(
            *(
                ConvBlock(WIDTH, each) if each else AttentionBlock(WIDTH, memory and memory // hop)
                for each in dilations
            )
        )
        self.last_norm = nn.LayerNorm(WIDTH)
        self.head = Dense(WIDTH, outputs)
        self.dropout = nn.Dropout(0.1)

    def forward(self, hidden: Tensor, shapes: Tensor) -> Tensor:
        """``(signals, frames, outputs)``, from the features and ``waveform_features``."""
        level, slope, beat = shapes.unflatten(-1, (-1, self.hop)).unbind(1)
        x = self.embed(self.dropout(self.norm(hidden))).reshape(len(hidden), -1, WIDTH)
        x = x + self.embed_shape(torch.cat([level, slope, beat.mean(-1, True)], -1).to(x.dtype))
        return self.head(self.last_norm(self.blocks(x)))


def waveform_features(drawn: Tensor) -> Tensor:
    """``(signals, 3, time)``: the clean signal and its slope, compressed so that a P wave counts
    beside the QRS, and the probability of a beat."""
    clean, beat_logit = drawn.unbind(1)
    counts = block_sums(clean.new_ones(clean.shape[-1]), STEP, LEVEL_STEPS)
    clean = clean - block_sums(clean, STEP, LEVEL_STEPS) / counts
    clean = clean * (block_sums(clean.square(), STEP, LEVEL_STEPS) / counts + TINY_POWER).rsqrt()
    shapes = torch.stack([2 * clean, 12 * F.pad(clean.diff(), (1, 0))], 1)
    return torch.cat([shapes * (1 + shapes.abs()).rsqrt(), beat_logit.sigmoid()[:, None]], 1)


@built_in("measuring-heads")
class MeasuringHeads(Part):
    """Gives the probabilities of ``dfbank.measurement.classes.OUTPUTS`` at each sample.

    Args:
        inputs: the width of the enhancer's last features.
        is_windowed: whether the enhancer works in windows, all of which attention may see.

    Attributes:
        signature: a few weights of the enhancer that the heads learned on.
    """

    signature: Tensor

    def __init__(self, inputs: int, is_windowed: bool) -> None:
        super().__init__()
        self.inputs, self.is_windowed = inputs, is_windowed
        memory = None if is_windowed else MEMORY
        self.waves = Head(inputs, FRAME, (1, 2, 4, 0, 2, 1), FRAME * len(WAVES), memory)
        self.labels = Head(inputs, STEP, (1, 3, 0, 2, 0, 1), 2 * (len(LABELS) + 1), memory)
        self.register_buffer("signature", torch.zeros(SIGNATURE_SIZE))

    def arguments(self) -> dict[str, int]:
        return {"inputs": self.inputs, "is_windowed": self.is_windowed}

    def forward(self, hidden: Tensor, drawn: Tensor, with_waves: bool = True) -> Tensor:
        shapes = waveform_features(drawn)
        labels, run = self._label_logits(hidden, shapes).split(len(LABELS), 1)
        framed = torch.cat([labels.softmax(1), run.sigmoid()], 1).repeat_interleave(FRAME, -1)
        if not with_waves:
            return framed
        return torch.cat([self._wave_logits(hidden, shapes).softmax(1)[:, 1:], framed], 1)

    @torch.no_grad()
    def probabilities(self, hidden: Tensor, drawn: Tensor, with_waves: bool) -> Tensor:
        """``forward`` without gradients, for an enhancer of any dtype."""
        return self(hidden.to(self.signature.dtype), drawn, with_waves)

    @staticmethod
    def parts(outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """``(..., outputs, time)`` as those of the waves (perhaps none), the labels and the run."""
        first = outputs.shape[-2] - len(LABELS) - 1
        return outputs[..., :first, :], outputs[..., first:-1, :], outputs[..., -1:, :]

    def wave_logits(self, hidden: Tensor, drawn: Tensor) -> Tensor:
        """``(signals, waves, time)``."""
        return self._wave_logits(hidden, waveform_features(drawn))

    def label_logits(self, hidden: Tensor, drawn: Tensor) -> Tensor:
        """``(signals, labels + 1, time)``. The last is that of a ventricular run."""
        return self._label_logits(hidden, waveform_features(drawn)).repeat_interleave(FRAME, -1)

    def _wave_logits(self, hidden: Tensor, shapes: Tensor) -> Tensor:
        logits = self.waves(hidden, shapes).float().unflatten(-1, (len(WAVES), FRAME))
        return logits.transpose(1, 2).flatten(2)

    def _label_logits(self, hidden: Tensor, shapes: Tensor) -> Tensor:
        return self.labels(hidden, shapes).float().reshape(len(hidden), -1, len(LABELS) + 1).mT


def check_measurable(model: nn.Module) -> PilotDenoiser:
    if not isinstance(model, PilotDenoiser) or not (model.has_uncertainty and model.takes_heads):
        raise DfbankError(
            "this method cannot measure: choose enhancer or enhancer-small, or a checkpoint that "
            "was trained from one of them"
        )
    return model


def signature_of(enhancer: PilotDenoiser) -> Tensor:
    return enhancer.network.embed.weight.detach().flatten()[:SIGNATURE_SIZE].float()


@built_in("measuring-enhancer")
class MeasuringEnhancer(Denoiser):
    """An enhancer with the heads that ``dfbank.measure`` needs. It denoises as the enhancer does.

    Without ``heads``, it gets new ones to train.
    """

    takes_float64 = True
    keeps_offset = False

    def __init__(self, enhancer: nn.Module, heads: MeasuringHeads | None = None) -> None:
        super().__init__()
        enhancer = check_measurable(enhancer)
        if heads is None:
            heads = MeasuringHeads(enhancer.network.hidden_width, not enhancer.can_stream)
            heads.signature = signature_of(enhancer).clone()
        self.enhancer, self.heads, self.reach_s = enhancer, heads, enhancer.reach_s

    def arguments(self) -> dict[str, nn.Module]:
        return {"enhancer": self.enhancer, "heads": self.heads}

    def forward(self, x: Tensor) -> Tensor:
        return self.enhancer(x)
