"""Decorators for a layer's ``forward``, which leave nothing in its body but the paper's steps."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from dfbank.beats.marks import Beats, as_marks
from dfbank.functional import standardise
from dfbank.nn.batching import in_batches
from dfbank.nn.tunable import per_signal
from dfbank.transforms.framing import mirror
from dfbank.transforms.kernels import operators
from dfbank.transforms.precision import as_signal

Forward = TypeVar("Forward", bound=Callable[..., Tensor])

# Memory for each sample, relative to the signal's own. It sets how many rows are filtered at once.
# A wavelet layer's is for each level, and is 1 with the fused kernel.
PLAIN_LOAD, BEAT_SPECTRA_LOAD = 4, 32


def with_mirrored_ends(forward: Forward) -> Forward:
    """For a wavelet layer, whose transform treats a signal as periodic.

    The body gets standardised ``(signals, time)``, extended by reflection so that the two ends
    cannot affect each other. The caller's thresholds and masks are extended in the same way.
    """

    @wraps(forward)
    def run(layer: Any, x: Tensor, **given: Tensor | None) -> Tensor:
        # In whole steps, so that the medians fall on the same samples whatever the filters' reach.
        step = max(round(layer.step_s * layer.fs), 1)
        margin, x = step * -(-layer.filter_reach // step), as_signal(x)
        length = x.shape[-1]
        # A signal and its mirror image are one whole period, and may be shorter than the margins.
        is_long = torch.sym_min(torch.sym_max(length - 2 * margin, 0), 1)  # an export has no branch
        before, after = is_long * margin, is_long * (margin - length) + length
        options = {}
        for name, value in given.items():
            if value is not None:
                bands = layer.transform.levels + (name == "mask")  # it has the approximation too
                value = per_signal(name, value, x, bands, length)
                options[name] = value if value.shape[-1] == 1 else mirror(value, before, after)

        def filtered(rows: Tensor) -> Tensor:
            signals, offset, scale = standardise(rows)
            clean = forward(layer, mirror(signals, before, after), **options)
            return torch.addcmul(offset, clean[:, before : before + length], scale)

        rows = x.reshape(-1, length)
        load = layer.transform.levels * (1 if operators.takes(rows) else PLAIN_LOAD)
        clean = filtered(rows) if options else in_batches(filtered, rows, load)
        return clean.reshape(x.shape)

    return cast(Forward, run)


def with_beats_in_batches(forward: Forward) -> Forward:
    """For ``TFWiener``, which holds many spectra of each signal at once.

    The body gets a few standardised ``(signals, time)`` at a time, with a mark at each R peak and
    with their ``(signals, bins, frames)`` noise weights: the caller's, or else the layer's own.
    """

    @wraps(forward)
    def run(
        layer: Any, x: Tensor, beats: Beats | None = None, *, noise_weight: Tensor | None = None
    ) -> Tensor:
        signals, offset, scale = standardise(x)
        marks = layer.detector(signals) if beats is None else as_marks(beats, signals)
        if noise_weight is None:
            weights = layer.noise_weight(signals).expand(len(signals), -1, -1)
        else:
            weights = per_signal("noise_weight", noise_weight, as_signal(x), *layer.beat_cells)

        def filtered(rows: Tensor, marks: Tensor, weights: Tensor) -> Tensor:
            return forward(layer, rows, marks, noise_weight=weights)

        clean = in_batches(filtered, signals, BEAT_SPECTRA_LOAD, marks, weights)
        return (clean * scale + offset).reshape(x.shape)

    return cast(Forward, run)
