"""The wavelet Wiener filter of Pham et al."""

import numpy as np
import torch
from torch import Tensor

from dfbank.denoisers.base import Denoiser, check_positive, standardise
from dfbank.denoisers.shrinkage import Rule, check_rule, noise_level, shrink, wiener_gain
from dfbank.denoisers.tunable import Tunable
from dfbank.transforms.framing import mirror
from dfbank.transforms.swt import StationaryWavelet


class WaveletWiener(Denoiser):
    """Thresholds one wavelet transform for a pilot, which sets a Wiener gain in a second.

    It is made for broadband muscle noise. The approximation, with the offset and the wander,
    passes unchanged.

    Args:
        pilot_wavelet: PyWavelets name of the transform that is thresholded.
        wiener_wavelet: the same for the transform that takes the gain.
        levels: depth of both.
        rule: ``hard``, ``soft`` or ``hybrid`` thresholding.
        k: the threshold, in standard deviations of each band's noise.
        window_s: span of the sliding median that estimates the noise.
        step_s: the median is taken this often, and interpolated between.
        learnable: train each band's threshold and noise weight, and both sets of filters.
    """

    architecture = "wavelet-wiener"

    def __init__(
        self,
        pilot_wavelet: str = "db4",
        wiener_wavelet: str = "bior1.3",
        levels: int = 4,
        rule: Rule = "hard",
        k: float = 2.8,
        window_s: float = 1.0,
        step_s: float = 0.25,
        learnable: bool = False,
    ) -> None:
        super().__init__(
            pilot_wavelet=pilot_wavelet, wiener_wavelet=wiener_wavelet, levels=levels, rule=rule,
            k=k, window_s=window_s, step_s=step_s, learnable=learnable,
        )  # fmt: skip
        check_positive(k=k, window_s=window_s, step_s=step_s)
        self.first = StationaryWavelet(pilot_wavelet, levels, learnable)
        self.second = StationaryWavelet(wiener_wavelet, levels, learnable)
        self.rule = check_rule(rule)
        self.k = Tunable(np.full((levels, 1), k), learnable, positive=True)
        self.noise_weight = Tunable(np.ones((levels, 1)), learnable, positive=True)
        self.half_window = max(round(window_s * self.fs / 2), 1)
        self.every = max(round(step_s * self.fs), 1)

    def forward(self, x: Tensor) -> Tensor:
        signals, offset, scale = standardise(x)
        # The transforms are periodic: this keeps the two ends out of each other's reach.
        margin = self.every * -(-(self.first.reach + self.second.reach) // self.every)
        signals = mirror(signals, margin, margin)
        approximation, details = _split(self.second(signals))
        pilot = self.second(self.pilot(signals))[:, 1:]
        noise = self.noise_weight(signals) * noise_level(details, self.half_window, self.every)
        details = details * wiener_gain(pilot.square(), noise.square())  # equations 6 and 7
        clean = self.second.inverse(torch.cat([approximation, details], 1))[:, margin:-margin]
        return (clean * scale + offset).reshape(x.shape)

    def pilot(self, signals: Tensor) -> Tensor:
        """The thresholded estimate of periodic ``(signals, time)`` (equation 5)."""
        approximation, details = _split(self.first(signals))
        threshold = self.k(signals) * noise_level(details, self.half_window, self.every)
        kept = shrink(details, threshold, self.rule)
        return self.first.inverse(torch.cat([approximation, kept], 1))


def _split(coefficients: Tensor) -> tuple[Tensor, Tensor]:
    return coefficients[:, :1], coefficients[:, 1:]
