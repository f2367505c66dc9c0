"""The pass that finds beats, labels and quality flags: what it computes on each chunk."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from dfbank.beats.chunked import ChunkedPeaks
from dfbank.beats.classifier import low_band_share
from dfbank.beats.detector import BeatDetector
from dfbank.beats.peaks import SURE_WITHIN_S
from dfbank.catalogue import check_precision
from dfbank.nn.base import REACH_S
from dfbank.nn.batching import padded, unpadded
from dfbank.nn.networks.measuring import MeasuringHeads
from dfbank.nn.networks.stage import Estimate
from dfbank.quality.alert import NoiseAlert
from dfbank.quality.quiet import QUIET_REACH_S
from dfbank.rates import FS
from dfbank.runtime.devices import Precision
from dfbank.runtime.engine import Operation
from dfbank.runtime.flags import quality_flags
from dfbank.runtime.joint import beat_views, estimate_each, is_joint, lead_weights
from dfbank.runtime.models import check_joint, enhancer_of, heads_of
from dfbank.runtime.operations import denoising, detect
from dfbank.runtime.scaling import Scaling
from dfbank.runtime.segments import Outputs, Segment, merged, similar_segments
from dfbank.transforms.framing import per_sample
from dfbank.transforms.resample import STREAMING_S

Extra = Literal["clean", "error", "waves", "alert"]

RUN_PROBABILITY = 0.5
LOAD = 8
# Trust in a pause depends on the beats around it, and those on their windows.
FLAG_REACH_S = QUIET_REACH_S + REACH_S


def finding(
    model: Any,
    device: torch.device,
    precision: Precision = "float32",
    joint: bool = False,
    extras: Collection[Extra] = (),
    beats_only: bool = False,
) -> Operation:
    """Gives what ``findings.py`` collects, by an enhancer or by the filter-bank detector (None).

    Args:
        joint: the rows are leads of one heart, which share their beats, labels and runs.
        extras: also give the ``clean`` signal, its ``error``, the ``waves`` that ``measure``
            needs, or the noise ``alert`` with the features of the papers' classifier.
        beats_only: leave out the stages, the flags and the labels, which the beats do not need.
    """
    if joint and "waves" not in extras:  # measuring can combine leads that were read one by one
        check_joint(None if model is None else enhancer_of(model))
    alert = NoiseAlert().to(device) if "alert" in extras else None
    if model is None:
        detector = alert.detector if alert else BeatDetector().to(device)
        compute = partial(_by_detector, detector, alert)
        precision = check_precision(precision)
        return Operation(
            compute, device, precision=precision, resampling_s=STREAMING_S, in_float32=True
        )
    enhancer = enhancer_of(model)
    has_flags = enhancer.has_uncertainty and not beats_only
    heads = heads_of(model, device) if has_flags else None
    refine = not beats_only or enhancer.can_stream  # those have no draft beside their result
    reach_s = max(enhancer.reach_s * refine, FLAG_REACH_S if has_flags else REACH_S)
    reach_s += SURE_WITHIN_S

    def by_enhancer(segments: Sequence[Segment]) -> list[Outputs]:
        signals = [segment.signals for segment in segments]
        read = heads and partial(heads.probabilities, with_waves="waves" in extras)
        estimates = estimate_each(enhancer, signals, read, refine=refine)
        results: list[Outputs] = [{} for _ in segments]
        for group in similar_segments(segments, LOAD):
            own, probabilities = zip(*(estimates[n] for n in group), strict=True)
            segment, estimate = merged([segments[n] for n in group]), _padded(own)
            outputs = _beats(segment, estimate, reach_s)
            outputs |= quality_flags(segment, estimate, enhancer) if has_flags else {}
            outputs |= _heads(segment, estimate, padded(probabilities), outputs) if heads else {}
            for name, whole in outputs.items():
                for n, part in zip(
                    group, unpadded(whole, [signals[n] for n in group]), strict=True
                ):
                    results[n][name] = part
        for segment, (estimate, _), outputs in zip(segments, estimates, results, strict=True):
            outputs |= _alert(alert, segment) if alert else {}
            outputs |= {"clean": estimate.clean} if "clean" in extras else {}
        return results

    return replace(
        denoising(enhancer, device, precision, joint and enhancer.is_joint),
        compute=by_enhancer,
        model=model,
        joint=joint,
        reach_s=reach_s,
        reads_given=has_flags,
        withheld=("quiet",) if {"error", "waves"} & {*extras} else ("quiet", "error"),
        differentiable=torch.is_grad_enabled() and "clean" in extras and "waves" not in extras,
    )


def _padded(estimates: Sequence[Estimate]) -> Estimate:
    fields = zip(*estimates, strict=True)
    return Estimate._make(None if each[0] is None else padded(each) for each in fields)


@torch.no_grad()
def _beats(segment: Segment, estimate: Estimate, reach_s: float) -> Outputs:
    """Each heart's ``marks``, and what its R peaks are then placed by: the network's own
    ``draft``, which has none of the noise that stages leave in, and the leads' ``weights``."""
    signals, chunk, lengths = segment.signals, segment.chunk, segment.lengths
    peaks = segment.track.state.setdefault("peaks", ChunkedPeaks(reach_s))
    marks = peaks(*beat_views(signals, estimate, lengths), chunk.origin, chunk.next_origin, lengths)
    draft = estimate.clean if estimate.draft is None else estimate.draft
    outputs = {"marks": marks, "draft": draft.detach()}
    if is_joint(signals):
        outputs["weights"] = lead_weights(signals, draft, estimate.error, lengths)
    return outputs


@torch.no_grad()
def _heads(segment: Segment, estimate: Estimate, probabilities: Tensor, known: Outputs) -> Outputs:
    """The heads' probabilities for each heart, in which a lead counts by its weight."""
    each = probabilities if probabilities.ndim == 4 else probabilities[:, None]
    heart = each[:, 0]
    if "weights" in known:
        heart = torch.zeros_like(heart)
        for lead in range(each.shape[1]):
            heart.addcmul_(each[:, lead], known["weights"][:, lead, None])
    waves, labels, run = MeasuringHeads.parts(heart)
    # The head is blind to scale, so in a long pause it can take faint noise for fibrillation.
    is_quiet = known["quiet"].reshape(len(run), -1, run.shape[-1]).all(1, keepdim=True)
    outputs = {"labels": labels.half(), "labelled_run": (run > RUN_PROBABILITY) & ~is_quiet}
    if waves.shape[-2]:
        outputs |= {"waves": MeasuringHeads.parts(each)[0].half(), "heart_waves": waves.half()}
        outputs |= {"input": segment.signals, "ecg": estimate.clean}
    return outputs


def _by_detector(
    detector: BeatDetector, alert: NoiseAlert | None, segments: Sequence[Segment]
) -> list[Outputs]:
    results = []
    for segment in segments:
        marks, subbands = detect(detector, segment)
        results.append({"marks": marks} | (_alert(alert, segment, subbands) if alert else {}))
    return results


@torch.no_grad()
def _alert(alert: NoiseAlert, segment: Segment, subbands: Tensor | None = None) -> Outputs:
    """Each second's ``quality`` and each sample's ``low_band_share``, from the paper's bank."""
    bank, length = alert.detector.bank, segment.signals.shape[-1]
    if subbands is None:
        state = segment.track.state  # every chunk gets the scale and the offset of the first
        signals = state.setdefault("scaling", Scaling()).apply(segment.signals.flatten(0, -2))
        subbands = bank((signals - state.setdefault("offset", signals[:, :1].clone())).float())
    return {
        "low_band_share": low_band_share(bank, subbands, length),
        "quality": per_sample(alert.quality(subbands, length), round(FS), length),
    }
