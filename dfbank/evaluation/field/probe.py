"""One measurement of a method, with the strips behind it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.evaluation.scores import Scores

Denoise = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Probe:
    """Each strip's value for one measure, and its ``(strips, time)`` traces.

    ``reference`` is what the ``output`` for the ``given`` trace should have been. The figure is
    a ``percentile`` of the values, or else their mean, with any ``weights``.
    """

    values: np.ndarray
    sources: Sequence[str]
    reference: np.ndarray
    given: np.ndarray
    output: np.ndarray
    fs: float = FIELD_FS
    is_error: bool = False
    percentile: float | None = None
    weights: np.ndarray | None = None

    @property
    def figure(self) -> float:
        return scored([("figure", self)])["figure"]

    def worst(self, count: int) -> np.ndarray:
        """The rows with the largest error, or else the lowest value, worst first."""
        return np.argsort(-self.values if self.is_error else self.values)[:count]


def scored(probes: Iterable[tuple[str, Probe]], scores: Scores | None = None) -> Scores:
    """The values of the probes by name, added to ``scores`` or to new ones."""
    scores = Scores() if scores is None else scores
    for name, probe in probes:
        scores.add_values(name, probe.sources, probe.values, probe.percentile, probe.weights)
    return scores
