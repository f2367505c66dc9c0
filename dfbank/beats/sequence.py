"""Decide on likely beats one at a time, as a stream must."""

from collections import deque
from statistics import median

from dfbank.beats.decision import HISTORY
from dfbank.beats.detector import REFRACTORY_S
from dfbank.beats.peaks import FAINT_WAVE, SURE_WITHIN_S
from dfbank.rates import FS

# Faint peaks are beats after all once so many follow each other, each within this time
# and this factor of the size of the last.
IN_A_ROW, NEXT_WITHIN_S, ALIKE = 3, 2.0, 1.5


class Streak:
    """Counts the peaks of like size that follow each other, as beats do and artefacts seldom do."""

    def __init__(self) -> None:
        self._time, self._size, self._count = -float("inf"), 0.0, 0

    def add(self, time: int, size: float) -> bool:
        """Whether this peak is the latest of ``IN_A_ROW``. Smaller ones between do not count."""
        is_next = time - self._time < NEXT_WITHIN_S * FS
        if is_next and size < self._size / ALIKE:
            return False
        if time - self._time > REFRACTORY_S * FS:  # else it is the last one, seen again
            self._count = 1 + self._count * (is_next and size < self._size * ALIKE)
            self._time, self._size = time, size
        return self._count >= IN_A_ROW


class BeatSequence:
    """One lead's recent beats. Times are in samples at 360 Hz.

    As offline, a doubtful beat counts only near a sure one. A network is blind to scale, so in an
    asystole it can be sure of noise. A peak far smaller than the usual QRS must therefore repeat,
    as a heart does after its amplitude has fallen.

    >>> beats = BeatSequence()
    >>> [beats.add(400 * n, size, True) for n, size in enumerate([1, 0.1, 1, 0.1, 0.1, 0.1, 0.1])]
    [True, False, True, False, False, False, True]
    """

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=HISTORY)
        self._beat = self._sure = -float("inf")
        self._streak = Streak()

    def is_due(self, time: int) -> bool:
        """Whether a peak lies beyond the refractory period of the last beat."""
        return time - self._beat > REFRACTORY_S * FS

    def add(self, time: int, size: float, is_sure: bool) -> bool:
        """Whether a peak, with this swing in the denoised signal, is a beat."""
        repeats = is_sure and self._streak.add(time, size)
        if self._sizes and size < FAINT_WAVE * median(self._sizes) and not repeats:
            return False
        if not is_sure and time - self._sure > SURE_WITHIN_S * FS:
            return False
        self._beat = time
        if is_sure:
            self._sure = time
            self._sizes.append(size)
        return True
