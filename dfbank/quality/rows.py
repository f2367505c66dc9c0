"""Spans and beats of many signals as one list, so that a batch takes no more steps than a signal.

Sample n of row r has the *place* ``r * ROW + n``. No span can reach from one row to the next, so
all of ``spans.py`` works on places as it does on one signal's samples. These lists are on the CPU.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from dfbank.quality.spans import merge_spans

ROW = 2**40


def no_spans() -> Tensor:
    return torch.empty(0, 2, dtype=torch.long)


def true_places(flags: np.ndarray) -> np.ndarray:
    """Those of the true samples in ``(rows, time)``."""
    rows, samples = np.divmod(np.flatnonzero(flags), flags.shape[1])
    return rows * ROW + samples


def row_spans(flags: np.ndarray, start: int = 0) -> Tensor:
    """The ``(spans, 2)`` places of the runs in ``(rows, time)``, which begins at ``start``."""
    if not flags.any():
        return no_spans()
    edges = np.diff(flags, prepend=False, append=False)
    return torch.from_numpy(true_places(edges).reshape(-1, 2) + start)


def split_rows(places: Tensor, rows: int) -> tuple[Tensor, ...]:
    """Sorted places, or spans of them, as the samples of each row.

    >>> flags = np.array([[1, 1, 0], [0, 0, 0], [1, 0, 1]], bool)
    >>> [each.tolist() for each in split_rows(row_spans(flags), 3)]
    [[[0, 2]], [], [[0, 1], [2, 3]]]
    """
    if not len(places):
        return (places,) * rows
    return (places % ROW).split_with_sizes(row_counts(places, rows))


def row_counts(places: Tensor, rows: int) -> list[int]:
    firsts = places if places.ndim == 1 else places[:, 0]
    return (firsts // ROW).bincount(minlength=rows).tolist()


def row_flags(rows: Sequence[Tensor], length: int) -> Tensor:
    """``(rows, time)`` flags, from each row's merged spans of samples."""
    steps = torch.zeros(len(rows), length + 1, dtype=torch.int8)
    owners = torch.arange(len(rows)).repeat_interleave(torch.tensor(list(map(len, rows))))
    for edge, step in zip(torch.cat(list(rows)).T, (1, -1), strict=True):
        steps[owners, edge] = step
    return steps[:, :-1].cumsum(1, dtype=torch.int8).bool()


class SpanList:
    """Spans that come a block at a time, and are joined where blocks meet."""

    def __init__(self) -> None:
        self._parts = [no_spans()]

    def add(self, spans: Tensor) -> None:
        self._parts.append(spans)

    def spans(self) -> Tensor:
        return merge_spans(torch.cat(self._parts))
