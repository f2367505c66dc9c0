"""The pieces in which signals go through the engine."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from torch import Tensor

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
    """

    track: Track
    chunk: Chunk
    given: Tensor
    signals: Tensor
    inputs: dict[str, Any]
    is_as_given: bool = False
