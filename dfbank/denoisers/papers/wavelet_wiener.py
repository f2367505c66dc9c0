"""The wavelet Wiener filter of Pham et al."""

import numpy as np
import torch
from torch import Tensor

from dfbank.denoisers.base import REACH_S, Denoiser
from dfbank.denoisers.papers.shrinkage import Rule, wiener_gain
from dfbank.denoisers.papers.tunable import Tunable
from dfbank.denoisers.papers.wavelet import WaveletThreshold
from dfbank.transforms.swt import StationaryWavelet


class WaveletWiener(Denoiser):
    """Thresholds one wavelet transform for a pilot, which sets a Wiener gain in a second.

    It is made for broadband muscle noise. The approximation, with the offset and the wander,
    passes unchanged.

    Args:
        pilot_wavelet: PyWavelets name of the transform that is thresholded.
        wiener_wavelet: the same for the transform that takes the gain.
        levels: depth of both.
        rule, k, window_s, step_s: as for ``WaveletThreshold``, which makes the pilot.
        learnable: train each band's threshold, noise weight and mask, and both sets of filters.
    """

    architecture = "wavelet-wiener"
    keeps_offset = True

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
        self.pilot = WaveletThreshold(pilot_wavelet, levels, rule, k, window_s, step_s, learnable)
        self.transform = StationaryWavelet(wiener_wavelet, levels, learnable)
        self.noise_weight = Tunable(np.ones((levels, 1)), learnable, positive=True)
        self.mask = Tunable(np.ones((levels + 1, 1)), learnable)
        self.reach_s = max(REACH_S, window_s + 2 * step_s + self._filter_reach / self.fs)

    @property
    def _filter_reach(self) -> int:
        return self.pilot.transform.reach + self.transform.reach

    def forward(self, x: Tensor) -> Tensor:
        return self.pilot.with_mirrored_ends(self._periodic, x, self._filter_reach)

    def _periodic(self, signals: Tensor) -> Tensor:
        _, *pilots = self.transform.split(self.pilot.periodic(signals))
        bands, weights = self.transform.split(signals), self.noise_weight(signals)
        for index, (pilot, weight) in enumerate(zip(pilots, weights, strict=True), 1):
            noise = self.pilot.noise(bands[index], weight)  # equations 6 and 7 follow
            bands[index] = bands[index] * wiener_gain(pilot.square(), noise.square())
        if self.mask.departure is not None:
            bands = list(map(torch.mul, bands, self.mask(signals)))
        return self.transform.join(bands)
