"""The small network that adapts a paper's layer to the signal, and its input features."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.nn.base import TINY_POWER
from dfbank.transforms.precision import without_autocast
from dfbank.transforms.sliding import moving_average

TAPS = 5
WIDEST = 256
# Powers are measured against their mean over this many seconds either side.
LEVEL_S = 4.0
LEAST_POWER = 1e-4
MASK_BIAS = 1.5
MOST_LOG_FACTOR = 4.0


class MaskNetwork(nn.Module):
    """``predict`` maps ``(batch, inputs, frames)`` to ``(batch, outputs, frames)``, zero at first.

    Its outputs only ever scale a mask, a threshold or a weight, so it cannot draw a wave itself.

    Args:
        width: channels of each block.
        dilations: one for each block, in frames.
    """

    def __init__(self, inputs: int, outputs: int, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        if not isinstance(width, int) or not 0 < width <= WIDEST:
            raise DfbankError(f"network_width must be from 0 to {WIDEST}, not {width}")
        self.embed = nn.Linear(inputs, width)
        self.blocks = nn.Sequential(*(_Block(width, dilation) for dilation in dilations))
        self.head = nn.Linear(width, outputs)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def predict(self, features: Tensor) -> Tensor:
        with without_autocast(features):  # it is too small to run faster in half precision
            x = self.embed(features.mT.to(self.embed.weight.dtype))
            return self.head(self.blocks(x)).mT.to(features.dtype)


class _Block(nn.Module):
    """A depthwise convolution over ``(batch, frames, width)``, then a dense layer."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.conv = nn.Conv2d(
            width, width, (1, TAPS), padding=(0, TAPS // 2 * dilation), dilation=(1, dilation),
            groups=width,
        )  # fmt: skip
        self.dense = nn.Linear(width, width)

    def forward(self, x: Tensor) -> Tensor:
        # The two are linear, so they run as one dense convolution, which is several times as fast.
        conv, dense = self.conv, self.dense
        assert conv.bias is not None
        taps = conv.weight[:, 0] + (torch.arange(TAPS, device=x.device) == TAPS // 2)
        weight, bias = dense.weight[:, :, None, None] * taps, dense(conv.bias)
        image = x[:, None].permute(0, 3, 1, 2)
        mixed = F.conv2d(image, weight, bias, padding=conv.padding, dilation=conv.dilation)
        return x + F.silu(mixed.permute(0, 2, 3, 1)[:, 0])


def local_level(powers: Tensor, frames_per_s: float) -> Tensor:
    """The ``(..., 1, frames)`` mean of ``(..., bands, frames)`` over the bands and ``LEVEL_S``."""
    half = round(LEVEL_S * frames_per_s)
    return moving_average(powers.mean(-2, keepdim=True), half, half).clamp(min=TINY_POWER)


def log_power(powers: Tensor, level: Tensor) -> Tensor:
    """Powers as features of about unit size, whatever the signal's unit."""
    return (powers / level + LEAST_POWER).log() / 3 + 1


def compressed(values: Tensor, level: Tensor) -> Tensor:
    """Signed values as features: divided by the local level, and compressed by asinh."""
    x = values * level.rsqrt()
    if x.requires_grad:
        return x.asinh()
    return (x.abs() + (x.square() + 1).sqrt()).log() * x.sign()  # torch's is not vectorised


def as_mask(output: Tensor) -> Tensor:
    """A factor from 0 to 1.22, which is 1 for an output of zero."""
    return (output + MASK_BIAS).sigmoid() * (1 + math.exp(-MASK_BIAS))


def as_factor(output: Tensor) -> Tensor:
    """A factor from 1/55 to 55, which is 1 for an output of zero."""
    return (MOST_LOG_FACTOR * (output / MOST_LOG_FACTOR).tanh()).exp()


class BandGroups(nn.Module):
    """Pools bands into groups that widen with frequency, and spreads groups back over bands."""

    member: Tensor

    def __init__(self, bands: int) -> None:
        super().__init__()
        firsts = [0, 1, 2, 3, 4, 6, 8, 11, 16]
        firsts = [first for first in firsts if first < bands]
        group = torch.bucketize(torch.arange(bands), torch.tensor(firsts), right=True) - 1
        self.count = len(firsts)
        self.register_buffer("member", F.one_hot(group).float(), persistent=False)

    def pool(self, x: Tensor) -> Tensor:
        """Sum ``(..., bands, frames)`` to ``(..., groups, frames)``."""
        with without_autocast(x):
            return (x.mT @ self.member.to(x)).mT

    def spread(self, x: Tensor) -> Tensor:
        """``(..., groups, frames)`` to ``(..., bands, frames)``."""
        with without_autocast(x):
            return (x.mT @ self.member.to(x).T).mT
