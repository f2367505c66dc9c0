"""Time one of the wavelet layers' jobs for ``speed.py``. It uses only what every release has.

Arguments: the job, the number of threads, and a ``.npy`` file of signals at 360 Hz. It prints the
best time in seconds, and the peak megabytes after two signals and after all.
"""

import resource
import sys
import timeit
from functools import partial

import numpy as np
import torch

import dfbank
from dfbank.transforms import StationaryWavelet

ROUND_TRIP = "round trip, forward and backward"
REPEATS = 7


def round_trip(wavelet: StationaryWavelet, x: np.ndarray) -> None:
    wavelet.inverse(wavelet(torch.tensor(x, requires_grad=True))).square().sum().backward()


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


if __name__ == "__main__":
    name, threads, path = sys.argv[1:]
    torch.set_num_threads(int(threads))
    signals = np.load(path)
    if name == ROUND_TRIP:
        job = partial(round_trip, StationaryWavelet("db4", 4))
    else:
        job = partial(dfbank.denoise, fs=360, method=dfbank.load(name))
    job(signals[:2])  # loads the kernels
    loaded = peak_megabytes()
    best = min(timeit.repeat(partial(job, signals), number=1, repeat=REPEATS))
    print(best, loaded, peak_megabytes())
