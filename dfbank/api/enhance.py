"""``enhance``: the clean signal, and what the model itself makes of it, from one pass."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.quality.resolution import resolution
from dfbank.quality.rows import row_flags
from dfbank.runtime import engine, operations
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.collectors import by_track
from dfbank.runtime.devices import Device, Precision
from dfbank.runtime.flags import Findings, expected_error
from dfbank.runtime.models import MethodLike, place
from dfbank.runtime.sources import Signals, as_source


@dataclass(frozen=True)
class Enhancement:
    """Denoised signals and their quality flags. All but ``beats`` are shaped like the input.

    Attributes:
        clean: what ``denoise`` gives.
        error: the expected root-mean-square error of each sample, in the input's unit.
        trusted: false in each second whose error may be large beside the heart or that was
            only high-passed for want of an ECG, at lost samples and impossible spikes, and where
            the input is missing, flat or clipped. A pause in a live, quiet lead is trusted.
        ventricular_run: true where it looks like ventricular tachycardia, flutter or
            fibrillation. This is a caution to look at the trace, and no diagnosis.
        beats: as ``detect_beats`` gives them. A gap between two is a pause only if all of it is
            trusted and none of it is a run.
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
    ``enhancer`` and ``enhancer-small`` do. Only ``clean`` carries gradients.
    """
    source = as_source(x, fs)
    operation = operations.enhancing(*place(method, device, source.device), precision, joint)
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

    leads = source.shape[-2] if joint and len(source.shape) > 1 else 1
    untrusted, runs = [], []
    beats: list[torch.Tensor] = []
    for found in by_track(results(), lambda: Findings(source.fs)):
        flags, shape = found.flags.places(), (found.flags.rows, source.length)
        untrusted.append(row_flags(flags.untrusted, *shape))
        runs.append(row_flags(flags.ventricular_runs, *shape))
        beats.extend(found.beats.beats(leads))
    return Enhancement(
        clean=as_type_of(x, clean.reshape(source.shape)),
        error=as_type_of(x, error.reshape(source.shape)),
        trusted=as_type_of(x, ~torch.cat(untrusted).reshape(source.shape)),
        ventricular_run=as_type_of(x, torch.cat(runs).reshape(source.shape)),
        beats=nest([as_type_of(x, each) for each in beats], source.shape[: -2 if joint else -1]),
        resolution=as_type_of(x, resolution(given, clean, source.fs).reshape(source.shape)),
    )
