"""A plain waveform U-Net: the ablation's model without any filter bank."""

import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.functional import standardise
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER, Denoiser
from dfbank.nn.networks.network import ConvBlock

STRIDE = 4


@built_in("unet")
class UNet(Denoiser):
    """Three stages, each four times coarser and twice as wide, that subtract their noise estimate.

    Args:
        width: channels of the first stage.
        learnable: whether the parameters take gradients.
    """

    takes_float64 = True
    keeps_offset = False

    def __init__(self, width: int = 40, learnable: bool = True) -> None:
        super().__init__(width=width, learnable=learnable)
        self.embed = nn.Linear(STRIDE, width)
        self.stages = _Stage(width, depth=3)
        self.head = nn.Linear(width, STRIDE)
        nn.init.zeros_(self.head.weight)
        self.requires_grad_(learnable)

    def forward(self, x: Tensor) -> Tensor:
        signals, _, scale = standardise(x)
        level = (signals.square().mean(-1, keepdim=True) + TINY_POWER).sqrt()
        patches = F.pad(signals / level, (0, -x.shape[-1] % STRIDE**3)).unflatten(-1, (-1, STRIDE))
        noise = self.head(self.stages(self.embed(patches.to(self.embed.weight.dtype))))
        return ((signals - level * noise.flatten(1)[:, : x.shape[-1]]) * scale).reshape(x.shape)


class _Stage(nn.Module):
    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        if depth == 1:
            self.before = nn.Sequential(*(ConvBlock(width, 2**n) for n in (0, 1, 2, 0)))
        else:
            self.before = nn.Sequential(ConvBlock(width, 1))
            self.down = nn.Linear(STRIDE * width, 2 * width)
            self.inner = _Stage(2 * width, depth - 1)
            self.up = nn.Linear(2 * width, STRIDE * width)
            self.after = ConvBlock(width, 1)
        self.is_last = depth == 1

    def forward(self, x: Tensor) -> Tensor:
        x = self.before(x)
        if self.is_last:
            return x
        coarse = self.inner(self.down(x.reshape(len(x), x.shape[1] // STRIDE, -1)))
        return self.after(x + self.up(coarse).reshape(x.shape))
