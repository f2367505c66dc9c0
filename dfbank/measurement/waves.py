"""From each sample's probability of being in a wave to each beat's boundaries.

Positions are in samples at 360 Hz.
"""

import numpy as np

from dfbank.measurement import windows

BOUNDARIES = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset")
# How far from an R peak the middle of its QRS is looked for, and its P wave and T wave.
QRS_NEAR, P_BEFORE, T_AFTER = 12, 190, 270
# The furthest that a wave reaches from where it is most likely.
WAVE_REACH = {"p": 60, "qrs": 80, "t": 110}
# A wave exists if it is this likely somewhere.
LIKELY = 0.5
# A T wave is flat if its range is under this share of that of the QRS. It is taken from so many
# samples after the QRS, at so many points, as the mean of so many beats.
FLAT_T, AFTER_QRS, T_POINTS, T_BEATS = 0.02, 14, 12, 7


def find_boundaries(waves: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """``(5, beats)`` fractional ``BOUNDARIES``. NaN where a wave is absent or cut off by an end.

    Args:
        waves: ``(3, time)`` probabilities of the P wave, the QRS and the T wave.
        beats: the R peaks, in order.
    """
    p, qrs, t = waves
    previous, following = np.r_[-np.inf, beats][:-1], np.r_[beats, np.inf][1:]
    middle = _likeliest(qrs, beats - QRS_NEAR, beats + QRS_NEAR, 2 * QRS_NEAR)
    onset, offset = _extent(qrs, middle, WAVE_REACH["qrs"])
    # Of several P waves, as in heart block, the last belongs to the beat.
    middle = _likeliest(p, np.fmax(beats - P_BEFORE, previous), beats, P_BEFORE, tilt=0.3)
    p_onset, p_offset = _extent(p, middle, WAVE_REACH["p"])
    middle = _likeliest(t, beats, np.fmin(beats + T_AFTER, following), T_AFTER, tilt=-0.3)
    t_offset = _extent(t, middle, WAVE_REACH["t"])[1]
    has_p, has_t = p_onset < onset, t_offset > offset
    p_onset, p_offset = np.where(has_p, [p_onset, np.minimum(p_offset, onset)], np.nan)
    t_offset = np.where(has_t, np.fmin(t_offset, np.r_[onset, np.nan][1:]), np.nan)
    return np.array([p_onset, p_offset, onset, offset, t_offset])


def has_t_wave(clean: np.ndarray, boundaries: np.ndarray) -> np.ndarray:
    """Whether a lead shows anything before each beat's T end.

    The wave head puts an end where one usually is, even on a level line. A beat's own wave is
    enough, so that an ectopic beat keeps its own where its neighbours have none.
    """
    *_, onset, offset, t_offset = np.nan_to_num(boundaries)

    def between(start: np.ndarray, stop: np.ndarray, count: int) -> np.ndarray:
        return clean.take(np.linspace(start, stop, count, axis=-1).round().astype(int), mode="clip")

    qrs, t = between(onset, offset, 3 * T_POINTS), between(offset + AFTER_QRS, t_offset, T_POINTS)
    is_known, least = np.isfinite(boundaries[2:]).all(0), FLAT_T * np.ptp(qrs, axis=-1)
    shapes = np.where(is_known, (t - t.mean(-1, keepdims=True)).T, np.nan)
    usual = np.ptp(windows.mean(windows.around(shapes, T_BEATS)), axis=0)
    return is_known & ((usual > least) | (np.ptp(t, axis=-1) > 3 * least))


def _likeliest(
    probability: np.ndarray, start: np.ndarray, stop: np.ndarray, most: int, tilt: float = 0.0
) -> np.ndarray:
    """Where it peaks in each span of up to ``most`` samples. A positive tilt favours the end."""
    places = start.astype(int)[:, None] + np.arange(most)
    is_within = (places < stop[:, None]) & (places >= 0) & (places < len(probability))
    values = probability.take(places, mode="clip") * is_within
    values = values * (1 + tilt * np.arange(most, dtype=np.float32) / most * (values > LIKELY))
    return np.where(values.max(1) > LIKELY, places[:, 0] + values.argmax(1), -1)


def _extent(probability: np.ndarray, middle: np.ndarray, reach: int) -> np.ndarray:
    """The expected onset and offset of the waves around ``middle``, which is -1 for none.

    The chance that a wave reaches a sample is the least probability on the way there, so the sum
    of those chances is its expected length.
    """
    edges = []
    for direction in (-1, 1):
        places = middle[:, None] + direction * np.arange(reach)
        chance = np.minimum.accumulate(probability.take(places, mode="clip"), 1)
        chance = chance / np.maximum(chance[:, :1], LIKELY)
        is_outside = (places < 0) | (places >= len(probability))
        is_cut = (is_outside & (chance > 0.2)).any(1) | (chance[:, -1] > LIKELY)
        edge = middle + 0.5 + direction * ((chance * ~is_outside).sum(1) - 0.5)
        edges.append(np.where(is_cut, np.nan, edge))
    return np.where((middle >= 0) & np.isfinite(edges).all(0), edges, np.nan)
