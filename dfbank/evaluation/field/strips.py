"""Ten-second strips at 500 Hz, of which the field benchmark is made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfbank.api.detect_beats import detect_beats

FIELD_FS = 500
STRIP = 10 * FIELD_FS


@dataclass(frozen=True)
class Strips:
    """``(strips, time)`` or ``(strips, leads, time)`` samples, and each strip's source and beats.

    A strip whose beats are not known has none.
    """

    samples: np.ndarray
    sources: list[str]
    beats: list[np.ndarray]

    @classmethod
    def of(cls, found: Sequence[tuple[str, np.ndarray]]) -> "Strips":
        """From pairs of a source and its samples, without beats."""
        samples = np.array([strip for _, strip in found])
        return cls(samples, [source for source, _ in found], [np.zeros(0, int)] * len(found))

    def __len__(self) -> int:
        return len(self.sources)

    def take(self, rows: Sequence[int] | np.ndarray) -> "Strips":
        return Strips(
            self.samples[np.asarray(rows, dtype=int)],
            [self.sources[row] for row in rows],
            [self.beats[row] for row in rows],
        )

    def spread(self, count: int) -> "Strips":
        """``count`` strips at even steps, with repeats if there are fewer."""
        return self.take(np.arange(count) * len(self) // count)


def cut_strips(leads: np.ndarray) -> np.ndarray:
    """``(leads, time)`` as consecutive ``(strips, leads, STRIP)``; the remainder is dropped."""
    count = leads.shape[-1] // STRIP
    return leads[:, : count * STRIP].reshape(len(leads), count, STRIP).swapaxes(0, 1)


def frozen_beats(x: np.ndarray) -> Any:
    """Nested lists of beats by the frozen detector, so that no model moves the benchmark."""
    return detect_beats(x, FIELD_FS, "filterbank")
