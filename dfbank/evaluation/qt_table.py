"""The QT benchmark's table as papers print it: a user's rows, the baselines' and published ones."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd

from dfbank.evaluation.qt import MEASURES
from dfbank.evaluation.tables import Cells

# Each baseline's mean and standard deviation of each measure, by version.
# ``experiments/qt_baselines.py`` makes it.
BASELINES_FILE = "qt_baselines.json"
VERSIONS = ("bw1", "bw2")
# The means over both versions, as their papers give them. They were not measured here.
PUBLISHED = {
    "DeepFilter (Romero et al., 2021)": (5.203, 0.386, 50.4, 0.897),
    "DeScoD-ECG, 10 shots (Li et al., 2023)": (3.771, 0.329, 40.5, 0.926),
    "MECG-E (Hung et al., 2024)": (3.445, 0.319, 37.6, 0.936),
}
_DIGITS = (3, 3, 1, 3)


def moments(rows: pd.DataFrame) -> dict[str, list[list[float]]]:
    """For each version that a method's rows hold, the means and the standard deviations."""
    return {
        str(version): [each[list(MEASURES)].mean().tolist(), each[list(MEASURES)].std().tolist()]
        for version, each in rows.groupby("noise")
    }


def paper_cells(rows: pd.DataFrame) -> Cells:
    """No cells, unless the rows hold scores of the QT benchmark."""
    rows = rows[rows["protocol"].isin(("qt", "qt1", "qt2")) & rows["error"].isna()]
    if not len(rows) or not {"noise", *MEASURES} <= set(rows):
        return []
    ours = {str(name): moments(each) for name, each in rows.groupby("method", sort=False)}
    versions = [each for each in VERSIONS if any(each in found for found in ours.values())]
    stored = json.loads((files(__package__) / BASELINES_FILE).read_text())
    table = [["Method", "SSD", "MAD", "PRD, %", "Cosine", "Versions", "Source"]]
    for source, methods in (("scored here", ours), ("dfbank's stored baseline", stored)):
        for name, found in methods.items():
            if methods is ours or name not in ours:
                table.append([name, *_pooled(found, versions), source])
    for name, values in PUBLISHED.items():
        texts = [f"{value:.{digits}f}" for value, digits in zip(values, _DIGITS, strict=True)]
        table.append([name, *texts, "1 and 2", "published"])
    return table


def _pooled(found: dict[str, list[list[float]]], versions: list[str]) -> list[str]:
    """Each measure's mean and standard deviation over the versions' beats, and those versions."""
    versions = [each for each in versions if each in found]
    means, deviations = np.array([found[each] for each in versions]).swapaxes(0, 1)
    figures = zip(
        means.mean(0), np.sqrt(means.var(0) + np.mean(deviations**2, 0)), _DIGITS, strict=True
    )
    texts = [f"{mean:.{digits}f} ± {spread:.{digits}f}" for mean, spread, digits in figures]
    return [*texts, " and ".join(each[-1] for each in versions)]
