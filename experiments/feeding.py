"""How soon training starts, and how fast its examples are made. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiment import Experiment
from torch.utils.data import DataLoader

from dfbank.data.workers import share_the_cores
from dfbank.training.config import Config
from dfbank.training.tasks import make_batches, read_sources

STEPS = 200
FIRST_STEP = """
import os, sys
from dfbank.cli.main import main
from dfbank.training.steps import Steps
Steps.on_train_batch_start = lambda *_: os._exit(0)
main(sys.argv[1:])
"""


def seconds_to_first_step(data: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        flags = ["train", "--task", "field", "--data", str(data), "-o", out, "--device", "cpu"]
        subprocess.run([sys.executable, "-c", FIRST_STEP, *flags], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    experiment, config = Experiment(__file__, __doc__), Config(task="field")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["DFBANK_CACHE"] = cache
        rows = [
            [f"Seconds to the first step, {title}", seconds_to_first_step(experiment.data)]
            for title in ("without the cache", "with it")
        ]
        batches = make_batches(config, read_sources(config, experiment.data), is_joint=True)
        for workers in (1, 2):
            keys = [(step, 0, 1) for step in range(STEPS)]
            loader = DataLoader(
                batches, None, sampler=keys, num_workers=workers, worker_init_fn=share_the_cores
            )
            times = [time.perf_counter() for _ in loader]
            rate = config.batch_size * (STEPS - 21) / (times[-1] - times[20])
            rows.append([f"Windows a second from {workers} workers", rate])
    experiment.table("Feeding a training run", ["", "Measured"], rows, 1)


if __name__ == "__main__":
    main()
