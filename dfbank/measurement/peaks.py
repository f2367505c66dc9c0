"""Place R peaks to a fraction of a sample. Positions are in samples at 360 Hz.

``leads`` are ``(leads, time)`` and clean, and ``weights`` say how much each counts at each beat.
"""

import numpy as np

HALF_QRS = 22
# An R and an S wave of like size can each win the detector's mark, so a beat may move this far.
MOST_LAG = 22
# Marks that are mostly further than this from the last median beat's have gone to another wave.
SAME_WAVE = 3
ALIKE = 0.8
FEWEST_BEATS = 3


class PeakPlacer:
    """Places a heart's beats, one stretch of time after the other, by each one's median beat.

    It remembers the last median beat, so the peaks stay on one wave where the marks leave it.
    """

    def __init__(self) -> None:
        self._usual: np.ndarray | None = None

    def __call__(self, leads: np.ndarray, weights: np.ndarray, beats: np.ndarray) -> np.ndarray:
        """Each beat where it best matches. A beat of another shape stays where it is."""
        if len(beats) < FEWEST_BEATS:
            return beats.astype(float)
        cuts = _scaled_cuts(leads, beats, HALF_QRS + MOST_LAG + 1)
        views = np.lib.stride_tricks.sliding_window_view(cuts, 2 * HALF_QRS + 1, -1)
        rows, centre = np.arange(len(beats)), MOST_LAG + 1

        def matched(usual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            match = (np.einsum("lbkt,lt->lbk", views, usual) * weights[..., None]).sum(0)
            best = match[:, 1:-1].argmax(1) + 1
            return match, best, _correlations(views[:, rows, best], weights, usual) > ALIKE

        best = np.full(len(beats), centre)
        if self._usual is not None:
            _, earlier, is_alike = matched(self._usual)
            if np.mean(is_alike & (np.abs(earlier - centre) > SAME_WAVE)) > 0.25:
                best = np.where(is_alike, earlier, best)
        for _ in range(2):
            self._usual = _median_beat(views[:, rows, best])
            match, best, is_alike = matched(self._usual)
        before, at, after = (match[rows, best + step] for step in (-1, 0, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            lags = best - centre + (after - before) / (4 * at - 2 * before - 2 * after)
        placed = beats + np.where(is_alike & (at > before) & (at >= after), lags, 0)
        return placed.clip(0, leads.shape[-1] - 1)


def likeness(leads: np.ndarray, weights: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Each placed beat's correlation with the median of them all."""
    if len(peaks) < FEWEST_BEATS:
        return np.zeros(len(peaks))
    cuts = _scaled_cuts(leads, peaks.round().astype(int), HALF_QRS)
    return _correlations(cuts, weights, _median_beat(cuts))


def _scaled_cuts(leads: np.ndarray, beats: np.ndarray, reach: int) -> np.ndarray:
    """``(leads, beats, time)``, with each lead over its usual swing."""
    cuts = leads.take(beats[:, None] + np.arange(-reach, reach + 1), -1, mode="clip")
    swings = np.ptp(cuts, axis=-1)
    scales = np.maximum(np.median(swings, 1), 1e-3 * swings.max(1))
    return (cuts - cuts[..., :1]) / np.where(scales > 0, scales, 1)[:, None, None]


def _median_beat(cuts: np.ndarray) -> np.ndarray:
    usual = np.median(cuts, 1)
    return usual - usual.mean(-1, keepdims=True)


def _correlations(cuts: np.ndarray, weights: np.ndarray, usual: np.ndarray) -> np.ndarray:
    shared = (np.einsum("lbt,lt->lb", cuts, usual) * weights).sum(0)
    sizes = (weights * cuts.var(-1)).sum(0) * usual.shape[-1]
    return shared / np.maximum(np.sqrt(sizes * (weights.T @ np.square(usual).sum(-1))), 1e-12)
