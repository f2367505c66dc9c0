"""Quality flags: computed for each chunk, and gathered into spans."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.beats.peaks import pick_beats
from dfbank.nn.batching import rows_per_call
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.stage import Estimate
from dfbank.quality.faults import Faults
from dfbank.quality.plateaus import FLAT_S
from dfbank.quality.rows import SpanList, split_rows
from dfbank.quality.spans import merge_spans, run_lengths, without
from dfbank.quality.spikes import lost_samples
from dfbank.quality.trust import SECOND, Assessment, Calibration, Evidence, assess
from dfbank.runtime.collectors import given_array, output_spans
from dfbank.runtime.engine import Result
from dfbank.runtime.joint import beat_views
from dfbank.runtime.segments import Outputs, Segment
from dfbank.transforms.framing import block_counts, blocks, for_each_row, padded_with, per_sample
from dfbank.transforms.sliding import sliding_max

FLAGS = ("unsure", "fallback", "ventricular_run")
LOAD = 4


@torch.no_grad()
def quality_flags(segment: Segment, estimate: Estimate, model: PilotDenoiser) -> Outputs:
    """The calibrated ``error``, the ``FLAGS`` and the ``quiet`` gaps between beats."""
    assert estimate.error is not None
    signals, calibration = segment.signals, model.calibration
    is_absent, is_lost = (each.to(signals.device) for each in _input_faults(segment))
    risk, is_fallback, is_run, is_quiet = assessment(
        signals, estimate, model, calibration, is_absent, segment.lengths
    )
    is_sure = (risk < calibration.most_risk) & ~blocks(
        is_lost, SECOND, for_each_row(segment.lengths, signals)
    ).any(-1)
    flags = {
        "unsure": per_sample(~is_sure, SECOND, signals.shape[-1]),
        "fallback": per_sample(is_fallback, SECOND, signals.shape[-1]) & ~is_run,
        "ventricular_run": is_run,
        "quiet": is_quiet,
    }
    outputs = {name: each.reshape(signals.shape) for name, each in flags.items()}
    return outputs | {"error": calibration.error_scale * estimate.error.detach()}


def assessment(
    signals: Tensor,
    estimate: Estimate,
    model: PilotDenoiser,
    calibration: Calibration,
    is_absent: Tensor | None = None,
    lengths: Tensor | None = None,
) -> Assessment:
    """For ``(rows, time)`` or ``(hearts, leads, time)`` at 360 Hz, with a row for each lead."""
    signals, estimate = signals.detach(), estimate.map(Tensor.detach)
    is_beat, times = pick_beats(*beat_views(signals, estimate, lengths), lengths)
    beats = torch.zeros(len(times), signals.shape[-1], device=signals.device)
    beats = beats.scatter_add(1, times.clamp(max=signals.shape[-1] - 1), is_beat.float()) > 0
    beats = beats[:, None].expand_as(signals) if signals.ndim == 3 else beats
    clean, beat, error, no_ecg, run, draft = estimate.map(lambda x: x.flatten(0, -2))
    assert error is not None
    assert no_ecg is not None
    assert run is not None
    gate, lengths = model.gate, for_each_row(lengths, signals)
    evidence = Evidence(
        (signals - signals[..., :1]).flatten(0, -2),
        clean if draft is None else draft,
        beat,
        calibration.error_scale * error,
        no_ecg,
        run,
        torch.zeros_like(run) if gate is None else gate.share(no_ecg, run, lengths),
        beats.flatten(0, -2),
        torch.zeros_like(run, dtype=torch.bool) if is_absent is None else is_absent,
    )
    decisive_run = math.inf if gate is None else gate.decisive_run
    if lengths is not None:  # then they fit one call
        return assess(evidence, calibration, decisive_run, lengths)
    parts = zip(
        *(each.split(rows_per_call(run, LOAD) or len(run)) for each in evidence), strict=True
    )
    found = [assess(Evidence(*part), calibration, decisive_run) for part in parts]
    return Assessment(*map(torch.cat, zip(*found, strict=True)))


def _input_faults(segment: Segment) -> tuple[Tensor, Tensor]:
    """At the model's rate: where the input is missing or flat, and near a sample that was lost."""
    given, fs = segment.given.detach(), segment.track.source.fs
    up, down = segment.track.ratio.as_integer_ratio()
    places = torch.arange(segment.signals.shape[-1], device=given.device) + segment.chunk.origin
    lengths = segment.given_lengths
    last = (given.shape[-1] if lengths is None else lengths) - 1
    places = (places * down // up - segment.chunk.start).clamp(max=last).expand(len(given), -1)
    # A tenth of a second at a time, which is as fine as the flags need.
    size = round(fs / 10)
    tenths, (low, high) = block_counts(lengths, size), blocks(given, size, lengths).aminmax(dim=-1)
    is_flat = run_lengths(padded_with(False, low == high, tenths)) >= 10 * FLAT_S - 1
    has_lost = blocks(lost_samples(given, fs, lengths), size, lengths).any(-1)
    is_lost = sliding_max(has_lost.float(), 2, 2, tenths) > 0
    is_lost &= sliding_max(is_flat.float(), 3, 3) == 0
    is_absent = ~given.isfinite().gather(1, places) | is_flat.gather(1, places := places // size)
    return is_absent, is_lost.gather(1, places)


def expected_error(result: Result) -> Tensor:
    """The calibrated error of ``result.clean``, in its unit and with NaN in its gaps."""
    error = result.held("error")
    if scaling := result.track.scaling:
        error = scaling.undo(error, False)
    return torch.add(error, result.given, alpha=0).to(result.given.dtype)


class QualityFlags(NamedTuple):
    """What to make of a signal, as ``(spans, 2)`` first samples and ends.

    Attributes:
        flagged: what is not to be trusted: ``noise``, where the model is unsure, and ``flat``,
            ``clipped`` and ``missing``.
        untrusted: all of those together.
        fallback: the part of ``noise`` in which the output is just the high-passed input.
    """

    flagged: dict[str, Tensor]
    untrusted: Tensor
    fallback: Tensor
    ventricular_runs: Tensor


class FlagCollector:
    """Collects a track's ``QualityFlags``. Without an uncertainty head, only the faults."""

    def __init__(self, fs: float) -> None:
        self.has_flags, self._faults = False, Faults(fs)
        self._flags = {name: SpanList() for name in FLAGS}

    def add(self, result: Result) -> None:
        self.has_flags, self.rows = FLAGS[0] in result.outputs, len(result.given)
        self._faults.add(given_array(result))
        for name, found in self._flags.items() if self.has_flags else ():
            found.add(output_spans(result, name))

    def places(self) -> QualityFlags:
        """Those of all rows, as ``quality/rows.py`` lists them."""
        flat, missing = self._faults.flat(), self._faults.missing()
        unsure, fallback, runs = (
            without(found.spans(), torch.cat([flat, missing])) for found in self._flags.values()
        )
        clipped = self._faults.clipped()
        flagged = {"noise": unsure, "flat": flat, "clipped": clipped, "missing": missing}
        return QualityFlags(flagged, merge_spans(torch.cat([*flagged.values()])), fallback, runs)

    def spans(self) -> list[QualityFlags]:
        """Those of each row."""
        flagged, *others = self.places()
        by_row = (split_rows(each, self.rows) for each in (*others, *flagged.values()))
        return [
            QualityFlags(dict(zip(flagged, faults, strict=True)), untrusted, fallback, runs)
            for untrusted, fallback, runs, *faults in zip(*by_row, strict=True)
        ]
