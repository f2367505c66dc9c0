"""``Scores``: the rows that a protocol yields for one method, and the figures that sum them up."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfbank.metrics import cosine_similarity, mad, prd, snr_gain, ssd

GAIN = "gain_db"
METRICS = {"prd": prd, "ssd": ssd, "mad": mad, "cosine": cosine_similarity}

Figures = dict[str, float]


def mean_gains(rows: pd.DataFrame) -> Figures:
    """The mean gain in each kind of noise, with the mean over the scored kinds as the ``score``."""
    scored, others = (rows[rows["scored"] == each] for each in (True, False))
    means = [part.groupby("noise", sort=False)[GAIN].mean().to_dict() for part in (scored, others)]
    return means[0] | {"score": scored[GAIN].mean()} | means[1]


class Scores(Mapping[str, float]):
    """Collects rows. As a mapping it gives the protocol's figures, which come from the rows alone.

    A row's *source* is a text that starts with its record, which stands for one person.

    Args:
        gain_figures: sums up the rows that hold an SNR gain.

    >>> scores = Scores().add_values("kept", ["a", "a", "b"], [0.5, 1.0, 0.9], percentile=50)
    >>> dict(scores)
    {'kept': 0.9}
    """

    def __init__(self, gain_figures: Callable[[pd.DataFrame], Figures] = mean_gains) -> None:
        self._gain_figures, self._tables = gain_figures, list[pd.DataFrame]()
        self._figures: Figures | None = None

    def add_gains(
        self,
        sources: Iterable[str],
        clean: np.ndarray,
        noisy: np.ndarray,
        output: np.ndarray,
        noise: str,
        snr_db: ArrayLike = np.nan,
        is_scored: bool = True,
        **metrics: np.ndarray,
    ) -> "Scores":
        """Add a row for each of ``(windows, time)``. ``metrics`` replace the usual definitions."""
        labels = {"record": _records(sources), "noise": noise, "snr_db": snr_db}
        columns = {GAIN: snr_gain(output, clean, noisy)}
        columns |= {name: metric(output, clean) for name, metric in METRICS.items()} | metrics
        return self._added(pd.DataFrame(labels | {"scored": is_scored} | columns))

    def add_values(
        self,
        measure: str,
        sources: Iterable[str],
        values: ArrayLike,
        percentile: float | None = None,
        weights: ArrayLike | None = None,
    ) -> "Scores":
        """Add values whose figure is that percentile of them, or else their (weighted) mean."""
        if not (records := _records(sources)):
            return self.add_totals({measure: np.nan})
        columns = {"record": records, "measure": measure, "value": values, "percentile": percentile}
        table = pd.DataFrame(columns | ({} if weights is None else {"weight": weights}))
        return self._added(table.astype({"value": float, "percentile": float}))

    def add_totals(self, figures: Mapping[str, float]) -> "Scores":
        """Add a row, without a record, for each figure that is counted over everyone together."""
        columns = {"measure": list(figures), "value": np.array(list(figures.values()), float)}
        return self._added(pd.DataFrame(columns)) if figures else self

    @property
    def rows(self) -> pd.DataFrame:
        return pd.concat(self._tables, ignore_index=True) if self._tables else pd.DataFrame()

    @property
    def figures(self) -> Figures:
        if self._figures is None:
            rows = self.rows
            found = self._gain_figures(rows) if GAIN in rows else {}
            for name, own in rows.groupby("measure", sort=False) if "measure" in rows else ():
                found[str(name)] = _figure(own)
            self._figures = {name: float(value) for name, value in found.items()}
        return self._figures

    def __getitem__(self, name: str) -> float:
        return self.figures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.figures)

    def __len__(self) -> int:
        return len(self.figures)

    def _added(self, table: pd.DataFrame) -> "Scores":
        self._tables.append(table)
        self._figures = None
        return self


class Record(str):
    """A source that is its record's whole name, even if it has spaces."""


def weights_of(rows: pd.DataFrame) -> np.ndarray:
    """Each row's weight in its mean: 1, unless its protocol gave it another."""
    return rows["weight"].fillna(1).to_numpy(float) if "weight" in rows else np.ones(len(rows))


def _figure(rows: pd.DataFrame) -> float:
    if "percentile" in rows and pd.notna(percentile := rows["percentile"].iloc[0]):
        return float(np.percentile(rows["value"], percentile))
    return float(np.average(rows["value"], weights=weights_of(rows)))


def _records(sources: Iterable[str]) -> list[str]:
    return [str(x) if isinstance(x, Record) else re.split("[ ,]", x)[0] for x in sources]
