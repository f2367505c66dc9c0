"""The time-frequency Wiener weight of Sayeed, Lander and Jones (1995)."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.detector import BeatDetector
from dfbank.beats.epochs import Epochs
from dfbank.beats.marks import Beats, as_marks
from dfbank.beats.selection import QRS_HALF_S, qrs_shapes
from dfbank.functional import standardise, step, wiener_gain
from dfbank.nn.architectures import built_in
from dfbank.nn.base import REACH_S, TINY_POWER, Denoiser, check_positive
from dfbank.nn.tunable import Tunable, per_signal
from dfbank.transforms.highpass import WANDER_HZ, highpass
from dfbank.transforms.precision import as_signal
from dfbank.transforms.stft import STFT, Inversion, check_inversion, power

BEFORE_S = 0.35
AFTER_S = 0.65
FEWEST_BEATS = 4
SLOWEST_RR_S = 2.0
SIMILARITY_SOFTNESS = 0.05


@built_in("tf-wiener")
class TFWiener(Denoiser):
    """Weighs the short-time spectrum of beats by how much of it they have in common.

    This extends the paper, which is ``TFWienerAverage``, to a continuous record. Each beat
    becomes the weighted average of the similar beats around it, plus its own deviation from that,
    weighted by S / (S + V). A beat with fewer than three similar ones passes unchanged, and so
    does the baseline below 0.5 Hz.

    Args:
        window_s: length of the STFT window.
        hop_s: time between its frames.
        inversion: ``centre``, ``sum`` or ``least-squares``: the paper's equations 4, 5 and 6.
        neighbours: how many beats either side may join a beat's ensemble.
        similarity: the QRS correlation that it takes to join.
        novelty: deviation beyond this many times the other beats' variance counts as signal,
            which is what keeps an undetected beat or a blocked P wave.
        learnable: train the window, each frequency's noise weight, both thresholds, and the
            baseline's cut-off and gain.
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
    ) -> None:
        super().__init__(
            window_s=window_s, hop_s=hop_s, inversion=inversion, neighbours=neighbours,
            similarity=similarity, novelty=novelty, learnable=learnable,
        )  # fmt: skip
        check_positive(
            window_s=window_s, hop_s=hop_s, neighbours=neighbours, similarity=similarity,
            novelty=novelty,
        )  # fmt: skip
        size = 2 * round(window_s * self.fs / 2)
        self.stft = STFT(size, max(round(hop_s * self.fs), 1), learnable)
        self.inversion = check_inversion(inversion)
        self.neighbours = neighbours
        self.reach_s = max(REACH_S, (neighbours + 1) * SLOWEST_RR_S)
        self.detector = BeatDetector()
        self.noise_weight = Tunable(
            "noise weight by frequency", np.ones((size // 2 + 1, 1)), learnable, positive=True
        )
        self.baseline_hz = Tunable("baseline cut-off in Hz", WANDER_HZ, learnable, positive=True)
        self.baseline_gain = Tunable("baseline gain", 1.0, learnable)
        self.similarity = Tunable("least QRS correlation", similarity, learnable)
        self.novelty = Tunable("novelty threshold", novelty, learnable, positive=True)

    @property
    def beat_detector(self) -> BeatDetector:
        return self.detector

    def forward(
        self, x: Tensor, beats: Beats | None = None, *, noise_weight: Tensor | None = None
    ) -> Tensor:
        """The clean signal.

        Args:
            beats: R peaks, as indices or marks. By default they are detected.
            noise_weight: your own ``(..., bins, 1)`` in place of the layer's. With more steps
                than one, they are spread over each beat, from 0.35 s before its R peak to 0.65 s
                after it.
        """
        signals, offset, scale = standardise(x)
        marks = self.detector(signals) if beats is None else as_marks(beats, signals)
        layout = Epochs(marks, round(BEFORE_S * self.fs), round(AFTER_S * self.fs))
        waves = highpass(signals, self.baseline_hz(signals) / self.fs)
        epochs = layout.cut(waves)
        spectra = self.stft(epochs)
        frames = torch.arange(spectra.shape[-1], device=x.device) * self.stft.hop
        owned = layout.owns(frames - layout.before).to(signals.dtype)
        half = round(QRS_HALF_S * self.fs)
        shapes = qrs_shapes(epochs[..., layout.before - half : layout.before + half + 1], self.fs)
        if noise_weight is None:
            weight = self.noise_weight(signals)
        else:
            weight = per_signal("noise_weight", noise_weight, as_signal(x), *spectra.shape[-2:])
        change = self._filter(spectra, shapes, owned[:, :, None], weight.unsqueeze(-3)) - spectra
        correction = layout.paste(self.stft.inverse(change, epochs.shape[-1], self.inversion))
        clean = torch.lerp(waves, signals, self.baseline_gain(signals)) + correction
        return (clean * scale + offset).reshape(x.shape)

    def _filter(self, spectra: Tensor, shapes: Tensor, owned: Tensor, weight: Tensor) -> Tensor:
        """Filter ``(signals, beats, bins, frames)`` spectra, each against its own ensemble.

        A neighbour counts only in the frames it owns, which keeps its next QRS out of the mean.
        """
        others = torch.zeros_like(owned)
        total, squares = torch.zeros_like(spectra), torch.zeros_like(spectra.real)
        reach = min(self.neighbours, spectra.shape[1])
        for lag in (*range(-reach, 0), *range(1, reach + 1)):
            margin = (shapes * _shift(shapes, lag)).sum(-1) - self.similarity(shapes)
            member = step(margin / SIMILARITY_SOFTNESS)[..., None, None] * _shift(owned, lag)
            # Sums of differences from the beat itself do not cancel as sums of powers would.
            difference = _shift(spectra, lag) - spectra
            others = others + member
            total = total + member * difference
            squares = squares + member * power(difference)

        count = others + 1
        mean = spectra + total / count
        noise = weight * (squares - power(total) / count).relu() / others.clamp(min=1)
        signal = (power(mean) - noise / count).relu()
        average = mean * wiener_gain(signal, noise / count, floor=TINY_POWER)

        # The same statistics without the beat itself say whether it holds something of its own.
        deviation = power(total / others.clamp(min=1))
        spread = (squares - others * deviation).relu() / (others - 1).clamp(min=1)
        novel = (deviation - self.novelty(shapes) * spread).relu()
        gain = wiener_gain(signal + novel, noise, floor=TINY_POWER)
        filtered = average + gain * (spectra - average)
        return torch.where(count >= FEWEST_BEATS, filtered, spectra)


def _shift(x: Tensor, lag: int) -> Tensor:
    """For each beat along axis 1, the one ``lag`` later, or zeros."""
    return F.pad(x, (0, 0) * (x.ndim - 2) + (-lag, lag))
