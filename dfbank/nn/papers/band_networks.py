"""What sets the masks of ``FilterBankDenoiser`` and ``WaveletWiener``: the paper, or a network."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.nn.papers import mask_network
from dfbank.nn.papers.mask_network import BandGroups, MaskNetwork
from dfbank.rates import FS
from dfbank.transforms.framing import blocks
from dfbank.transforms.precision import exact_matmul

# A network looks 3.6 s either way at a hop of 16 samples, and half as far at a hop of 8.
DILATIONS = (1, 3, 9, 27, 1)
WAVELET_HOP = 8  # which the fused kernel relies on
# The filter bank's network reads the signs of this many bands, and only the power of the rest.
SIGNED_BANDS = 4


class NoNetwork(nn.Module):
    """The paper as published: it returns its first argument, which a network would scale."""

    def forward(self, unscaled: object, *_: object) -> object:
        return unscaled


class SubbandNetwork(MaskNetwork):
    """Scales a filter bank's masked subbands, frame by frame."""

    def __init__(self, bands: int, hop: int, width: int) -> None:
        groups = BandGroups(bands)
        super().__init__(2 * groups.count + SIGNED_BANDS, groups.count, width, DILATIONS)
        self.groups, self.hop = groups, hop

    def forward(self, masked: Tensor, subbands: Tensor, mask: Tensor) -> Tensor:
        """All are ``(signals, bands, frames)``. ``masked`` has had its wander removed."""
        seen = torch.cat([masked[:, :1], subbands[:, 1:]], 1)
        powers = self.groups.pool(seen.square())
        level = mask_network.local_level(powers[:, 1:], FS / self.hop)
        features = [
            mask_network.log_power(powers, level),
            mask_network.compressed(seen[:, :SIGNED_BANDS], level),
            self.groups.pool(mask.detach()) / self.groups.member.sum(0)[:, None],
        ]
        factors = mask_network.as_mask(self.predict(torch.cat(features, 1)))
        return masked * self.groups.spread(factors)


class WaveletWeights(NamedTuple):
    """``(..., bands, steps)`` each. A mask of None is all ones, and spares the multiplication.

    There is one step in all, or one for each ``hop`` samples.
    """

    noise_weight: Tensor
    mask: Tensor | None
    hop: int = 1

    def unless_given(
        self, noise_weight: Tensor | None, mask: Tensor | None, length: int
    ) -> "WaveletWeights":
        """These, or the caller's where there are any."""
        if noise_weight is None and mask is None:
            return self
        own = self.by_sample(length)
        return WaveletWeights(
            own.noise_weight if noise_weight is None else noise_weight,
            own.mask if mask is None else mask,
        )

    def by_sample(self, length: int) -> "WaveletWeights":
        """With straight lines between the hops."""
        if self.hop == 1:
            return self
        assert self.mask is not None
        noise_weight, mask = (
            F.interpolate(each, scale_factor=self.hop, mode="linear")[..., :length]
            for each in (self.noise_weight, self.mask)
        )
        return WaveletWeights(noise_weight, mask)


class WaveletNetwork(MaskNetwork):
    """Scales a wavelet Wiener filter's noise weight and mask, for every coefficient."""

    def __init__(self, levels: int, width: int) -> None:
        super().__init__(2 * levels + 2, 2 * levels + 1, width, DILATIONS)

    def forward(self, weights: WaveletWeights, bands: Tensor) -> WaveletWeights:
        levels, framed = bands.shape[1] - 1, blocks(bands, WAVELET_HOP)
        # Each level of the transform doubles the power of what it passes.
        depths = levels + 1 - torch.arange(levels + 1, device=framed.device).clamp(min=1)
        gains = 2 ** depths[:, None]
        mean = framed.new_full((WAVELET_HOP,), 1 / WAVELET_HOP)  # faster than so short a mean
        powers = exact_matmul(framed.square(), mean) / gains
        level = mask_network.local_level(powers[:, 1:], FS / WAVELET_HOP)
        features = [
            mask_network.log_power(powers, level),
            mask_network.compressed(exact_matmul(framed, mean), level * gains),
        ]
        for_noise, for_mask = self.predict(torch.cat(features, 1)).split([levels, levels + 1], 1)
        return WaveletWeights(
            weights.noise_weight * mask_network.as_factor(for_noise),
            (1 if weights.mask is None else weights.mask) * mask_network.as_mask(for_mask),
            WAVELET_HOP,
        )
