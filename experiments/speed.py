"""Speed against the PyWavelets yardstick, on two threads. Run it on an idle machine."""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

import dfbank
from dfbank.datasets.synthetic import synthetic_ecg, synthetic_noise
from dfbank.evaluation.experiment import Experiment
from dfbank.evaluation.yardstick import yardstick
from dfbank.rates import FS

METHODS = ("enhancer", "enhancer-small", "wavelet-wiener")


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    torch.set_num_threads(2)
    signals = [
        synthetic_ecg(60, FS, seed=n)[0] + 0.2 * synthetic_noise(60, FS, n) for n in range(64)
    ]
    x = np.array(signals, dtype=np.float32)
    jobs: dict[str, Callable[[], object]] = {"yardstick": partial(yardstick, x)}
    jobs |= {name: partial(dfbank.denoise, x, FS, dfbank.load(name)) for name in METHODS}
    rates = {
        name: x.size / min(timeit.repeat(job, number=1, repeat=5)) / 1e6
        for name, job in jobs.items()
    }
    rows = [[name, rate, rate / rates["yardstick"]] for name, rate in rates.items()]
    experiment.table("Speed", ["Method", "Million samples a second", "Times the yardstick"], rows)


if __name__ == "__main__":
    main()
