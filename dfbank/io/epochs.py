"""Read beats that are already cut and aligned."""

from pathlib import Path

import numpy as np

from dfbank.errors import DfbankError


def read_epochs(path: Path) -> np.ndarray:
    """The ``(beats, time)`` array in a ``.npy`` file."""
    try:
        # Mapping checks the header against the file's size, and never unpickles.
        epochs = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise DfbankError(
            f"{path} is damaged, ragged or not numbers ({error}): save one (beats, time) array"
        ) from error
    if epochs.ndim != 2:
        raise DfbankError(f"{path} must hold epochs of shape (beats, time), not {epochs.shape}")
    return np.array(epochs)
