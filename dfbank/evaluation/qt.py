"""The measures of the QT benchmark."""

import numpy as np
from torch import nn

from dfbank.data.databases.qt import TEST_RECORDS, NoisyBeats
from dfbank.evaluation.scores import Scores
from dfbank.evaluation.stress import Method
from dfbank.metrics import ssd
from dfbank.nn.registry import records_seen

MEASURES = ("ssd", "mad", "prd", "cosine")


def qt_measures(method: Method, *versions: NoisyBeats, first: int = 1) -> Scores:
    """Means over beats: squared distance, largest distance, PRD in percent, cosine similarity.

    As in the literature that this compares with, the PRD's denominator is the spread of the
    *output* about the mean of all clean beats. ``first`` is the number of the first version.
    """
    scores = Scores(lambda rows: {name: rows[name].mean() for name in MEASURES})
    for number, beats in enumerate(versions, first):
        clean, output = beats.clean, method(beats.noisy)
        prd = 100 * np.sqrt(ssd(output, clean) / np.square(output - clean.mean()).sum(-1))
        scores.add_gains(beats.records, clean, beats.noisy, output, f"bw{number}", prd=prd)
    return scores


def seen_test_records(model: nn.Module | None) -> set[str]:
    return set() if model is None else records_seen(model, "qtdb") & {*TEST_RECORDS}
