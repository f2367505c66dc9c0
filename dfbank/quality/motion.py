"""The motion-state division of Li et al."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dfbank.beats.marks import neighbours
from dfbank.errors import DfbankError
from dfbank.quality.alert import NoiseAlert
from dfbank.quality.spans import run_lengths
from dfbank.rates import FS
from dfbank.transforms.highpass import highpass
from dfbank.transforms.sliding import block_sums

GRAVITY_HZ = 0.3
WINDOW_HOP_S = 0.25
# How much shorter or longer than the ECG the acceleration may last.
SLACK_S = 0.5


class MotionStates(nn.Module):
    """Says which samples of ``(..., time)`` at 360 Hz to discard.

    A sample is discarded where the body moves hard *and* the rhythm looks uneven, and so is a
    span too brief to use that is left between. Without acceleration, the noise alert stands in
    for it; an uneven rhythm alone never discards anything.

    Args:
        threshold_g: acceleration, less gravity, that counts as hard (the paper's Thr).
        hard_s: time above it that flags a half-second window (IMUT).
        rr_s: departure from the mean RR interval that flags an interval (QRST).
        shortest_s: the briefest span to keep (LThres).
        mean_s: span of that mean; the paper's recordings last 20 s.
    """

    def __init__(
        self,
        threshold_g: float = 1.0,
        hard_s: float = 100 / 1024,
        rr_s: float = 40 / 1024,
        shortest_s: float = 1000 / 1024,
        mean_s: float = 20.0,
    ) -> None:
        super().__init__()
        if not all(
            0 <= each < math.inf for each in (threshold_g, hard_s, rr_s, shortest_s, mean_s)
        ):
            raise DfbankError("the motion thresholds and times must be zero or more")
        self.threshold_g, self.hard_s, self.rr_s = threshold_g, hard_s, rr_s
        self.shortest_s, self.mean_s = shortest_s, mean_s
        self.alert = NoiseAlert()

    @torch.no_grad()
    def forward(
        self,
        x: Tensor,
        marks: Tensor,
        acceleration: Tensor | None = None,
        acceleration_fs: float | None = None,
        subbands: Tensor | None = None,
    ) -> Tensor:
        if acceleration is None:
            moving = self.alert(x, subbands)
        else:
            rate = FS if acceleration_fs is None else acceleration_fs
            moving = self.moving(acceleration.to(x), rate, x.shape)
        discarded = moving & self.uneven(marks)
        is_short = run_lengths(~discarded) < self.shortest_s * FS
        return discarded | (is_short & discarded.any(-1, keepdim=True))

    def moving(self, acceleration: Tensor, fs: float, shape: torch.Size) -> Tensor:
        """Which samples of an ECG of ``shape`` lie in hard motion: equation 1."""
        check_acceleration(acceleration.shape, fs, shape, FS)
        is_hard = highpass(acceleration, GRAVITY_HZ / fs).square().sum(-2) >= self.threshold_g**2
        index = torch.arange(shape[-1], device=acceleration.device)
        nearest = (index * round(1000 * fs) + round(500 * FS)) // round(1000 * FS)
        is_hard = is_hard[..., nearest.clamp(max=is_hard.shape[-1] - 1)]
        # A window is two hops long, so each hop lies in two windows, and either may flag it.
        hop = round(WINDOW_HOP_S * FS)
        counts = block_sums(is_hard.float(), hop, 0)
        padded = nn.functional.pad(counts, (hop, hop))
        fullest = counts + torch.maximum(padded[..., : shape[-1]], padded[..., 2 * hop :])
        return (fullest >= self.hard_s * FS).expand(shape)

    def uneven(self, marks: Tensor) -> Tensor:
        """Which samples lie in an RR interval that departs from the mean: equation 2."""
        previous, following = neighbours(marks)
        following = nn.functional.pad(following[..., 1:], (0, 1), value=marks.shape[-1])
        is_inside = (previous >= 0) & (following < marks.shape[-1])
        interval = (following - previous).float()
        starts = (marks & is_inside).float()
        window = round(FS), round(self.mean_s / 2)
        mean = block_sums(starts * interval, *window) / block_sums(starts, *window).clamp(min=1)
        # One mean for a whole interval: that at its first beat.
        departure = interval - mean.gather(-1, previous.clamp(min=0))
        # Before the first beat and after the last, only a long wait shows anything.
        return torch.where(is_inside, departure.abs(), interval - mean) >= self.rr_s * FS


def check_acceleration(axes: Sequence[int], fs: float, shape: Sequence[int], ecg_fs: float) -> None:
    """Refuse acceleration of shape ``axes`` that does not fit an ECG of ``shape``."""
    if not 1 <= fs <= 100_000:
        raise DfbankError(f"acceleration at {fs:g} Hz is out of range: give its rate in Hz")
    batch = axes[:-2]
    fits = len(batch) < len(shape) and all(
        own in (1, other) for own, other in zip(batch[::-1], shape[-2::-1], strict=False)
    )
    if len(axes) < 2 or axes[-2] != 3 or not fits:
        raise DfbankError(
            f"acceleration must be (3, time), or (..., 3, time) to match the ECG's {tuple(shape)}, "
            f"not {tuple(axes)}"
        )
    lasts, needed = axes[-1] / fs, shape[-1] / ecg_fs
    if abs(lasts - needed) > max(SLACK_S, 1 / fs) + 1e-3 * needed:
        problem = "does not cover" if lasts < needed else "outlasts"
        raise DfbankError(
            f"the acceleration ({lasts:.1f} s at {fs:g} Hz) {problem} the ECG ({needed:.1f} s): "
            "check its rate, and cut both to the same span"
        )
