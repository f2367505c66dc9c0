"""The filter-bank enhancer of Afonso et al. (1996)."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.beats.detector import EVENT_AHEAD, SEARCH, SLOT, BeatDetector
from dfbank.beats.marks import Beats, as_marks, distances
from dfbank.errors import DfbankError
from dfbank.functional import standardise, step
from dfbank.nn.architectures import built_in
from dfbank.nn.base import Denoiser, check_positive
from dfbank.nn.papers.band_networks import NoNetwork, SubbandNetwork
from dfbank.nn.papers.guard import with_guard
from dfbank.nn.tunable import Tunable, per_signal
from dfbank.rates import FS
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.highpass import highpass
from dfbank.transforms.precision import as_signal

GATE_SOFTNESS_S = 0.02
# If no beat follows for this long, attenuation stops: the detector may have missed a rhythm.
PATIENCE = round(3 * FS)
NO_NETWORK = NoNetwork()


@built_in("filterbank")
class FilterBankDenoiser(Denoiser):
    """Attenuates the subbands above band 0 outside the QRS complexes.

    P and T waves have little energy above 5.6 Hz, so what the other bands hold between
    complexes is mostly noise. Band 0 and the QRS regions pass unchanged, and so does
    everything from three seconds after a beat until the next.

    Args:
        gains: for bands 1, 2 and so on outside the QRS; the last serves all higher bands.
        qrs_s: frames centred within this span around an R peak count as QRS.
        highpass_hz: cut-off of a high-pass inside band 0, which removes wander and offset.
        hop: samples between frames. The paper samples critically.
        learnable: train both masks, the width of the gate, the cut-off and the filters.
        network_width: above 0, add a network of this width, which reads the subbands and scales
            the mask frame by frame. Untrained, it changes nothing.
        guard: return the high-passed input where the result has no narrow complexes for four
            seconds. A trained network needs this, or it flattens fibrillation.
    """

    takes_float64 = True
    keeps_offset: bool

    def __init__(
        self,
        gains: tuple[float, ...] = (0.9, 0.6, 0.4, 0.2, 0.1, 0.05),
        qrs_s: float = 0.2,
        highpass_hz: float | None = None,
        hop: int = 32,
        learnable: bool = False,
        *,
        network_width: int = 0,
        guard: bool = False,
    ) -> None:
        super().__init__(
            gains=[float(gain) for gain in gains], qrs_s=qrs_s, highpass_hz=highpass_hz,
            hop=hop, learnable=learnable, network_width=network_width, guard=guard,
        )  # fmt: skip
        self.bank = FilterBank(hop=hop, learnable=learnable)
        bands = self.bank.bands
        check_positive(qrs_s=qrs_s)
        if not 0 < len(gains) < bands or not all(0 <= gain <= 1 for gain in gains):
            raise DfbankError(f"gains must be 1 to {bands - 1} numbers from 0 to 1, not {gains}")
        if highpass_hz is not None and not 0 < highpass_hz < self.fs / 2 / bands:
            raise DfbankError(f"highpass_hz must be inside band 0, 0 to 5.6 Hz, not {highpass_hz}")
        self.detector = BeatDetector()
        self.inside = Tunable("gain by band in the QRS", np.ones(bands), learnable)
        outside = np.pad([1, *gains], (0, bands - 1 - len(gains)), "edge")
        self.outside = Tunable("gain by band between complexes", outside, learnable)
        self.qrs_s = Tunable("QRS width in s", qrs_s, learnable, positive=True)
        self.highpass_hz = (
            Tunable("cut-off in Hz", highpass_hz, learnable, positive=True) if highpass_hz else None
        )
        self.network: nn.Module = NoNetwork()
        if network_width:
            self.network = SubbandNetwork(bands, hop, network_width).requires_grad_(learnable)
        self.guard, self.keeps_offset = guard, highpass_hz is None
        self.can_stream = self.keeps_offset and not network_width and not guard

    @property
    def beat_detector(self) -> BeatDetector:
        return self.detector

    @with_guard
    def forward(
        self, x: Tensor, beats: Beats | None = None, *, mask: Tensor | None = None
    ) -> Tensor:
        """Denoise ``(..., time)``. The paper describes these steps in words, without equations.

        Args:
            beats: R peaks, as indices or marks. By default they are detected.
            mask: your own gains ``(..., 32, steps)`` in place of the layer's, spread evenly over
                the signal. One step for each frame of ``self.bank(x)`` gives full control.

        >>> noise = torch.randn(3600)
        >>> kept = FilterBankDenoiser()(noise, beats=[600, 1500, 2400, 3300])
        >>> bool(kept[1490:1510].std() > 2 * kept[1800:2100].std())
        True
        """
        signals, offset, scale = standardise(x)
        # An offset leaks a little into the attenuated bands. A stream has no mean to subtract, so
        # both it and this subtract the first sample.
        origin = signals[:, :1] * self.keeps_offset
        # Analyse: 32 subbands.
        subbands = self.bank(signals - origin)
        # Estimate: a gain for each band, inside and outside the QRS complexes.
        mask, network = self._mask_and_network(x, signals, beats, mask)
        # Weigh.
        kept = network(self._without_wander(subbands * mask), subbands, mask)
        # Synthesise.
        clean = self.bank.inverse(kept, x.shape[-1]) + origin
        return torch.addcmul(offset * self.keeps_offset, clean, scale).reshape(x.shape)

    def _mask_and_network(
        self, x: Tensor, signals: Tensor, beats: Beats | None, mask: Tensor | None
    ) -> tuple[Tensor, nn.Module]:
        """The caller's mask is used as it is. The layer's own may be scaled by its network."""
        if mask is not None:
            frames = self.bank.frame_count(x.shape[-1])
            return per_signal("mask", mask, as_signal(x), self.bank.bands, frames), NO_NETWORK
        if beats is None:
            return self.mask(self.detector(signals), signals), self.network
        # A signal that is said to have no beats passes unchanged.
        marks = as_marks(beats, signals)
        return self.mask(marks | ~marks.any(-1, keepdim=True), signals), self.network

    def _without_wander(self, subbands: Tensor) -> Tensor:
        if self.highpass_hz is None:
            return subbands
        low = highpass(subbands[:, :1], self.highpass_hz(subbands) * self.bank.hop / self.fs)
        return torch.cat([low, subbands[:, 1:]], 1)

    @property
    def reach(self) -> int:
        """How many samples ahead an output depends on the input and the marks (no high-pass)."""
        gate = math.ceil(float(self.qrs_s(torch.empty(0)).detach()) / 2 * self.fs)
        return max(self.bank.taps, self.bank.bands + gate + 1)

    @property
    def ahead(self) -> int:
        """The delay of a stream, in samples."""
        return max(EVENT_AHEAD + SLOT + SEARCH + self.reach, self.detector.ahead)

    def mask(self, marks: Tensor, like: Tensor) -> Tensor:
        """The ``(signals, bands, frames)`` gains for ``(signals, time)`` beat marks."""
        length = marks.shape[-1]
        centres = self.bank.centres(length, marks.device).clamp(0, length - 1)
        behind, ahead = (each[:, centres] for each in distances(marks))
        # Half a sample keeps the gate's edge off the grid, where rounding would decide.
        distance_s = (torch.minimum(behind, ahead).to(like.dtype) + 0.5) / self.fs
        # Before the first beat, the wait counts from the signal's start.
        distance_s = distance_s * (torch.minimum(behind, centres + 1) <= PATIENCE)
        gate = step((self.qrs_s(like) / 2 - distance_s) / GATE_SOFTNESS_S)
        return torch.lerp(self.outside(like)[:, None], self.inside(like)[:, None], gate[:, None])
