"""``enhance``: the denoised signal with its expected error, quality flags and beats."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.quality.resolution import resolution
from dfbank.quality.rows import row_flags
from dfbank.runtime import engine
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.devices import Device, Precision
from dfbank.runtime.finding import finding
from dfbank.runtime.findings import findings
from dfbank.runtime.flags import expected_error
from dfbank.runtime.models import MethodLike, check_uncertainty, place
from dfbank.runtime.sources import Signals, as_source


@dataclass(frozen=True)
class Enhancement:
    """Denoised signals and their quality flags. All but ``beats`` are shaped like the input.

    Attributes:
        clean: what ``denoise`` gives.
        error: the expected root-mean-square error of each sample, in the input's unit.
        trusted: false in each second whose error may be large compared with the ECG, or in which
            the model found no ECG and returned the high-passed input. Also false at dropped
            samples and impossible spikes, and where the input is missing, flat or clipped. A
            pause in a lead that is connected and quiet is trusted.
        ventricular_run: true where the signal looks like ventricular tachycardia, flutter or
            fibrillation: the runs that ``measure`` lists. It is a prompt to look at the trace,
            not a diagnosis.
        beats: the R peaks, as ``detect_beats`` gives them. ``measure`` says which gaps between
            them are pauses.
        resolution: a wave lower than this, in the input's unit, may have been removed or drawn
            here. ``error`` and ``trusted`` are the model's own opinion, and this is measured from
            what was removed, so it holds for waves that the model does not know. It covers 2 to
            40 Hz: P waves and QRS complexes, but neither slow shifts nor pacemaker spikes.
    """

    clean: Any
    error: Any
    trusted: Any
    ventricular_run: Any
    beats: Any
    resolution: Any = None


def enhance(
    x: Signals,
    fs: float,
    method: MethodLike = DEFAULT_METHOD,
    *,
    joint: bool = False,
    device: Device = None,
    precision: Precision = "float32",
) -> Enhancement:
    """Denoise ECGs, find their beats, and say how far to trust the result.

    The arguments are those of ``denoise``, but the method must estimate its own error, as
    ``enhancer``, ``enhancer-small`` and ``enhancer-live`` do. Only ``clean`` carries gradients.
    """
    source = as_source(x, fs)
    model, target = place(method, device, source.device)
    check_uncertainty(model)
    operation = finding(model, target, precision, joint, ("clean", "error"))
    given, clean, error = (
        torch.empty(source.rows, source.length, dtype=source.dtype, device=source.device)
        for _ in range(3)
    )

    def results() -> Iterator[engine.Result]:
        for result in engine.run(operation, engine.cut(operation, source)):
            span = result.track.rows, slice(result.chunk.first, result.chunk.last)
            given[span], clean[span] = result.given, result.clean
            error[span] = expected_error(result)
            yield result

    hearts = list(findings(results()))
    leads = [lead for heart in hearts for lead in heart.leads]
    untrusted = row_flags([lead.untrusted for lead in leads], source.length)
    runs = row_flags([lead.ventricular_runs for lead in leads], source.length)
    beats = [as_type_of(x, heart.beats) for heart in hearts]
    return Enhancement(
        clean=as_type_of(x, clean.reshape(source.shape)),
        error=as_type_of(x, error.reshape(source.shape)),
        trusted=as_type_of(x, ~untrusted.reshape(source.shape)),
        ventricular_run=as_type_of(x, runs.reshape(source.shape)),
        beats=nest(beats, source.shape[: -2 if joint else -1]),
        resolution=as_type_of(x, resolution(given, clean, source.fs).reshape(source.shape)),
    )
