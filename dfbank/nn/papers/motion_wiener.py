"""The motion-adaptive Wiener filter of Li et al."""

import numpy as np
import torch
from torch import Tensor

from dfbank.beats.detector import BeatDetector
from dfbank.beats.marks import Beats, as_marks, distance_to_beat
from dfbank.errors import DfbankError
from dfbank.functional import standardise
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser, check_positive
from dfbank.nn.tunable import Tunable
from dfbank.quality.motion import MotionStates
from dfbank.transforms.highpass import highpass
from dfbank.transforms.sliding import block_sums
from dfbank.transforms.stft import STFT, power

QRS_HALF_S = 0.05


@built_in("motion-wiener")
class MotionWiener(Denoiser):
    """Discards the spans with too much motion, and Wiener-filters the rest.

    After a band-pass, the gain is ``1 - noise / observed`` (equation 14), clamped to [0, 1].
    The noise is the mean spectrum between QRS complexes and the observed power that of the
    complexes. P and T waves thus count as noise and shrink: this is for heart rate, not for
    reading a trace. Discarded spans are left out of both spectra, and are only band-passed.

    Args:
        band_hz: the band-pass.
        window_s: length of the STFT window.
        prior_s: span over which the spectra are averaged; the paper's recordings last 20 s.
        motion: settings for ``MotionStates``.
        learnable: train the window and each frequency's noise weight.
    """

    takes_float64 = True
    uses_acceleration = True
    keeps_offset = False

    def __init__(
        self,
        band_hz: tuple[float, float] = (0.5, 100.0),
        window_s: float = 0.125,
        prior_s: float = 20.0,
        motion: dict[str, float] | None = None,
        learnable: bool = False,
    ) -> None:
        super().__init__(
            band_hz=list(band_hz), window_s=window_s, prior_s=prior_s, motion=motion,
            learnable=learnable,
        )  # fmt: skip
        check_positive(window_s=window_s, prior_s=prior_s)
        if len(band_hz) != 2 or not 0 < band_hz[0] < band_hz[1]:
            raise DfbankError(f"band_hz must be a low and a high frequency, not {band_hz}")
        size = 2 * round(window_s * self.fs / 2)
        self.stft = STFT(size, max(size // 8, 1), learnable)
        self.band_hz = band_hz
        self.half_prior_s = round(prior_s / 2)
        self.detector = BeatDetector()
        self.states = MotionStates(**motion or {})
        self.reach_s = prior_s / 2 + max(self.states.mean_s / 2, REACH_S)
        self.noise_weight = Tunable(
            "noise weight by frequency", np.ones((size // 2 + 1, 1)), learnable, positive=True
        )

    @property
    def beat_detector(self) -> BeatDetector:
        return self.detector

    def forward(
        self,
        x: Tensor,
        beats: Beats | None = None,
        acceleration: Tensor | None = None,
        acceleration_fs: float | None = None,
    ) -> Tensor:
        """Denoise ``(..., time)``. ``acceleration`` is ``(..., 3, time)`` in g.

        The paper's steps are in ``enhance``, which also returns the samples that were discarded.

        >>> MotionWiener()(torch.randn(2, 3600)).shape
        torch.Size([2, 3600])
        """
        return self.enhance(x, beats, acceleration, acceleration_fs)[0]

    def enhance(
        self,
        x: Tensor,
        beats: Beats | None = None,
        acceleration: Tensor | None = None,
        acceleration_fs: float | None = None,
        subbands: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """The filtered signal, and which of its samples are discarded.

        ``subbands`` are the detector's, if ``x`` has been analysed already.
        """
        signals, _, scale = standardise(x)
        if beats is None:
            subbands = self.detector.subbands(signals.detach())
            marks = self.detector.detect(signals.detach(), subbands)
        else:
            marks = as_marks(beats, signals)
        # Divide the signal by motion state.
        discarded = self.states(
            signals.detach().reshape(x.shape), marks.reshape(x.shape), acceleration,
            acceleration_fs, subbands,
        )  # fmt: skip
        # Analyse: band-pass, then the STFT.
        low, high = (highpass(signals, hertz / self.fs) for hertz in self.band_hz)
        spectrum = self.stft(low - high)
        # Estimate and weigh: equations 5, 6 and 14. Then synthesise.
        gain = self.gain(power(spectrum), marks, discarded.reshape(signals.shape))
        clean = self.stft.inverse(spectrum * gain, x.shape[-1], "least-squares")
        return (clean * scale).reshape(x.shape), discarded

    def gain(self, powers: Tensor, marks: Tensor, discarded: Tensor) -> Tensor:
        """The Wiener gain for ``(signals, bins, frames)`` powers: equations 5, 6 and 14."""
        hop = self.stft.hop
        centres = torch.arange(powers.shape[-1], device=powers.device) * hop
        centres = centres.clamp(max=marks.shape[-1] - 1)
        distance, is_kept = distance_to_beat(marks)[:, None, centres], ~discarded[:, None, centres]
        on_qrs = is_kept & (2 * distance <= hop)
        between = is_kept & (distance >= self.stft.size // 2 + QRS_HALF_S * self.fs)
        observed, noise = (self._prior(powers, frames) for frames in (on_qrs, between))
        gain = (1 - self.noise_weight(powers) * noise / observed.clamp(min=TINY_POWER)).clamp(0, 1)
        # Without any beats, as in fibrillation, the signal passes unchanged.
        return torch.where(is_kept & (observed > 0), gain, 1)

    def _prior(self, powers: Tensor, frames: Tensor) -> Tensor:
        per_second = round(self.fs / self.stft.hop)
        weights = frames.to(powers.dtype)
        total = block_sums(powers * weights, per_second, self.half_prior_s)
        return total / block_sums(weights, per_second, self.half_prior_s).clamp(min=1)
