"""Read WAV files with soundfile. They state no unit, so whole numbers stay the counts they are."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile

from dfbank.io import names
from dfbank.io.decoding import build_recording, library_call, scaled_channel
from dfbank.io.lazy import Lazy
from dfbank.io.limits import check_size
from dfbank.io.recording import Recording
from dfbank.io.spelling import fold
from dfbank.rates import MAX_FS

# soundfile gives every coding from -1 to 1. Those not listed are decoded to 16 bits.
_FULL_SCALE = {"PCM_U8": 2**7, "PCM_24": 2**23, "PCM_32": 2**31, "FLOAT": 1, "DOUBLE": 1}
_OTHER_SIGNALS = ("acceleration", "respiration")
# A recorder that cannot go back to its header leaves a length near the largest there.
_UNKNOWN_LENGTH = 2**31 - 2**16


def read_wav(path: Path, fs: float | None = None) -> Recording:
    with path.open("rb") as file:
        start = file.read(8)
    promised = int.from_bytes(start[4:], "big" if start.startswith(b"RIFX") else "little")
    check_size(path, promised * (promised < _UNKNOWN_LENGTH), path.stat().st_size)
    with library_call(path, "WAV"):
        info = soundfile.info(path)

    @lru_cache(maxsize=1)
    def frames(start: int, stop: int) -> np.ndarray:
        with library_call(path, "WAV"):
            values, _ = soundfile.read(path, start=start, stop=stop, always_2d=True)
        return values * _FULL_SCALE.get(info.subtype, 2**15)

    def channel(index: int) -> Lazy:
        return Lazy(info.frames, lambda start, stop: frames(start, stop)[:, index])

    numbers = [f" {index + 1}" * (info.channels > 1) for index in range(info.channels)]
    channels = [
        scaled_channel(_content(path) + number, None, info.samplerate, channel(index))
        for index, number in enumerate(numbers)
    ]
    return build_recording(path, "wav", channels, fs)


def is_sound(path: Path) -> bool:
    """Whether its rate is beyond an ECG's."""
    try:
        return soundfile.info(path).samplerate > MAX_FS
    except soundfile.SoundFileError:
        return False


def _content(path: Path) -> str:
    """Devices that write a file for each signal, as Hexoskin does, tell them apart by name."""
    if names.ECG_WORD.search(fold(path.stem)):
        return "ECG"
    return next((word for word in _OTHER_SIGNALS if word in fold(path.stem)), "channel")
