"""Open a recording, whatever its format."""

import os

from dfbank.io.recording import Recording
from dfbank.io.wfdb_reader import read_wfdb
from dfbank.rates import check_rate


def read(path: str | os.PathLike[str], fs: float | None = None) -> Recording:
    """Read a WFDB record, named with or without its extension.

    ``fs`` is for a file that states no rate, or a wrong one: it is the rate of the fastest
    channel. A rate is never assumed.
    """
    return read_wfdb(path, None if fs is None else check_rate(fs))
