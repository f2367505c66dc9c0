"""The wavelet Wiener filter of Pham et al."""

import numpy as np
import torch
from torch import Tensor

from dfbank.functional import Rule, wiener_gain
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser
from dfbank.nn.papers.wavelet import WaveletThreshold
from dfbank.nn.tunable import Tunable
from dfbank.transforms.swt import StationaryWavelet


@built_in("wavelet-wiener")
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

    takes_float64 = True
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
        self.noise_weight = Tunable(
            "noise weight by level", np.ones((levels, 1)), learnable, positive=True
        )
        self.mask = Tunable("gain by band", np.ones((levels + 1, 1)), learnable)
        self.reach_s = max(REACH_S, window_s + 2 * step_s + self._filter_reach / self.fs)

    @property
    def _filter_reach(self) -> int:
        return self.pilot.transform.reach + self.transform.reach

    def forward(
        self,
        x: Tensor,
        *,
        k: Tensor | None = None,
        noise_weight: Tensor | None = None,
        mask: Tensor | None = None,
    ) -> Tensor:
        """The clean signal. Tensors of your own take the place of the layer's.

        Args:
            k, noise_weight: ``(..., levels, steps)``, coarsest level first. The steps are spread
                evenly over the signal, and one is enough.
            mask: ``(..., levels + 1, steps)``, with the approximation first.
        """
        levels = self.transform.levels
        given = {
            "k": (k, levels),
            "noise_weight": (noise_weight, levels),
            "mask": (mask, levels + 1),
        }
        return self.pilot.with_mirrored_ends(self._periodic, x, self._filter_reach, given)

    def _periodic(
        self,
        signals: Tensor,
        k: Tensor | None = None,
        noise_weight: Tensor | None = None,
        mask: Tensor | None = None,
    ) -> Tensor:
        _, *pilots = self.transform.split(self.pilot.periodic(signals, k))
        bands = self.transform.split(signals)
        weights = (self.noise_weight(signals) if noise_weight is None else noise_weight).unbind(-2)
        for index, (pilot, weight) in enumerate(zip(pilots, weights, strict=True), 1):
            noise = self.pilot.noise(bands[index], weight)  # equations 6 and 7 follow
            gain = wiener_gain(pilot.square(), noise.square(), floor=TINY_POWER)
            bands[index] = bands[index] * gain
        if mask is not None or self.mask.departure is not None:
            masks = (self.mask(signals) if mask is None else mask).unbind(-2)
            bands = list(map(torch.mul, bands, masks))
        return self.transform.join(bands)
