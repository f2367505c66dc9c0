"""One measurement of a method, with the strips behind it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dfbank.evaluation.field.strips import FIELD_FS

Denoise = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Probe:
    """A ``figure`` for the table, and each strip's own value and ``(strips, time)`` traces.

    ``reference`` is what the ``output`` for the ``given`` trace should have been.
    """

    figure: float
    values: np.ndarray
    sources: Sequence[str]
    reference: np.ndarray
    given: np.ndarray
    output: np.ndarray
    fs: float = FIELD_FS
    is_error: bool = False

    def worst(self, count: int) -> np.ndarray:
        """The rows with the largest error, or else the lowest value, worst first."""
        return np.argsort(-self.values if self.is_error else self.values)[:count]
