"""The learned enhancer: a network sets a gain and a pilot estimate for every subband sample."""

import torch
from torch import Tensor

from dfbank.denoisers.base import TINY_POWER, Denoiser, standardise
from dfbank.denoisers.network import HEAD_WIDTH, Network
from dfbank.denoisers.windows import in_windows
from dfbank.errors import DfbankError
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.swt import Octaves

WINDOW_S = 10.0
OVERLAP_S = 2.5
OCTAVES = 5


class Enhancer(Denoiser):
    """Estimates the clean ECG, high-passed at 0.5 Hz, from ten-second windows.

    The 32-band bank runs twice oversampled. Band 0 holds the P and T waves together with
    nearly all wander and electrode motion, so wavelets split it further, down to 0.35 Hz.
    Each coefficient c becomes ``pilot + gain * (c - pilot)``: a Wiener estimate whose prior
    mean and gain come from the network. A gain of 1 hands the input through untouched.

    Args:
        width: channels at the frame rate, a multiple of 32.
        core_width: channels in the core, a multiple of 32.
        depth: stages in the core.
        learnable: whether the parameters take gradients.
    """

    architecture = "enhancer"

    def __init__(
        self, width: int = 96, core_width: int = 160, depth: int = 3, learnable: bool = False
    ) -> None:
        super().__init__(width=width, core_width=core_width, depth=depth, learnable=learnable)
        if min(width, core_width, depth) < 1 or width % HEAD_WIDTH or core_width % HEAD_WIDTH:
            raise DfbankError(
                f"depth must be positive, and width and core_width multiples of {HEAD_WIDTH}"
            )
        self.bank = FilterBank(hop=16, learnable=True)
        self.octaves = Octaves("db2", OCTAVES)
        channels = self.bank.bands + OCTAVES
        self.network = Network(2 * channels, 2 * channels + self.bank.hop, width, core_width, depth)
        self.requires_grad_(learnable)

    def forward(self, x: Tensor) -> Tensor:
        return self.estimate(x)[0]

    def estimate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The clean signal, and the logit that a QRS complex is centred near each sample.

        The logits make the network tell beats from noise while it trains.
        """
        signals, _, scale = standardise(x)
        size, overlap = round(WINDOW_S * self.fs), round(OVERLAP_S * self.fs)
        clean, logits = in_windows(self._enhance, signals, size, overlap).unbind(1)
        return (clean * scale).reshape(x.shape), logits.reshape(x.shape)

    def _enhance(self, windows: Tensor) -> Tensor:
        length = windows.shape[-1]
        windows, _, scale = standardise(windows)
        subbands = self.bank(windows)
        parts = torch.cat([self.octaves(subbands[:, 0]), subbands[:, 1:]], 1).transpose(1, 2)
        # The level leaves out what is below 1.4 Hz, so wander does not shrink the beats.
        level = (parts[..., 3:].square().mean((1, 2), keepdim=True) + TINY_POWER).sqrt()
        parts = (parts / level).contiguous()
        features = torch.cat([_compress(parts), (parts.square() + 1e-3).log() / 4], -1)
        output = self.network(features.to(self.network.embed.weight.dtype)).to(parts.dtype)
        gate, pilot, beat = output.split([parts.shape[-1], parts.shape[-1], self.bank.hop], -1)
        parts = (level * torch.lerp(pilot, parts, torch.sigmoid(gate + 1))).transpose(1, 2)
        slow, fast = parts[:, : OCTAVES + 1], parts[:, OCTAVES + 1 :]
        clean = self.bank.inverse(torch.cat([slow.sum(1, keepdim=True), fast], 1), length)
        # Each frame speaks for the samples around its centre.
        first = (self.bank.taps - self.bank.hop) // 2
        logits = beat.flatten(1)[:, first : first + length] - 3
        return torch.stack([(clean - clean.mean(-1, keepdim=True)) * scale, logits], 1)


def _compress(parts: Tensor) -> Tensor:
    """Linear over the range of heartbeats, a square root for the far larger swings of wander."""
    return parts * (1 + (parts / 16).square()).pow(-0.25)
