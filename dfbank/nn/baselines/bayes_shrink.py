"""BayesShrink, the wavelet threshold of Chang, Yu and Vetterli (2000)."""

import torch
from torch import Tensor

from dfbank.functional import noise_level, shrink
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER, check_positive
from dfbank.nn.baselines.base import Baseline, in_windows
from dfbank.transforms.framing import mirror
from dfbank.transforms.highpass import WANDER_HZ
from dfbank.transforms.swt import StationaryWavelet


@built_in("bayes-shrink")
class BayesShrink(Baseline):
    """Shrinks each band softly by the noise's variance over the signal's standard deviation.

    Both are measured in windows of ten seconds. The transform is the stationary one, which is the
    paper's averaged over all shifts of the signal.

    Args:
        wavelet: a PyWavelets name.
        levels: depth of the transform.
        noise_by_band: measure the noise in each band, as coloured noise needs. The paper takes
            that of the finest band for all.
        factor: scales the noise's standard deviation.
        highpass_hz: cut-off of the high-pass in front, or None.
    """

    takes_float64 = True

    def __init__(
        self,
        wavelet: str = "haar",
        levels: int = 4,
        noise_by_band: bool = True,
        factor: float = 1.4,
        highpass_hz: float | None = WANDER_HZ,
    ) -> None:
        super().__init__(
            highpass_hz, wavelet=wavelet, levels=levels, noise_by_band=noise_by_band, factor=factor
        )
        check_positive(factor=factor)
        self.transform = StationaryWavelet(wavelet, levels)
        self.noise_by_band, self.factor = noise_by_band, factor

    def _filter(self, signals: Tensor) -> Tensor:
        return in_windows(self._shrink, signals)

    def _shrink(self, windows: Tensor) -> Tensor:
        margin = self.transform.reach
        inside = slice(margin, margin + windows.shape[-1])
        approximation, bands = self.transform(mirror(windows, margin, margin)).tensor_split([1], 1)
        measured = bands[..., inside] if self.noise_by_band else bands[:, -1:, inside]
        noise = noise_level(measured, weight=self.factor).square()
        signal = (bands[..., inside].square().mean(-1, keepdim=True) - noise).clamp(min=TINY_POWER)
        kept = shrink(bands, noise * signal.rsqrt(), "soft")
        return self.transform.inverse(torch.cat([approximation, kept], 1))[:, inside]
