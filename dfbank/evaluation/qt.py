"""The measures of the QT benchmark."""

import numpy as np

from dfbank.datasets.qt import NoisyBeats
from dfbank.evaluation.stress import Method


def qt_measures(method: Method, beats: NoisyBeats) -> dict[str, float]:
    """Means over beats: squared distance, largest distance, PRD in percent, cosine similarity.

    As in the literature that this compares with, the PRD's denominator is the spread of the
    *output* about the mean of all clean beats.
    """
    clean, output = beats.clean, method(beats.noisy)
    squares = np.square(output - clean).sum(-1)
    norms = np.linalg.norm(output, axis=-1) * np.linalg.norm(clean, axis=-1)
    return {
        "ssd": float(squares.mean()),
        "mad": float(np.abs(output - clean).max(-1).mean()),
        "prd": float(100 * np.sqrt(squares / np.square(output - clean.mean()).sum(-1)).mean()),
        "cosine": float(((output * clean).sum(-1) / norms).mean()),
    }
