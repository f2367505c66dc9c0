"""Statistics of the beats in each window, for all windows at once. NaN stands for no value."""

import numpy as np


def by_window(values: np.ndarray, window: np.ndarray, count: int) -> np.ndarray:
    """``(..., count, most)`` from ``(..., beats)``, given each beat's window, in rising order.

    >>> by_window(np.array([1.0, 2, 3]), np.array([0, 0, 2]), 3).tolist()
    [[1.0, 2.0], [nan, nan], [3.0, nan]]
    """
    window = window.astype(int).clip(0, count - 1)
    place = np.arange(len(window)) - np.searchsorted(window, window)
    table = np.full((*values.shape[:-1], count, place.max(initial=0) + 1), np.nan)
    table[..., window, place] = values
    return table


def shares(spans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The share of each window between ``edges`` that ordered ``(spans, 2)`` fill.

    >>> shares(np.array([[1, 2], [3, 6]]), np.array([0, 4, 8])).tolist()
    [0.5, 0.5]
    """
    if not len(spans):
        return np.zeros(len(edges) - 1)
    totals = np.r_[0, np.diff(spans)[:, 0].cumsum()].repeat(2)[1:-1]
    return (np.diff(np.interp(edges, spans.ravel(), totals)) / np.diff(edges)).clip(0, 1)


def known(table: np.ndarray) -> np.ndarray:
    return np.isfinite(table).sum(-1)


def mean(table: np.ndarray, fewest: int = 1) -> np.ndarray:
    counts = known(table)
    return np.nansum(table, -1) / np.where(counts >= fewest, counts, np.nan)


def deviation(table: np.ndarray, fewest: int = 2) -> np.ndarray:
    """The sample standard deviation."""
    counts, squares = known(table), np.nansum((table - mean(table)[..., None]) ** 2, -1)
    return np.sqrt(squares / np.where(counts >= fewest, counts - 1, np.nan))


def median(table: np.ndarray) -> np.ndarray:
    counts = known(table)[..., None]
    middle = np.concatenate([np.maximum(counts - 1, 0) // 2, counts // 2], -1)
    return np.take_along_axis(np.sort(table), middle.clip(max=table.shape[-1] - 1), -1).mean(-1)


def around(values: np.ndarray, size: int) -> np.ndarray:
    """``(..., beats, size)``: an odd number of values around each of ``(..., beats)``."""
    places = np.arange(values.shape[-1])[:, None] + np.arange(size)
    margins = [(0, 0)] * (values.ndim - 1) + [(size // 2, size // 2)]
    return np.pad(values, margins, constant_values=np.nan)[..., places]


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    return median(around(values, size))
