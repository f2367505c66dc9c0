"""Turn an enhancer's heads into quality flags: which seconds to trust, and ventricular runs."""

import math
from functools import partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.peaks import FAINT_WAVE, MARKED, SMOOTHING, doubtful_beats
from dfbank.errors import DfbankError
from dfbank.quality.quiet import quiet_gaps, usual_sizes
from dfbank.quality.spans import run_lengths
from dfbank.quality.spikes import TENTH, impossible_spikes
from dfbank.rates import FS
from dfbank.transforms.framing import block_counts, blocks, padded_with, per_sample
from dfbank.transforms.sliding import moving_average, sliding_max, window_sums

SECOND = round(FS)
# The ECG's power is the median over so many seconds either side, which a burst does not sway.
POWER_S = 5
SHORTEST_RUN_S = 1.0
EDGE_S = 3
# A beat shows how large the QRS is if its expected error is under this share of its size.
CLEAR_BEAT = 0.15
# From this probability on, a beat that is not listed makes its second untrusted.
LIKELY_BEAT = 0.6


class Calibration(NamedTuple):
    """The numbers that each checkpoint carries. The defaults are those of format 2.

    Attributes:
        error_scale: ``error`` is the head's times this.
        most_risk: a second is trusted while its risk is below this. The risk is its expected
            squared error over the ECG's power, plus two weighted terms, as noise that is taken
            for the ECG makes that one small.
        no_ecg_weight: for the probability that no ECG is present.
        beat_weight: for beats that may or may not be there.
        run_probability: above this, over about a second, a ventricular run is marked.
    """

    error_scale: float = 0.9
    most_risk: float = 0.27
    no_ecg_weight: float = 3.0
    beat_weight: float = 20.0
    run_probability: float = 0.35

    @classmethod
    def of(cls, numbers: dict[str, float]) -> "Calibration":
        """From a checkpoint's or a user's settings."""
        for name, value in numbers.items():
            if name not in cls._fields or not 0 <= value < math.inf:
                raise DfbankError(
                    f"a calibration holds {', '.join(cls._fields)}, each zero or more, "
                    f"not {name}={value}"
                )
        return cls(**numbers)

    def risk(self, relative_error: Tensor, no_ecg: Tensor, doubtful_beats: Tensor) -> Tensor:
        """From the means of those three over a stretch. The error is squared and calibrated."""
        return relative_error + self.no_ecg_weight * no_ecg + self.beat_weight * doubtful_beats


class Evidence(NamedTuple):
    """``(signals, time)`` each, at 360 Hz.

    Attributes:
        signal: the input.
        ecg: the network's estimate.
        error: its expected error, calibrated.
        share: how much of the input took the estimate's place.
        beats: true at the beats that are listed.
        is_absent: where the input is missing or constant.
    """

    signal: Tensor
    ecg: Tensor
    beat_logit: Tensor
    error: Tensor
    no_ecg_logit: Tensor
    run_logit: Tensor
    share: Tensor
    beats: Tensor
    is_absent: Tensor


class Assessment(NamedTuple):
    """By second, the risk and whether the output is just the input; by sample, the runs
    and the gaps between beats in which the lead is live and quiet.

    A second whose risk is infinite or NaN is never trusted.
    """

    risk: Tensor
    is_fallback: Tensor
    is_run: Tensor
    is_quiet: Tensor


def assess(
    evidence: Evidence, calibration: Calibration, decisive_run: float, lengths: Tensor | None = None
) -> Assessment:
    """The model falls back to the input in a run or a pause too, but those can be trusted.

    From the probability ``decisive_run`` on, the model takes a run for possible.
    """
    count = block_counts(lengths, TENTH)
    in_tenths, in_seconds = (
        partial(blocks, size=TENTH, lengths=lengths),
        partial(blocks, size=10, lengths=count),
    )

    def tenths(x: Tensor) -> Tensor:
        return in_tenths(x).mean(-1)

    unit = padded_with(0, evidence.ecg, lengths).abs().amax(-1, keepdim=True)
    signal, ecg, error = (each / unit for each in (evidence.signal, evidence.ecg, evidence.error))
    run = moving_average(tenths(evidence.run_logit.sigmoid()), 3, 3, count)
    is_near = sliding_max(run, 10 * EDGE_S, 10 * EDGE_S, count) > calibration.run_probability
    may_be_run = run > min(calibration.run_probability, decisive_run)
    is_run = run_lengths(is_near & may_be_run) >= 10 * SHORTEST_RUN_S

    is_absent, has_beat = (
        tenths(evidence.is_absent.to(ecg.dtype)) > 0.5,
        padded_with(False, in_tenths(evidence.beats).any(-1), count),
    )
    low, high = in_tenths(ecg).aminmax(dim=-1)
    swing, error = (
        sliding_max(high, 1, 1, count) + sliding_max(-low, 1, 1, count),
        tenths(error.square()),
    )
    sizes = usual_sizes(swing.where(has_beat & (error < (CLEAR_BEAT * swing) ** 2), torch.nan))
    is_pause, size = quiet_gaps(
        *in_tenths(signal).aminmax(dim=-1), has_beat, sizes, is_absent, is_run, count
    )
    is_run &= ~is_pause
    counts = ~is_absent & ~is_pause
    has_beat_head = ~is_absent & ~is_run & ~(is_pause & (swing < FAINT_WAVE * size))

    def mean(values: Tensor) -> Tensor:
        """Over each second's samples that are there."""
        return in_seconds(values).sum(-1) / in_seconds(~is_absent).sum(-1)

    no_ecg = tenths(evidence.no_ecg_logit.sigmoid())
    doubtful = tenths(doubtful_beats(evidence.beat_logit, lengths))
    power = _usual_power(ecg, in_seconds(counts), lengths)
    relative = mean(error * counts)
    relative = relative.where(relative == 0, relative / power)
    risk = calibration.risk(relative, mean(no_ecg * counts), mean(doubtful * has_beat_head))
    is_fallback = mean(tenths(evidence.share) * (counts & ~is_run)) > 0.5
    is_qrs = window_sums(F.pad(evidence.beats.to(ecg.dtype), (MARKED, MARKED)), 2 * MARKED + 1) > 0
    is_wrong = impossible_spikes(signal, ecg, is_qrs, sizes.nan_to_num(1), lengths) & ~is_run
    is_wrong |= _is_missed(evidence.beat_logit, has_beat, lengths) & has_beat_head
    is_wrong = in_seconds(is_wrong).any(-1) | is_fallback
    by_sample = (per_sample(each, TENTH, ecg.shape[-1]) for each in (is_run, is_pause))
    return Assessment(risk.masked_fill(is_wrong, torch.inf), is_fallback, *by_sample)


def _usual_power(ecg: Tensor, counts: Tensor, lengths: Tensor | None) -> Tensor:
    """For each second, the median variance of those nearby whose ten ``counts`` are mostly true."""
    power = blocks(ecg, SECOND, lengths).var(-1).where(counts.sum(-1) > 5, torch.nan)
    power = padded_with(torch.nan, power, block_counts(lengths, SECOND))
    power = F.pad(power, (POWER_S, POWER_S), value=torch.nan)
    return power.unfold(-1, 2 * POWER_S + 1, 1).nanmedian(-1).values


def _is_missed(beat_logit: Tensor, has_beat: Tensor, lengths: Tensor | None) -> Tensor:
    """The tenths in which a beat is likely, and none is listed nearby."""
    chance = F.pad(padded_with(0, beat_logit.sigmoid(), lengths), (SMOOTHING, SMOOTHING))
    is_likely = window_sums(chance, 2 * SMOOTHING + 1) > LIKELY_BEAT * (2 * SMOOTHING + 1)
    return blocks(is_likely, TENTH, lengths).any(-1) & (sliding_max(has_beat.float(), 2, 2) == 0)
