"""What bfloat16 saves in time, on two threads, and costs in SNR. Run it on an idle machine."""

import time
from functools import partial

import torch
from experiment import Experiment

import dfbank
from dfbank.catalogue import PRECISIONS
from dfbank.evaluation.stress import stress
from dfbank.evaluation.windows import read_windows
from dfbank.rates import FS

ROUNDS = 5


def main() -> None:
    experiment = Experiment(__file__, __doc__, methods="enhancer,enhancer-small", device="cpu")
    torch.set_num_threads(2)
    windows, rows = read_windows(experiment.data, "validation"), []
    x = windows.reference.astype("float32")
    for method in experiment.options.methods.split(","):
        model = dfbank.load(method).to(experiment.options.device)
        for precision in PRECISIONS:
            denoise = partial(dfbank.denoise, fs=FS, method=model, precision=precision)
            times = []
            for _ in range(ROUNDS):
                start = time.perf_counter()
                denoise(x)
                times.append(time.perf_counter() - start)
            rows.append(
                [method, precision, x.size / min(times) / 1e6, stress(denoise, windows)["score"]]
            )
    headings = ["Method", "Precision", "Million samples a second", "SNR gain, dB"]
    experiment.table(f"Precision on {experiment.options.device}", headings, rows)


if __name__ == "__main__":
    main()
