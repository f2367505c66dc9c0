"""Time a device on records of equal and of unequal lengths, and say how far it is from the CPU.

    python experiments/gpu_archive.py [--device cuda] [--records 256]

Each timing is of lengths that the process has not met before, as in a real archive.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from experiment import Experiment

import dfbank
from dfbank.catalogue import PRECISIONS
from dfbank.throughput import RECORD_FS, stack_of

# These run on the host whatever the device, or take minutes.
LEFT_OUT = ("emd", "eks", "nlm")
TRIES = 3


def archive(records: int, spread_s: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Twelve leads of about 15 s each."""
    usual = 15 * RECORD_FS + rng.integers(100)
    lengths = usual + np.round(spread_s * RECORD_FS * rng.uniform(-1, 1, records)).astype(int)
    return [x[:, :n].copy() for x, n in zip(np.tile(stack_of(records), 2), lengths, strict=True)]


def speed(work: Callable[[list[np.ndarray]], object], records: int, spread_s: float) -> float:
    """Million samples a second: the median of a few archives, after one that is not timed."""
    rng, speeds = np.random.default_rng(), []
    for _ in range(1 + TRIES):
        signals = archive(records, spread_s, rng)
        start = time.perf_counter()
        work(signals)
        speeds.append(sum(x.size for x in signals) / (time.perf_counter() - start) / 1e6)
    return float(np.median(speeds[1:]))


def main() -> None:
    experiment = Experiment(__file__, __doc__, device="cuda", records="256")
    device, records = experiment.options.device, int(experiment.options.records)
    model, speeds = dfbank.load("enhancer").to(device), []
    for precision in PRECISIONS:
        work = partial(
            dfbank.denoise_many, fs=RECORD_FS, method=model, joint=True, device=device,
            precision=precision,
        )  # fmt: skip
        speeds.append([precision, *(speed(work, records, spread_s) for spread_s in (0, 3))])
    headings = ["Precision", "Equal lengths", "Unequal"]
    experiment.table(f"Million samples a second on {device}", headings, speeds, 1)
    if torch.device(device).type == "cuda":
        print(f"Peak memory: {torch.cuda.max_memory_allocated(device) / 1e9:.1f} GB")
    x, distances = stack_of(1), []
    for method in (each.name for each in dfbank.methods() if each.name not in LEFT_OUT):
        there, here = (dfbank.denoise(x, RECORD_FS, method, device=at) for at in (device, "cpu"))
        distances.append([method, 1000 * float(np.abs(there - here).max())])
    experiment.table("The largest distance from the CPU", ["Method", "uV"], distances, 3)


if __name__ == "__main__":
    main()
