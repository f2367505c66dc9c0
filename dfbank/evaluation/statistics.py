"""Intervals and paired tests, with people as the unit: one person's windows are not independent."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy.stats

from dfbank.evaluation.scores import weights_of

RESAMPLES = 2000
COVERAGE = 0.95


class Interval(NamedTuple):
    """A mean, and its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, mean: float, low: float, high: float) -> "Interval":
        """Where one person gives no interval, it shrinks to the mean."""
        return cls(mean, mean, mean) if np.isnan(low) else cls(mean, low, high)


@dataclass(frozen=True)
class Estimate:
    """A figure: the mean, or a percentile, of one method's values, averaged over its seeds.

    Attributes:
        by_seed: the figure of each seed.
        by_person: each person's mean value.
        resampled: the figure for each draw of as many people, with replacement. Estimates for
            the same people share their draws.
    """

    by_seed: pd.Series
    by_person: pd.Series
    resampled: np.ndarray
    is_mean: bool = True

    @classmethod
    def of(cls, rows: pd.DataFrame, percentile: float = np.nan) -> Self:
        """From the columns ``seed``, ``record`` and ``value``."""
        by_person = rows.groupby("record")["value"].mean()
        count = len(by_person)
        draws = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
        # The first draw is everyone, once.
        draws = np.vstack([np.arange(count), draws])
        figures = {
            seed: _figures(own, by_person.index, draws, percentile)
            for seed, own in rows.groupby("seed")
        }
        by_seed = pd.Series({seed: each[0] for seed, each in figures.items()})
        resampled = np.mean([each[1:] for each in figures.values()], 0)
        return cls(by_seed, by_person, resampled, bool(np.isnan(percentile)))

    @property
    def value(self) -> float:
        return float(self.by_seed.mean())

    @property
    def standard_error(self) -> float:
        """The bootstrap's, less its bias for few people. For a mean, that is the usual one."""
        count = len(self.by_person)
        return float(self.resampled.std() * (count / (count - 1)) ** 0.5) if count > 1 else np.nan

    @property
    def interval(self) -> tuple[float, float]:
        """Student's 95% interval, which unlike the bootstrap's percentiles holds for few people."""
        reach = self.standard_error * scipy.stats.t.ppf((1 + COVERAGE) / 2, len(self.by_person) - 1)
        return float(self.value - reach), float(self.value + reach)

    def is_paired_with(self, other: "Estimate") -> bool:
        return bool(self.by_person.index.equals(other.by_person.index))

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The paired difference. Seeds are paired too, where both have the same."""
        has_same = self.by_seed.index.equals(other.by_seed.index)
        by_seed = self.by_seed - (other.by_seed if has_same else other.value)
        by_person, resampled = self.by_person - other.by_person, self.resampled - other.resampled
        return Estimate(by_seed, by_person, resampled, self.is_mean)

    @property
    def p_value(self) -> float:
        """For a difference: the two-sided t-test that goes with ``interval``.

        A mean must also pass Wilcoxon's signed-rank test, which does not assume a normal spread.
        """
        if (count := len(self.by_person)) < 2:
            return np.nan
        if not self.value:
            return 1.0
        ratio = abs(self.value) / self.standard_error if self.standard_error else np.inf
        p_value = float(2 * scipy.stats.t.sf(ratio, count - 1))
        if self.is_mean and self.by_person.any():
            return max(p_value, float(scipy.stats.wilcoxon(self.by_person).pvalue))
        return max(p_value, 2.0 ** (1 - count))  # no test of signs could give less


def _figures(
    rows: pd.DataFrame, people: pd.Index, draws: np.ndarray, percentile: float
) -> np.ndarray:
    """The figure over all the values of the people in each draw."""
    person, values = people.get_indexer(rows["record"]), rows["value"].to_numpy(float)
    weights = weights_of(rows)
    counts = np.bincount(person, weights, len(people))[draws].sum(-1)
    if np.isnan(percentile):
        return np.bincount(person, weights * values, len(people))[draws].sum(-1) / counts
    order = np.argsort(values)
    times = np.array([np.bincount(draw, minlength=len(people)) for draw in draws])
    below = times[:, person[order]].cumsum(-1)
    place = (counts - 1) * percentile / 100
    low, high = (
        values[order][(below > rank[:, None]).argmax(-1)] for rank in (place // 1, np.ceil(place))
    )
    return low + (high - low) * (place % 1)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's correction for testing them all. NaN is no test, and stays.

    >>> holm(np.array([0.01, 0.04, 0.03])).round(2).tolist()
    [0.03, 0.06, 0.06]
    """
    corrected = np.array(p_values, float)
    order = np.argsort(corrected)[: np.isfinite(corrected).sum()]
    steps = corrected[order] * np.arange(len(order), 0, -1)
    corrected[order] = np.maximum.accumulate(steps).clip(max=1)
    return corrected
