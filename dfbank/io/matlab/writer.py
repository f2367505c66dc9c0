"""Write new MATLAB files, in version 5."""

from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from dfbank.errors import DfbankError
from dfbank.io.recording import Recording
from dfbank.io.tables.variables import as_variables

LARGEST_VARIABLE = 2**31 - 2**10


def write_mat(recording: Recording, path: Path) -> None:
    signals, described = as_variables(recording)
    check_fits(path, len(signals) * len(signals[0]) * 8)
    cells = {name: each.astype(object) if each.ndim else each for name, each in described.items()}
    with path.open("wb") as file:
        save(path, file, {"signals": np.stack([row[:] for row in signals])} | cells)


def check_fits(path: Path, size: int) -> None:
    if size > LARGEST_VARIABLE:
        raise DfbankError(
            f"{path.name} would pass 2 GB in one variable: choose --format npz or edf"
        )


def save(path: Path, file: IO[bytes], content: dict[str, Any]) -> None:
    """Write the variables that are meant for ``path`` to ``file``."""
    try:
        scipy.io.savemat(file, content, long_field_names=True, do_compression=True)
    except (TypeError, ValueError, scipy.io.matlab.MatWriteError) as error:
        raise DfbankError(
            f"{path.name} would hold variables that cannot be copied: choose another --format"
        ) from error
