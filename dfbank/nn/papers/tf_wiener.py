"""The time-frequency Wiener weight of Sayeed, Lander and Jones (1995)."""

import numpy as np
import torch
from torch import Tensor

from dfbank.beats.detector import BeatDetector
from dfbank.beats.marks import Beats
from dfbank.errors import DfbankError
from dfbank.functional import wiener_gain
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser, check_positive
from dfbank.nn.papers.beat_network import BeatNetwork, Gains, NoBeatNetwork
from dfbank.nn.papers.beat_spectra import AFTER, BEFORE, BeatSpectra, Ensemble, ensemble_statistics
from dfbank.nn.papers.guard import with_guard
from dfbank.nn.papers.wrappers import with_beats_in_batches
from dfbank.nn.tunable import Tunable
from dfbank.transforms.highpass import WANDER_HZ, highpass
from dfbank.transforms.stft import STFT, Inversion, check_inversion

FEWEST_BEATS = 4
SLOWEST_RR_S = 2.0


def sayeed_weights(ensemble: Ensemble, noise_weight: Tensor, novelty: Tensor) -> Gains:
    """The weight S / (S + V) of equation 3: for the mean beat, and for a single beat.

    V is the variance between beats, which averaging divides by their number. S is the power of the
    mean beat less the noise that is left in it. For a single beat, S also includes the power that
    is unique to that beat. The paper only averages, so it has no such term.
    """
    count = ensemble.count
    noise = ensemble.variance * (noise_weight * (count / (count - 1).clamp(min=1)))
    noise_in_mean = noise / count
    signal = (ensemble.mean_power - noise_in_mean).relu()
    for_mean = wiener_gain(signal, noise_in_mean, floor=TINY_POWER)
    for_beat = wiener_gain(signal + _novel_power(ensemble, novelty), noise, floor=TINY_POWER)
    is_enough = count >= FEWEST_BEATS
    return for_mean.where(is_enough, 1), for_beat.where(is_enough, 1)


@built_in("tf-wiener")
class TFWiener(Denoiser):
    """Applies a Wiener gain to each beat's short-time spectrum, estimated from similar beats.

    This extends the paper, which is ``TFWienerAverage``, to a continuous record. Each beat
    becomes the weighted average of the similar beats around it, plus its own deviation from that,
    weighted by S / (S + V). A beat with fewer than three similar ones passes unchanged, and so
    does the baseline below 0.5 Hz.

    Args:
        window_s: length of the STFT window.
        hop_s: time between its frames.
        inversion: ``centre``, ``sum`` or ``least-squares``: the paper's equations 4, 5 and 6.
        neighbours: how many beats either side may join a beat's ensemble.
        similarity: the least QRS correlation at which two beats count as similar.
        novelty: deviation beyond this many times the other beats' variance counts as signal,
            which is what keeps an undetected beat or a blocked P wave.
        learnable: train the window, each frequency's noise weight, both thresholds, and the
            baseline's cut-off and gain.
        baseline_gain: how much of the baseline below 0.5 Hz passes. The offset always does.
        network_width: above 0, add two networks of this width. They set each beat's weight in the
            means and its similarity threshold, and scale its gains. Untrained, they change nothing.
        guard: as for ``FilterBankDenoiser``.
    """

    takes_float64 = True
    keeps_offset = True

    def __init__(
        self,
        window_s: float = 0.18,
        hop_s: float = 0.022,
        inversion: Inversion = "sum",
        neighbours: int = 8,
        similarity: float = 0.8,
        novelty: float = 6.0,
        learnable: bool = False,
        *,
        baseline_gain: float = 1.0,
        network_width: int = 0,
        guard: bool = False,
    ) -> None:
        super().__init__(
            window_s=window_s, hop_s=hop_s, inversion=inversion, neighbours=neighbours,
            similarity=similarity, novelty=novelty, learnable=learnable,
            baseline_gain=baseline_gain, network_width=network_width, guard=guard,
        )  # fmt: skip
        check_positive(
            window_s=window_s, hop_s=hop_s, neighbours=neighbours, similarity=similarity,
            novelty=novelty,
        )  # fmt: skip
        if not 0 <= baseline_gain <= 1:
            raise DfbankError(f"baseline_gain must be from 0 to 1, not {baseline_gain}")
        size = 2 * round(window_s * self.fs / 2)
        self.stft = STFT(size, max(round(hop_s * self.fs), 1), learnable)
        self.inversion = check_inversion(inversion)
        self.neighbours, self.guard = neighbours, guard
        self.reach_s = max(REACH_S, (neighbours + 1) * SLOWEST_RR_S)
        self.detector = BeatDetector()
        self.noise_weight = Tunable(
            "noise weight by frequency", np.ones((size // 2 + 1, 1)), learnable, positive=True
        )
        self.baseline_hz = Tunable("baseline cut-off in Hz", WANDER_HZ, learnable, positive=True)
        self.baseline_gain = Tunable("baseline gain", baseline_gain, learnable)
        self.similarity = Tunable("least QRS correlation", similarity, learnable)
        self.novelty = Tunable("novelty threshold", novelty, learnable, positive=True)
        self.beat_cells = size // 2 + 1, self.stft.frame_count(BEFORE + AFTER)
        self.network = NoBeatNetwork()
        if network_width:
            self.network = BeatNetwork(size // 2 + 1, network_width).requires_grad_(learnable)

    @property
    def beat_detector(self) -> BeatDetector:
        return self.detector

    @with_guard
    @with_beats_in_batches
    def forward(
        self, x: Tensor, beats: Beats | None = None, *, noise_weight: Tensor | None = None
    ) -> Tensor:
        """Denoise ``(..., time)``.

        Args:
            beats: R peaks, as indices or marks. By default they are detected.
            noise_weight: your own ``(..., bins, steps)`` in place of the layer's. The steps are
                spread over each beat, from 0.35 s before its R peak to 0.65 s after it.

        >>> time = torch.arange(3600)
        >>> ecg = torch.exp(-((time % 300 - 150) / 5) ** 2)
        >>> noise = 0.05 * torch.randn(3600)
        >>> bool((TFWiener()(ecg + noise) - ecg).std() < noise.std() / 2)
        True
        """
        assert isinstance(beats, Tensor)  # the decorator fills both in
        assert noise_weight is not None
        # Analyse: each beat's short-time spectrum, without the baseline.
        waves = highpass(x, self.baseline_hz(x) / self.fs)
        spectra = BeatSpectra(waves, beats, self.stft, self.neighbours)
        # Estimate: the mean and the variance over each beat's similar neighbours.
        ensemble = ensemble_statistics(spectra, *self.network.members(spectra, self.similarity(x)))
        # Weigh: equation 3.
        gains = sayeed_weights(ensemble, noise_weight.unsqueeze(-3), self.novelty(x))
        removed = _removed(spectra, ensemble, *self.network.scaled(gains, spectra, ensemble))
        # Synthesise: equation 4, 5 or 6.
        with_baseline = torch.lerp(waves, x, self.baseline_gain(x))
        return with_baseline - spectra.to_signal(removed, self.inversion)


def _novel_power(ensemble: Ensemble, novelty: Tensor) -> Tensor:
    """A beat's squared distance from the other beats' mean, less ``novelty`` times their variance.

    Both follow from the statistics that include the beat, by the leave-one-out formulas.
    """
    count, others = ensemble.count, (ensemble.count - 1).clamp(min=1)
    variance = (ensemble.variance - ensemble.deviation / others).relu()
    variance = variance * (count / (count - 2).clamp(min=1))
    return (ensemble.deviation * (count / others).square() - novelty * variance).relu()


def _removed(beats: BeatSpectra, ensemble: Ensemble, for_mean: Tensor, for_beat: Tensor) -> Tensor:
    """A beat becomes the weighted mean, plus ``for_beat`` times its own difference from that."""
    share = 1 - for_beat
    return torch.complex(
        share * torch.addcmul(beats.real, for_mean, ensemble.mean_real, value=-1),
        share * torch.addcmul(beats.imaginary, for_mean, ensemble.mean_imaginary, value=-1),
    )
