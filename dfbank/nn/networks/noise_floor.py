"""Give back what was removed and stands clear of the noise: it may be a wave of the heart."""

import math
from typing import Any

from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.functional import GAUSSIAN_MEDIAN, median_window, shrink, wiener_gain
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER
from dfbank.nn.networks.settings import GUARD
from dfbank.nn.networks.stage import Estimate, Stage
from dfbank.transforms.framing import block_counts, blocks, per_sample
from dfbank.transforms.precision import without_autocast
from dfbank.transforms.sliding import moving_average, sliding_max, sliding_median
from dfbank.transforms.swt import Octaves
from dfbank.transforms.wander import WanderFilter

# The defaults, which the live enhancer's guard has too.
THRESHOLD, QUIET = 3.0, 0.05
# Gains are worked out for blocks of this many samples, which is 90 blocks a second.
BLOCK, BLOCKS_PER_S = 4, 90
# In samples either side: the running median that is taken for the baseline. A shorter one would
# take half of a wave as broad as a T wave for baseline.
BASELINE_HALF, BASELINE_STEP = 130, 10
# The floor is a median over the first time. That over the second, times this share, raises it
# under a burst of motion, which is tall and lasts longer than any one wave.
FLOOR_S, BURST_S, BURST_SHARE = 4.0, 2.0, 2 / 3
# In blocks either side: the envelope, how far a gain reaches past its wave, and its ramp.
ENVELOPE, HOLD, RAMP = 2, 3, 2
# The same for the ECG's RMS, 5 s, and for the height of a wave, 0.12 s, and of a burst, 0.75 s.
RMS_HALF, HEIGHT_HALF, BURST_HALF = 450, 11, 68
# Over the ECG's RMS. In noise, anything taller is taken for an artefact.
TALLEST_IN_NOISE = 1.6


@built_in(GUARD)
class NoiseFloorGuard(Stage):
    """Gives back whatever was removed and stands clear of the local noise floor.

    A network removes any wave that its training did not show to be ECG. This stage has no weights
    and knows no ECG, so it keeps such a wave too, and with it any artefact that stands alone.

    It is Pham's wavelet Wiener filter, applied to what was removed: the median magnitude gives the
    noise floor, a threshold on the envelope gives a pilot, and the pilot gives a Wiener gain. What
    it gives back is added to the expected error. It cannot find a wave that fills more than half
    of four seconds, or if it is tall, of two, as that raises the floor itself.

    Args:
        threshold: how many times the floor a wave's envelope must be.
        quiet: it acts where the floor is under this share of the ECG's RMS.
        everywhere: act at any floor, on waves up to about the height of a tall P wave. That leaves
            more noise in.

    >>> import torch
    >>> time = torch.arange(3600)[None]
    >>> beats, wave = (time % 300 < 20).float(), 0.2 * torch.exp(-((time - 1950) / 12) ** 2)
    >>> kept = NoiseFloorGuard()(beats + wave, Estimate(beats, beats)).clean - beats
    >>> round(float(kept[0, 1950]), 2)
    0.2
    """

    reach_s = 10.0  # the high-pass, and the floor beyond it
    takes_lengths = True

    def __init__(
        self, threshold: float = THRESHOLD, quiet: float = QUIET, everywhere: bool = False
    ) -> None:
        super().__init__()
        for name, value in (("threshold", threshold), ("quiet", quiet)):
            if not isinstance(value, int | float) or not 0 < value < math.inf:
                raise DfbankError(f"the guard's {name} must be above zero, not {value!r}")
        if everywhere not in (True, False):
            raise DfbankError(f"everywhere is true or false, not {everywhere!r}")
        self.threshold, self.quiet, self.everywhere = threshold, quiet, bool(everywhere)
        self.highpass, self.octaves = WanderFilter(), Octaves("db2", 3)

    def forward(self, x: Tensor, estimate: Estimate, lengths: Tensor | None = None) -> Estimate:
        with without_autocast(x):
            waves = self.waves_in(
                self.highpass(x, lengths) - estimate.clean, estimate.clean, lengths
            )
        error = estimate.error
        if error is not None:
            error = (error.square() + waves.square()).clamp(min=TINY_POWER).sqrt()
        return estimate._replace(clean=estimate.clean + waves, error=error)

    def waves_in(self, removed: Tensor, ecg: Tensor, lengths: Tensor | None = None) -> Tensor:
        """The part of ``(signals, time)`` that was removed from ``ecg`` and is to be given back."""
        counts = block_counts(lengths, BLOCK)
        # Below 22 Hz, so that hum and muscle noise hide nothing.
        slow = self.octaves(removed, lengths)[:, 0]
        fast = removed - slow
        # A median, as a linear high-pass would smear each wave into the floor around it.
        slow = slow - sliding_median(slow, BASELINE_HALF, BASELINE_STEP, lengths=lengths)
        power = moving_average(_block_power(ecg, lengths), RMS_HALF, RMS_HALF, counts)
        rms, peaks = power.clamp(min=TINY_POWER).sqrt(), blocks(slow.abs(), BLOCK, lengths).amax(-1)
        height = sliding_max(peaks, HEIGHT_HALF, HEIGHT_HALF, counts) / rms
        is_low = is_under(sliding_max(height, BURST_HALF, BURST_HALF, counts), TALLEST_IN_NOISE)
        slow_gain, floor = self._gain(slow, BURST_SHARE * (1 - is_low), lengths)
        acts = is_under(floor / rms, self.quiet)
        if self.everywhere:
            acts = acts.maximum(is_under(height, TALLEST_IN_NOISE))
        # The fast band comes back only with a slow wave, which a burst of muscle noise lacks.
        fast = _per_sample(self._gain(fast, BURST_SHARE, lengths)[0], fast, lengths) * fast
        return _per_sample(acts * slow_gain, slow, lengths) * (slow + fast)

    def _gain(
        self, band: Tensor, burst_share: Tensor | float, lengths: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """For each block, the Wiener gain and the noise floor, which is Pham's ``noise_level``."""
        power, counts = (
            _block_power(band, lengths).clamp(min=TINY_POWER**2),
            block_counts(lengths, BLOCK),
        )
        sizes, windows = (
            power.sqrt(),
            (median_window(BLOCKS_PER_S, s, 1 / 3) for s in (FLOOR_S, BURST_S)),
        )
        usual, burst = (sliding_median(sizes, *x, 1 / GAUSSIAN_MEDIAN, counts) for x in windows)
        floor = usual.maximum(burst_share * burst)
        envelope = moving_average(power, ENVELOPE, ENVELOPE, counts).sqrt()
        return clear_of_floor(
            sliding_max(envelope, HOLD, HOLD, counts), floor, self.threshold
        ), floor

    def arguments(self) -> dict[str, Any]:
        return {"threshold": self.threshold, "quiet": self.quiet, "everywhere": self.everywhere}

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.arguments().items())


def clear_of_floor(envelope: Tensor, floor: Tensor, threshold: float) -> Tensor:
    """Pham's Wiener gain, whose pilot is the envelope thresholded at so many times the floor."""
    pilot = shrink(envelope, threshold * floor, "hybrid", floor=TINY_POWER)
    return wiener_gain(pilot.square(), floor.square(), floor=TINY_POWER)


def _block_power(x: Tensor, lengths: Tensor | None) -> Tensor:
    return blocks(x.square(), BLOCK, lengths).mean(-1)


def _per_sample(gain: Tensor, like: Tensor, lengths: Tensor | None) -> Tensor:
    """Smoothed over the blocks and then over the samples, so that it leaves no steps."""
    gain = moving_average(gain, RAMP, RAMP, block_counts(lengths, BLOCK))
    return moving_average(per_sample(gain, BLOCK, like.shape[-1]), BLOCK // 2, BLOCK // 2, lengths)


def is_under(x: Tensor, limit: float) -> Tensor:
    """Falls from 1 to 0 within a quarter of the limit either side of it."""
    return (2.5 - 2 * x / limit).clamp(0, 1)
