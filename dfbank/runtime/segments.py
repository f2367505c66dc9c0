"""The pieces in which signals go through the engine."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from torch import Tensor

from dfbank.nn.batching import lengths_of, padded, similar_records
from dfbank.runtime.chunks import Chunk, CrossFade
from dfbank.runtime.scaling import Scaling
from dfbank.runtime.sources import Source

# By name, ``(..., time)`` tensors with a value for each sample at the model's rate.
Outputs = dict[str, Tensor]


@dataclass(eq=False)
class Track:
    """Rows of a source that go through the engine together, and what their chunks pass on.

    Attributes:
        ratio: from the source's rate to the model's.
        state: for the operation's own use.
    """

    source: Source
    rows: slice
    ratio: Fraction
    scaling: Scaling | None
    join: CrossFade = field(default_factory=CrossFade)
    state: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Segment:
    """A chunk of a track.

    Attributes:
        given: the ``(rows, time)`` samples as they were read.
        signals: those made finite. ``compute`` gets them at the model's rate, from the origin.
        inputs: further arguments for the model. A tensor has one row, or one for each signal.
        is_as_given: whether ``signals`` are the very samples of ``given``.
        lengths, given_lengths: where this stands for several whole signals of unequal length,
            those of ``signals`` and of ``given``, which are padded.
    """

    track: Track
    chunk: Chunk
    given: Tensor
    signals: Tensor
    inputs: dict[str, Any]
    is_as_given: bool = False
    lengths: Tensor | None = None
    given_lengths: Tensor | None = None


def similar_segments(segments: Sequence[Segment], load: int) -> list[list[int]]:
    """Indices in groups that ``merged`` can take: whole signals of one rate, or a chunk alone."""
    alike = defaultdict(list)
    for n, each in enumerate(segments):
        given = each.given
        alike[
            (each.track.source.fs, given.dtype, given.device) if each.chunk.is_whole else n
        ].append(n)
    return [
        [indices[n] for n in group]
        for indices in alike.values()
        for group in similar_records([segments[n].signals for n in indices], load)
    ]


def merged(segments: Sequence[Segment]) -> Segment:
    signals, given = [each.signals for each in segments], [each.given for each in segments]
    return replace(
        segments[0], given=padded(given), signals=padded(signals), lengths=lengths_of(signals),
        given_lengths=lengths_of(given),
    )  # fmt: skip
