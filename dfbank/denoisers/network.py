"""The network that drives the enhancer. Every block maps ``(batch, frames, width)`` to itself."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

HEAD_WIDTH = 32


class ConvBlock(nn.Module):
    """A dilated depthwise convolution over frames, then an MLP on each frame."""

    def __init__(self, width: int, dilation: int, taps: int = 5) -> None:
        super().__init__()
        self.conv = nn.Conv2d(
            width, width, (1, taps), padding=(0, taps // 2 * dilation),
            dilation=(1, dilation), groups=width, bias=False,
        )  # fmt: skip
        self.norm = nn.LayerNorm(width)
        self.expand = nn.Linear(width, 2 * width)
        self.project = nn.Linear(2 * width, width)
        nn.init.zeros_(self.project.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.project(F.silu(self.expand(self.norm(x + self._convolve(x)))))

    def _convolve(self, x: Tensor) -> Tensor:
        if not torch.compiler.is_compiling():
            # As a one-row image the frames are already channels-last, so nothing is copied.
            return self.conv(x.unsqueeze(1).permute(0, 3, 1, 2)).permute(0, 2, 3, 1).squeeze(1)
        # The compiler fuses shifted adds with their neighbours, which trains a fifth faster.
        taps, spacing = self.conv.weight[:, 0, 0].T.contiguous(), self.conv.dilation[1]
        margin = len(taps) // 2 * spacing
        padded = F.pad(x, (0, 0, margin, margin))
        total = padded[:, : x.shape[1]] * taps[0]
        for lag in range(1, len(taps)):
            total = total + padded[:, lag * spacing : lag * spacing + x.shape[1]] * taps[lag]
        return total


class AttentionBlock(nn.Module):
    """Lets a frame look at the same phase of the other beats. It knows no positions."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.expand = nn.Linear(width, 3 * width)
        self.project = nn.Linear(width, width)
        nn.init.zeros_(self.project.weight)
        # With keys equal to queries, frames attend to their look-alikes from the first step.
        # Left to be found by training, that cost 1.3 dB in short runs.
        query, key, _ = self.expand.weight.detach().chunk(3)
        key.copy_(query.mul_(1.7))
        nn.init.zeros_(self.expand.bias)

    def forward(self, x: Tensor) -> Tensor:
        heads = self.expand(self.norm(x)).unflatten(-1, (3, -1, HEAD_WIDTH))
        query, key, value = heads.permute(2, 0, 3, 1, 4)
        # Spelled out: the fused kernel's bfloat16 backward pass is several times slower on a CPU.
        gathered = (query * HEAD_WIDTH**-0.5 @ key.transpose(-1, -2)).softmax(-1) @ value
        return x + self.project(gathered.transpose(1, 2).flatten(2))


class Network(nn.Module):
    """Maps ``(batch, frames, inputs)`` to ``(batch, frames, outputs)``, starting at zero.

    Blocks at the frame rate surround a wider core at half that rate, where each of
    ``depth`` stages has two convolution blocks and one of attention.
    """

    def __init__(self, inputs: int, outputs: int, width: int, core_width: int, depth: int) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, width)
        self.encoder = nn.Sequential(ConvBlock(width, 1), ConvBlock(width, 2))
        self.down = nn.Linear(2 * width, core_width)
        self.core = nn.Sequential()
        for stage in range(depth):
            self.core.append(ConvBlock(core_width, 1))
            self.core.append(ConvBlock(core_width, 2 + stage % 2 * 2))
            self.core.append(AttentionBlock(core_width))
        self.up = nn.Linear(core_width, 2 * width)
        self.decoder = nn.Sequential(
            AttentionBlock(width), ConvBlock(width, 2), AttentionBlock(width), ConvBlock(width, 1)
        )
        self.head = nn.Linear(width, outputs)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, features: Tensor) -> Tensor:
        batch, frames, _ = features.shape
        fine = self.encoder(self.embed(features))
        pairs = F.pad(fine, (0, 0, 0, frames % 2)).reshape(batch, (frames + 1) // 2, -1)
        coarse = self.up(self.core(self.down(pairs))).reshape(batch, -1, fine.shape[-1])
        return self.head(self.decoder(fine + coarse[:, :frames]))
