"""What the engine computes to denoise, on finite signals at the model's rate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from dfbank.beats.chunked import ChunkedDetector
from dfbank.beats.detector import BeatDetector
from dfbank.catalogue import check_precision
from dfbank.errors import DfbankError
from dfbank.nn.adapter import leads_needed
from dfbank.nn.base import Denoiser
from dfbank.nn.batching import batched_by_length
from dfbank.nn.calling import Caller
from dfbank.nn.papers.motion_wiener import MotionWiener
from dfbank.runtime.devices import Precision
from dfbank.runtime.engine import Operation
from dfbank.runtime.high_band import is_full_band
from dfbank.runtime.joint import estimate_each
from dfbank.runtime.models import check_joint
from dfbank.runtime.segments import Outputs, Segment


def denoising(
    model: Denoiser, device: torch.device, precision: Precision = "float32", joint: bool = False
) -> Operation:
    """Gives ``clean``."""
    if joint:
        check_joint(model)
    elif (leads := leads_needed(model)) > 1:
        raise DfbankError(f"this model takes {leads} leads of one heart together: pass joint=True")
    is_enhancer = joint and hasattr(model, "estimate")
    other = _denoise_hearts if joint else partial(_denoise, model)
    return Operation(
        partial(_denoise_jointly, model) if is_enhancer else partial(other, Caller(model)),
        device,
        model,
        fs=None if model.takes_any_rate else model.fs,
        reach_s=max(model.reach_s, model.ahead_s or 0, model.behind_s or 0),
        precision=check_precision(precision),
        # A method that can stream must not look further ahead on its way in and out.
        resampling_s=model.resampling_s if model.can_stream else None,
        keeps_offset=model.keeps_offset,
        joint=joint,
        keeps_derived=is_enhancer,
        full_band=is_full_band(model),
        withheld=("error",),
        differentiable=torch.is_grad_enabled(),
    )


def motion_chain(layer: MotionWiener, device: torch.device) -> Operation:
    """Gives what Li's chain has ``discarded``, and the ``marks`` in its filtered signal."""

    def chain(segment: Segment) -> Outputs:
        marks, subbands = detect(layer.detector, segment)
        clean, discarded = layer.enhance(
            segment.signals, marks, **segment.inputs, subbands=subbands
        )
        filtered = replace(segment, signals=clean)
        marks, _ = detect(layer.detector, filtered, "filtered", layer.reach_s)
        return {"marks": marks, "discarded": discarded}

    return Operation(
        lambda segments: list(map(chain, segments)), device, reach_s=layer.reach_s, in_float32=True
    )


def with_beat_at(layer: Denoiser, device: torch.device, peak: int) -> Operation:
    """Gives ``clean`` for epochs whose one R peak lies at a sample of the caller's rate."""

    def enhance(segment: Segment) -> Outputs:
        signals = segment.signals
        place = min(round(peak * float(segment.track.ratio)), signals.shape[-1] - 1)
        marks = torch.arange(signals.shape[-1], device=signals.device) == place
        return {"clean": layer(signals, marks.expand_as(signals))}

    return replace(
        denoising(layer, device),
        compute=lambda segments: list(map(enhance, segments)),
        resampling_s=None,
    )


def _denoise(model: Denoiser, caller: Caller, segments: Sequence[Segment]) -> list[Outputs]:
    detector = model.beat_detector
    if model.takes_any_rate:
        results = [model(each.signals, each.track.source.fs) for each in segments]
    elif not model.takes_float64:
        results = batched_by_length(caller, [each.signals for each in segments])
    elif any(each.inputs or (detector and not each.chunk.is_whole) for each in segments):
        results = [_one_by_one(model, detector, segment) for segment in segments]
    else:
        results = model.many([segment.signals for segment in segments])
    return [{"clean": result} for result in results]


def _denoise_hearts(caller: Caller, segments: Sequence[Segment]) -> list[Outputs]:
    return [{"clean": caller(segment.signals)} for segment in segments]


def _denoise_jointly(model: Any, segments: Sequence[Segment]) -> list[Outputs]:
    estimates = estimate_each(model, [segment.signals for segment in segments])
    return [
        {"clean": each.clean} | ({} if each.error is None else {"error": each.error})
        for each, _ in estimates
    ]


def _one_by_one(model: nn.Module, detector: BeatDetector | None, segment: Segment) -> Tensor:
    if detector is None or segment.chunk.is_whole:
        return model(segment.signals, **segment.inputs)
    # These layers measure the baseline from their first sample, so every chunk gets the signal's.
    first, signals = _first_sample(segment), segment.signals
    signals = torch.cat([first, signals[:, 1:]], -1) if segment.chunk.origin else signals
    return model(signals, detect(detector, segment)[0], **segment.inputs)


def detect(
    detector: BeatDetector, segment: Segment, name: str = "input", settling_s: float = 0.0
) -> tuple[Tensor, Tensor]:
    """Marks and subbands, by a detector that goes on from the track's last chunk."""
    chunked = segment.track.state.setdefault(name, ChunkedDetector(detector, settling_s))
    return chunked(segment.signals, segment.chunk.origin, segment.chunk.next_origin)


def _first_sample(segment: Segment) -> Tensor:
    """The ``(rows, 1)`` first sample of the whole signal, at the model's rate."""
    if not segment.chunk.origin:
        segment.track.state["first sample"] = segment.signals[:, :1].detach().clone()
    return segment.track.state["first sample"].to(segment.signals)
