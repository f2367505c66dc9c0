"""Wavelet thresholding: the WF of Pham et al., and the pilot of their Wiener filter."""

import numpy as np
import torch
from torch import Tensor

from dfbank.functional import GAUSSIAN_MEDIAN, Rule, check_rule, median_window, noise_level, shrink
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser, check_positive
from dfbank.nn.papers.band_networks import WaveletWeights
from dfbank.nn.papers.wrappers import with_mirrored_ends
from dfbank.nn.tunable import Tunable
from dfbank.transforms.kernels import operators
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
        return self.thresholded(x, k)

    def thresholded(self, x: Tensor, k: Tensor | None = None) -> Tensor:
        """``forward`` for ``(signals, time)`` that are taken as periodic."""
        k = self.k(x) if k is None else k
        clean = self.fused(self.transform, x, x, WaveletWeights(k, None), self.rule)
        if clean is not None:
            return clean
        # Analyse.
        approximation, details = self.transform(x).tensor_split([1], 1)
        # Estimate: equation 4. A hard threshold's estimated gradient must reach ``k`` alone.
        threshold = self.noise(details.detach() if self.rule == "hard" else details, k)
        # Weigh: equation 5. Synthesise.
        kept = shrink(details, threshold, self.rule, floor=TINY_POWER)
        return self.transform.inverse(torch.cat([approximation, kept], 1))

    def fused(
        self,
        transform: StationaryWavelet,
        x: Tensor,
        pilot: Tensor,
        weights: WaveletWeights,
        rule: str,
    ) -> Tensor | None:
        """A layer's four steps in one kernel; or None off the CPU, in float64 or with gradients."""
        if not operators.takes(x) or x.requires_grad:
            return None
        mask = x.new_ones(1, 1) if weights.mask is None else weights.mask
        filters = transform.filters(x)
        tensors = pilot, filters, weights.noise_weight, mask
        if not operators.takes(*tensors) or any(each.requires_grad for each in tensors):
            return None
        window = median_window(self.fs, self.window_s, self.step_s)
        factors = weights.noise_weight, mask, weights.hop
        constants = 1 / GAUSSIAN_MEDIAN, TINY_POWER
        return operators.wavelet_filter(x, pilot, filters, factors, rule, window, constants)

    def noise(self, details: Tensor, factor: Tensor | float = 1.0) -> Tensor:
        """The standard deviation of the noise at each coefficient, times a factor: equation 4."""
        return noise_level(details, self.fs, self.window_s, self.step_s, factor)

    def extra_repr(self) -> str:
        return f"rule={self.rule!r}, window_s={self.window_s:g}"
