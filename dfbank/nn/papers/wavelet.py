"""Wavelet thresholding: the WF of Pham et al., and the pilot of their Wiener filter."""

import numpy as np
from torch import Tensor

from dfbank.functional import Rule, check_rule, noise_level, shrink
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser, check_positive
from dfbank.nn.papers.wrappers import with_mirrored_ends
from dfbank.nn.tunable import Tunable
from dfbank.transforms.swt import StationaryWavelet


@built_in("wavelet")
class WaveletThreshold(Denoiser):
    """Zeroes the wavelet details that do not stand out from the noise around them.

    It is made for broadband muscle noise. The approximation, with the offset and the wander,
    passes unchanged.

    Args:
        wavelet: a PyWavelets name.
        levels: depth of the transform.
        rule: ``hard``, ``soft`` or ``hybrid`` thresholding.
        k: the threshold, in standard deviations of each band's noise.
        window_s: span of the sliding median that estimates the noise.
        step_s: the median is taken this often, and interpolated between.
        learnable: train each band's threshold, and the filters.
    """

    takes_float64 = True
    keeps_offset = True

    def __init__(
        self,
        wavelet: str = "db4",
        levels: int = 4,
        rule: Rule = "hard",
        k: float = 2.8,
        window_s: float = 1.0,
        step_s: float = 0.25,
        learnable: bool = False,
    ) -> None:
        super().__init__(
            wavelet=wavelet, levels=levels, rule=rule, k=k, window_s=window_s, step_s=step_s,
            learnable=learnable,
        )  # fmt: skip
        check_positive(k=k, window_s=window_s, step_s=step_s)
        self.transform = StationaryWavelet(wavelet, levels, learnable)
        self.rule = check_rule(rule)
        self.k = Tunable("threshold by level", np.full((levels, 1), k), learnable, positive=True)
        self.window_s, self.step_s = window_s, step_s
        self.filter_reach = self.transform.reach
        self.reach_s = max(REACH_S, window_s / 2 + step_s + self.filter_reach / self.fs)

    @with_mirrored_ends
    def forward(self, x: Tensor, *, k: Tensor | None = None) -> Tensor:
        """Denoise ``(..., time)``.

        ``k`` is your own thresholds ``(..., levels, steps)``, coarsest level first, in place of
        the layer's. Their steps are spread evenly over the signal.

        >>> import torch
        >>> bool(WaveletThreshold()(torch.randn(3600)).std() < 0.5)
        True
        """
        bands = self.transform.split(x)  # analyse
        kept = self.thresholded(bands, k)  # estimate and weigh: equations 4 and 5
        return self.transform.join(kept)  # synthesise

    def thresholded(self, bands: list[Tensor], k: Tensor | None = None) -> list[Tensor]:
        """The approximation, and each detail band shrunk by ``k`` times its noise: equation 5."""
        approximation, *details = bands
        factors = (self.k(approximation) if k is None else k).unbind(-2)
        kept = (
            shrink(band, self.noise(band, factor), self.rule, floor=TINY_POWER)
            for band, factor in zip(details, factors, strict=True)
        )
        return [approximation, *kept]

    def noise(self, details: Tensor, factor: Tensor | float = 1.0) -> Tensor:
        """The standard deviation of the noise at each coefficient, times a factor: equation 4."""
        return noise_level(details, self.fs, self.window_s, self.step_s, factor)

    def extra_repr(self) -> str:
        return f"rule={self.rule!r}, window_s={self.window_s:g}"
