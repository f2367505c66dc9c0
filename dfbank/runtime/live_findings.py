"""The findings of a stream: the offline rules for beats, runs and trust, applied to the past."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.detector import refine
from dfbank.beats.history import Memory
from dfbank.beats.peaks import (
    SMOOTHING,
    could_hold_a_beat,
    doubtful_beats,
    is_sure,
    likely_beats,
    swing,
)
from dfbank.beats.sequence import BeatSequence
from dfbank.nn.networks.live_network import HOP
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.stage import Estimate
from dfbank.quality.resolution import resolution
from dfbank.rates import FS
from dfbank.transforms.causal import Past, State

# In samples: a preview reaches this far past its hop, and a hop's beats are looked for in a
# window that begins this far before it. A beat that a preview had hidden is claimed a hop late.
PREVIEW, BEHIND = 48, 112
CLAIMED = (BEHIND - HOP, BEHIND + HOP)
# What comes before a hop when a beat is judged and placed, and when the resolution is measured.
CONTEXT, RESOLUTION_CONTEXT = 460, 184
# In hops: the risk is a mean over the first, a run has to last the second, and the ECG's power is
# the median of its variance over the third.
RISK_HOPS, SECOND_HOPS, POWER_HOPS = 6, 11, 112
NEVER = -20.0  # the logit of anything before the stream began


class Found(NamedTuple):
    """What was found in the hops that were added.

    Attributes:
        flags: ``(leads, 3, time)``: whether a sample is trusted, whether it lies in a ventricular
            run, and its resolution.
        beats: for each beat, its lead and its sample from the stream's start.
    """

    flags: Tensor
    beats: list[tuple[int, int]]


class LiveFindings:
    """Takes an enhancer's outputs for whole hops at 360 Hz, and judges each hop by itself.

    So the result does not depend on how many hops come at once.

    Args:
        lag: the first hop begins this many samples before the stream does.
    """

    def __init__(self, model: PilotDenoiser, lag: int) -> None:
        self.calibration, self.gate = model.calibration, model.gate
        self._state: State = ()
        self._first, self._polarity = -lag, Memory()
        self._sequences: list[BeatSequence] = []

    def __call__(self, signal: Tensor, estimate: Estimate, preview: Estimate) -> Found:
        """All are ``(leads, time)``, and ``preview`` is ``PREVIEW`` samples ahead of the others."""
        past, signal = Past(self._state), signal.to(estimate.clean)
        if self._first < 0:
            estimate = _from_sample(estimate, -self._first)
            preview = _from_sample(preview, -self._first - PREVIEW)
        # Counted from NEVER, so that the zeros of an empty state stand for no beat.
        logits = _previewed(estimate.beat_logit - NEVER, preview.beat_logit - NEVER, BEHIND, past)
        logits = logits + NEVER
        clean = _previewed(estimate.clean, preview.clean, CONTEXT, past)
        given = past.windows(_hops(signal), CONTEXT + PREVIEW)
        doubt = doubtful_beats(logits)[..., BEHIND : BEHIND + HOP]
        is_trusted, is_run = self._flags(given, estimate, doubt, past)
        recent = slice(-RESOLUTION_CONTEXT - HOP, None)
        limit = resolution(given[..., recent], clean[..., :-PREVIEW][..., recent], FS)[..., -HOP:]
        flags = torch.stack(torch.broadcast_tensors(is_trusted, is_run, limit), 1).flatten(2)
        beats = self._beats(given, clean, logits)
        self._state, self._first = past.state, self._first + signal.shape[-1]
        return Found(flags, beats)

    def _flags(
        self, given: Tensor, estimate: Estimate, doubt: Tensor, past: Past
    ) -> tuple[Tensor, Tensor]:
        """``(leads, hops, 1)``: whether each hop is trusted, and whether it lies in a run."""
        clean, _, error, no_ecg, run, _ = estimate
        assert error is not None
        assert no_ecg is not None
        assert run is not None
        calibration = self.calibration
        values = [
            error.square(),
            no_ecg.sigmoid(),
            doubt.flatten(1),
            run.sigmoid(),
            clean,
            clean**2,
        ]
        means = torch.stack(values, -1).unflatten(1, (-1, HOP)).mean(2)
        means = past.extend(means, SECOND_HOPS - 1).unfold(1, SECOND_HOPS, 1)
        error, no_ecg, doubt, brief_run = means[:, :, :4, -RISK_HOPS:].mean(-1, True).unbind(2)
        run, mean, square = means[:, :, 3:].mean(-1, True).unbind(2)
        variances = past.windows(square - mean.square(), POWER_HOPS - 1)
        power = variances.where(variances > 0, torch.nan).nanmedian(-1, True).values
        is_run = run > calibration.run_probability
        risk = calibration.risk(calibration.error_scale**2 * error / power, no_ecg, doubt * ~is_run)
        is_trusted = risk < calibration.most_risk
        if self.gate is not None:
            is_trusted &= is_run | (self.gate.fade(no_ecg, brief_run) <= 0.5)
        low, high = given[..., -(RISK_HOPS + 1) * HOP :].aminmax(dim=-1, keepdim=True)
        is_live = high - low > 1e-4 * high.abs()  # resampling leaves a ripple on a constant
        return is_trusted & is_live, is_run & is_live

    def _beats(self, given: Tensor, clean: Tensor, logits: Tensor) -> list[tuple[int, int]]:
        """From ``(leads, hops, time)`` windows that all end with a hop or with its preview."""
        if not could_hold_a_beat(logits[..., CLAIMED[0] - SMOOTHING : CLAIMED[1] + SMOOTHING]):
            return []
        is_peak, places = likely_beats(logits.flatten(0, 1))
        is_peak &= (places >= CLAIMED[0]) & (places < CLAIMED[1])
        has_peak = is_peak.any(-1).view(logits.shape[:2])
        places = (places * is_peak).sum(-1).view(logits.shape[:2]) + CONTEXT - BEHIND
        self._sequences = self._sequences or [BeatSequence() for _ in range(len(places))]
        beats = []
        for hop in has_peak.any(0).nonzero()[:, 0].tolist():
            start = self._first + hop * HOP - CONTEXT
            place = places[:, hop, None].where(has_peak[:, hop, None], 0)
            found = self._in_hop(start, place, given[:, hop], clean[:, hop], logits[:, hop])
            beats += [(lead, max(start + at, 0)) for lead, at in found]
        return beats

    def _in_hop(
        self, start: int, places: Tensor, given: Tensor, clean: Tensor, logits: Tensor
    ) -> list[list[int]]:
        """The leads whose peak is a beat, each with its R peak. A place of 0 stands for no peak."""
        times = [start + place if place else None for place in places[:, 0].tolist()]
        pairs = enumerate(zip(self._sequences, times, strict=True))
        if not (
            due := {n: time for n, (each, time) in pairs if time is not None and each.is_due(time)}
        ):
            return []
        chances = F.pad(logits.sigmoid(), (CONTEXT - BEHIND, 0))
        sure, sizes = is_sure(given, clean, chances, places).tolist(), swing(clean, places).tolist()
        # The second slot stays empty: the memory of the beats' polarity is kept from there.
        slots = [[False, False] for _ in times]
        for lead, time in due.items():
            slots[lead][0] = self._sequences[lead].add(time, sizes[lead][0], sure[lead][0])
        is_beat = torch.tensor(slots, device=clean.device)
        marks = refine(clean, places.expand(-1, 2), is_beat, self._polarity)
        self._polarity.settle(1)
        return marks.nonzero().tolist()


def _hops(x: Tensor) -> Tensor:
    return x.unflatten(1, (-1, HOP))


def _previewed(final: Tensor, preview: Tensor, before: int, past: Past) -> Tensor:
    """``(leads, hops, time)``: each hop, after the samples before it and before its preview."""
    known, ahead = past.windows(_hops(final), before), past.windows(_hops(preview), PREVIEW - HOP)
    return torch.cat([known, ahead], -1)


def _from_sample(estimate: Estimate, first: int) -> Estimate:
    """With nothing before this sample: no signal, no error, and no chance of anything."""
    is_before = torch.arange(estimate.clean.shape[-1], device=estimate.clean.device) < first
    return Estimate._make(
        None if x is None else x.masked_fill(is_before, NEVER * name.endswith("logit"))
        for name, x in estimate._asdict().items()
    )
