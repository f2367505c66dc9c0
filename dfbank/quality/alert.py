"""The noise alert that Afonso et al. (1996) name but do not design."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.beats.detector import HOP, BeatDetector
from dfbank.beats.logistic import Logistic
from dfbank.rates import FS
from dfbank.transforms.framing import blocks, mirror, per_sample
from dfbank.transforms.precision import as_signal
from dfbank.transforms.sliding import sliding_max, sliding_mean, sliding_median, window_sums

WEIGHTS_FILE = "alert.json"
THRESHOLD = 0.5
FRAMES_PER_SECOND = round(FS / HOP)
MATCH_S = 4.0


class NoiseAlert(nn.Module):
    """Scores each second by what in it is not heartbeat, relative to the size of the QRS.

    It uses no beat positions, which noise would spoil, and no rhythm, so an arrhythmia is not
    noise to it. Calling it flags the samples of ``(..., time)`` at 360 Hz that score badly.
    """

    def __init__(self) -> None:
        super().__init__()
        self.detector = BeatDetector()
        self.model = Logistic("dfbank.quality", WEIGHTS_FILE)

    @torch.no_grad()
    def forward(self, x: Tensor, subbands: Tensor | None = None) -> Tensor:
        """Which samples score badly. ``subbands`` are the detector's, if they are at hand."""
        if subbands is None:
            subbands = self.detector.subbands(as_signal(x).reshape(-1, x.shape[-1]))
        is_bad = self.quality(subbands, x.shape[-1]) < THRESHOLD
        return per_sample(is_bad, round(FS), x.shape[-1]).reshape(x.shape)

    def quality(self, subbands: Tensor, length: int) -> Tensor:
        """``(signals, seconds)`` from 0 (noise) to 1 (clean), from the detector's subbands."""
        return 1 - self.model(noise_features(subbands, length))


def noise_features(subbands: Tensor, length: int) -> Tensor:
    """``(signals, seconds, 3)`` logs of muscle noise, motion and wander over the QRS level."""
    first = subbands.shape[1] // HOP - 1  # the frame that is centred on the first sample
    subbands = subbands[..., first : first + math.ceil(length / HOP)]
    qrs_band = subbands[:, 1:5].abs().sum(1)
    # The median over some seconds is not fooled by a burst, nor by a short pause.
    level = sliding_max(blocks(qrs_band, FRAMES_PER_SECOND).amax(-1), 1, 0)
    level = sliding_median(level, 10)
    # Waves fill much of a second but never all of it, so its quietest part shows the noise.
    fast = blocks(subbands[:, 1:9].abs().sum(1), FRAMES_PER_SECOND)
    floor = fast.sort(-1).values[..., : FRAMES_PER_SECOND // 3].mean(-1)
    baseline = sliding_median(subbands[:, 0], FRAMES_PER_SECOND // 2)
    baseline = blocks(baseline, FRAMES_PER_SECOND)
    noise = torch.stack(
        [floor, _mismatch(subbands[:, 0]), baseline.amax(-1) - baseline.amin(-1)], 1
    )
    ratios = sliding_mean(noise, 1) / level[:, None].clamp(min=torch.finfo(level.dtype).tiny)
    # Below the lower limit, less noise says nothing more.
    return (ratios.clamp(max=10) + 0.003).log().transpose(1, 2)


def _mismatch(low: Tensor) -> Tensor:
    """For each second, how badly its slow waves match any other moment nearby.

    P and T waves come again within a few beats, whatever the rhythm; motion does not.
    """
    reach, length = round(MATCH_S * FRAMES_PER_SECOND), low.shape[-1]
    slope = F.pad(low[:, 2:] - low[:, :-2], (1, 1))[:, :length]
    padded = F.pad(slope, (reach, reach))
    best, half = torch.full_like(slope, torch.inf), FRAMES_PER_SECOND // 4
    for lag in range(2 * reach + 1):
        if abs(lag - reach) >= half:
            error = (padded[:, lag : lag + length] - slope).abs()
            best = torch.minimum(best, window_sums(mirror(error, half, half), 2 * half + 1))
    return blocks(best, FRAMES_PER_SECOND).median(-1).values / (2 * half + 1)
