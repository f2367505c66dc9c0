"""What is done to a batch's clean signals once they are back at the caller's rate.

Segments of unequal length share each step. ``sent`` are their inputs at that rate, on the device.
"""

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import torch
from torch import Tensor

from dfbank.nn.batching import in_padded_batches
from dfbank.runtime.derived import keep_derived
from dfbank.runtime.high_band import LOAD, with_high_band
from dfbank.runtime.joint import is_joint
from dfbank.runtime.segments import Outputs, Segment


def add_high_band(segments: list[Segment], sent: list[Tensor], results: list[Outputs]) -> None:
    """Change each ``clean`` that is at a higher rate than the model's."""

    def add(ratio: Fraction, x: Tensor, clean: Tensor, lengths: Tensor | None) -> Tensor:
        return with_high_band(x, clean, ratio, lengths)

    groups = defaultdict(list)
    for segment, signals, outputs in zip(segments, sent, results, strict=True):
        if "clean" in outputs and segment.track.ratio < 1:
            groups[segment.track.ratio].append((outputs, signals, outputs["clean"]))
    _replace_clean(add, groups)


def restore_derived(segments: list[Segment], sent: list[Tensor], results: list[Outputs]) -> None:
    """Change each ``(hearts, leads, time)`` ``clean``, so that derived leads are so again."""

    def keep(
        key: tuple[float, int], x: Tensor, clean: Tensor, error: Tensor, lengths: Tensor | None
    ) -> Tensor:
        return keep_derived(x, clean, error, *key, lengths)

    groups = defaultdict(list)
    for segment, signals, outputs in zip(segments, sent, results, strict=True):
        if "clean" not in outputs or not is_joint(signals):
            continue
        track, chunk, error = segment.track, segment.chunk, outputs.get("error")
        if error is None:
            error = outputs["clean"].abs()
        elif track.ratio != 1:
            up, down = track.ratio.as_integer_ratio()
            index = torch.arange(chunk.start, chunk.stop, device=error.device) * up // down
            error = error[..., (index - chunk.origin).clamp(0, error.shape[-1] - 1)]
        if not segment.is_as_given:
            is_missing = ~segment.given.isfinite().to(signals.device).reshape(signals.shape)
            signals = signals.masked_fill(is_missing, torch.nan)
        groups[track.source.fs, chunk.start].append((outputs, signals, outputs["clean"], error))
    _replace_clean(keep, groups)


def _replace_clean(function: Callable[..., Tensor], groups: dict[Any, list[Any]]) -> None:
    """Each group holds its segments' outputs and arguments, and ``function`` also gets its key."""
    for key, members in groups.items():
        results, *arguments = zip(*members, strict=True)
        changed = in_padded_batches(partial(function, key), LOAD, *arguments)
        for outputs, clean in zip(results, changed, strict=True):
            outputs["clean"] = clean
