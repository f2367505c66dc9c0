"""The wavelet Wiener filter of Pham et al."""

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.functional import Rule, wiener_gain
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser
from dfbank.nn.papers.band_networks import NoNetwork, WaveletNetwork, WaveletWeights
from dfbank.nn.papers.guard import with_guard
from dfbank.nn.papers.wavelet import WaveletThreshold
from dfbank.nn.papers.wrappers import with_mirrored_ends
from dfbank.nn.tunable import Tunable
from dfbank.transforms.highpass import highpass
from dfbank.transforms.swt import StationaryWavelet

HIGHEST_CUT_OFF_HZ = 5


@built_in("wavelet-wiener")
class WaveletWiener(Denoiser):
    """A Wiener filter on wavelet coefficients, whose signal power comes from a thresholded pilot.

    It is made for broadband muscle noise. The approximation, with the offset and the wander,
    passes unchanged.

    Args:
        pilot_wavelet: PyWavelets name of the transform that is thresholded.
        wiener_wavelet: the same for the transform that takes the gain.
        levels: depth of both.
        rule, k, window_s, step_s: as for ``WaveletThreshold``, which makes the pilot.
        learnable: train each band's threshold, noise weight and mask, and both sets of filters.
        highpass_hz: cut-off of a high-pass in front, which removes the wander but not the offset.
        network_width: above 0, add a network of this width, which reads the bands and scales each
            one's noise weight and mask over time. Untrained, it changes nothing.
        guard: as for ``FilterBankDenoiser``.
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
        *,
        highpass_hz: float | None = None,
        network_width: int = 0,
        guard: bool = False,
    ) -> None:
        super().__init__(
            pilot_wavelet=pilot_wavelet, wiener_wavelet=wiener_wavelet, levels=levels, rule=rule,
            k=k, window_s=window_s, step_s=step_s, learnable=learnable, highpass_hz=highpass_hz,
            network_width=network_width, guard=guard,
        )  # fmt: skip
        if highpass_hz is not None and not 0 < highpass_hz <= HIGHEST_CUT_OFF_HZ:
            raise DfbankError(f"highpass_hz must be above 0 and at most 5, not {highpass_hz}")
        self.pilot = WaveletThreshold(pilot_wavelet, levels, rule, k, window_s, step_s, learnable)
        self.transform = StationaryWavelet(wiener_wavelet, levels, learnable)
        self.noise_weight = Tunable(
            "noise weight by level", np.ones((levels, 1)), learnable, positive=True
        )
        self.mask = Tunable("gain by band", np.ones((levels + 1, 1)), learnable)
        self.highpass_hz = (
            Tunable("cut-off in Hz", highpass_hz, learnable, positive=True) if highpass_hz else None
        )
        self.network: nn.Module = NoNetwork()
        if network_width:
            self.network = WaveletNetwork(levels, network_width).requires_grad_(learnable)
        self.guard, self.filter_reach = guard, self.pilot.filter_reach + self.transform.reach
        self.step_s = step_s
        self.reach_s = max(REACH_S, window_s + 2 * step_s + self.filter_reach / self.fs)

    @with_guard
    @with_mirrored_ends
    def forward(
        self,
        x: Tensor,
        *,
        k: Tensor | None = None,
        noise_weight: Tensor | None = None,
        mask: Tensor | None = None,
    ) -> Tensor:
        """Denoise ``(..., time)``. Any tensors that you pass replace the layer's own.

        Args:
            k, noise_weight: ``(..., levels, steps)``, coarsest level first. The steps are spread
                evenly over the signal, and one is enough.
            mask: ``(..., levels + 1, steps)``, with the approximation first.

        >>> import torch
        >>> bool(WaveletWiener()(torch.randn(3600)).std() < 0.5)
        True
        """
        x = x if self.highpass_hz is None else highpass(x, self.highpass_hz(x) / self.fs)
        # Estimate: thresholding gives the pilot, a first estimate of the ECG. Equations 4 and 5.
        pilot = self.pilot.thresholded(x, k)
        bands = None if isinstance(self.network, NoNetwork) else self.transform(x)
        weights = self.network(self._weights(x), bands)
        weights = weights.unless_given(noise_weight, mask, x.shape[-1])
        if (clean := self.pilot.fused(self.transform, x, pilot, weights, "wiener")) is not None:
            return clean
        # Analyse: the input and the pilot, by the second transform.
        bands, pilots = self.transform(x) if bands is None else bands, self.transform(pilot)
        # Weigh: each detail by pilot² / (pilot² + noise²). Equations 6 and 7.
        noise_weight, mask, _ = weights.by_sample(x.shape[-1])
        approximation, details = bands.tensor_split([1], 1)
        noise = self.pilot.noise(details, noise_weight)
        gain = wiener_gain(pilots[:, 1:].square(), noise.square(), floor=TINY_POWER)
        kept = torch.cat([approximation, details * gain], 1)
        # Synthesise.
        return self.transform.inverse(kept if mask is None else kept * mask)

    def _weights(self, like: Tensor) -> WaveletWeights:
        is_all_ones = self.mask.departure is None
        return WaveletWeights(self.noise_weight(like), None if is_all_ones else self.mask(like))
