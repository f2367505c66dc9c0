"""Read the intensive-care records of ``cinc2015``, which end at a monitor's alarm."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.data.databases.physionet import record_path
from dfbank.errors import DfbankError
from dfbank.io.wfdb.reader import read_wfdb

ALARM_FS = 250
ALARM_S = 300


class Alarm(NamedTuple):
    """The two ECG leads before an alarm, and what the challenge's experts made of it.

    Attributes:
        leads: ``(2, time)`` in mV at 250 Hz, with NaN for missing samples.
        kind: such as ``Asystole`` or ``Ventricular_Tachycardia``.
    """

    leads: np.ndarray
    kind: str
    is_true: bool

    @property
    def is_ventricular(self) -> bool:
        return self.kind.startswith("Ventricular")


def read_alarm(data: Path, name: str, seconds: int = 30) -> Alarm:
    """Up to the last ``seconds`` before the alarm, from a whole record or one cut to end there."""
    header = record_path(data, "cinc2015", name)
    channels = read_wfdb(header).channels[:2]
    lines = header.read_text(errors="replace").splitlines()
    comments = [line.strip("# ") for line in lines if line.startswith("#")]
    if len(channels) < 2 or len(comments) < 2 or channels[0].fs != ALARM_FS:
        raise DfbankError(f"cinc2015/{name} is not the published record: download it again")
    leads = np.array([channel.samples for channel in channels], dtype=np.float64)
    leads = leads[:, : ALARM_S * ALARM_FS][:, -seconds * ALARM_FS :]
    return Alarm(leads, comments[0], comments[1].startswith("True"))
