"""Wavelet thresholding: the WF of Pham et al., and the pilot of their Wiener filter."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dfbank.denoisers.base import REACH_S, Denoiser, check_positive, standardise
from dfbank.denoisers.batching import in_batches
from dfbank.denoisers.papers.shrinkage import Rule, check_rule, noise_level, shrink
from dfbank.denoisers.papers.tunable import Tunable
from dfbank.transforms.framing import mirror
from dfbank.transforms.precision import as_signal
from dfbank.transforms.swt import StationaryWavelet

# More at a time than a network takes, as there are few values for each sample.
CPU_SAMPLES = 2**18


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

    architecture = "wavelet"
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
        self.k = Tunable(np.full((levels, 1), k), learnable, positive=True)
        self.half_window = max(round(window_s * self.fs / 2), 1)
        self.every = max(round(step_s * self.fs), 1)
        self.reach_s = max(REACH_S, window_s / 2 + step_s + self.transform.reach / self.fs)

    def forward(self, x: Tensor) -> Tensor:
        return self.with_mirrored_ends(self.periodic, x, self.transform.reach)

    def periodic(self, signals: Tensor) -> Tensor:
        """The thresholded ``(signals, time)``, whose ends are taken to meet: equation 5."""
        approximation, *details = self.transform.split(signals)
        kept = [
            shrink(band, self.noise(band, k), self.rule)
            for band, k in zip(details, self.k(signals), strict=True)
        ]
        return self.transform.join([approximation, *kept])

    def noise(self, details: Tensor, factor: Tensor | float = 1.0) -> Tensor:
        """The standard deviation of the noise at each coefficient, times a factor."""
        return noise_level(details, self.half_window, self.every, factor)

    def with_mirrored_ends(
        self, periodic: Callable[[Tensor], Tensor], x: Tensor, reach: int
    ) -> Tensor:
        """Apply a periodic filter with the two ends out of each other's reach."""
        # In whole steps, so that the medians fall on the same samples whatever the reach.
        margin = self.every * -(-reach // self.every)
        x = as_signal(x)
        length = x.shape[-1]
        # A signal and its mirror image are one whole period, and may be shorter than the margins.
        before, after = (margin, margin) if 2 * margin < length else (0, length)

        def filtered(rows: Tensor) -> Tensor:
            signals, offset, scale = standardise(rows)
            clean = periodic(mirror(signals, before, after))[:, before : before + length]
            return torch.addcmul(offset, clean, scale)

        return in_batches(filtered, x.reshape(-1, length), CPU_SAMPLES).reshape(x.shape)
