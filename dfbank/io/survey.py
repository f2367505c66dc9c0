"""One pass over a recording, to learn how to store it in whole numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dfbank.io.lazy import BLOCK, padded
from dfbank.io.recording import Recording

MOST_DECIMALS = 6


@dataclass
class Survey:
    """What one channel holds.

    Attributes:
        grids: the pairs of gain and baseline that make every sample a whole count, coarsest first.
        gaps: the first sample and the end of each run that is not finite, if asked for.
    """

    grids: list[tuple[float, float]]
    low: float = math.inf
    high: float = -math.inf
    gaps: list[list[int]] = field(default_factory=list)


def in_step(recording: Recording, frames: int, multiple: int = 1) -> Iterator[list[np.ndarray]]:
    """Every channel over ``frames`` frames, a whole ``multiple`` of them at a time.

    Files interleave their channels, so reading them side by side reads each byte once.
    """
    counts = recording.per_frame
    size = max(4 * BLOCK // sum(counts) // multiple, 1) * multiple
    for start in range(0, frames, size):
        stop = min(start + size, frames)
        yield [
            padded(channel.data, start * count, stop * count)
            for channel, count in zip(recording.channels, counts, strict=True)
        ]


def survey(recording: Recording, with_gaps: bool = False) -> list[Survey]:
    """A channel with no finite sample gets the range 0 to 0."""
    decimal: list[tuple[float, float]] = [(10.0**k, 0) for k in range(MOST_DECIMALS + 1)]
    found = [
        Survey([(channel.gain, channel.baseline)] if channel.gain else decimal)
        for channel in recording.channels
    ]
    done = [0] * len(found)
    for blocks in in_step(recording, recording.frames):
        for index, (each, block) in enumerate(zip(found, blocks, strict=True)):
            block = block[: len(recording.channels[index].data) - done[index]]
            is_known = np.isfinite(block)
            if with_gaps:
                _add_gaps(each.gaps, ~is_known, done[index])
            if len(known := block[is_known]):
                each.low, each.high = min(each.low, known.min()), max(each.high, known.max())
                each.grids = [grid for grid in each.grids if _is_whole(known * grid[0] + grid[1])]
            done[index] += len(block)
    for each in found:
        each.low, each.high = (float(each.low), float(each.high)) if each.low < math.inf else (0, 0)
    return found


def _is_whole(counts: np.ndarray) -> bool:
    return bool(np.abs(counts - counts.round()).max() <= 1e-12 * np.abs(counts).max())


def _add_gaps(gaps: list[list[int]], is_missing: np.ndarray, offset: int) -> None:
    edges = offset + np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        if gaps and gaps[-1][1] == start:
            gaps[-1][1] = stop
        else:
            gaps.append([start, stop])
