"""What a stream costs, and what the live enhancer asks of a device. Run it on an idle machine."""

import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from experiment import Experiment, measure
from torch.utils.flop_counter import FlopCounterMode

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.nn.export import export_onnx

FS, SECONDS, ROUNDS = 500, 30, 3
X = synthetic_ecg(SECONDS, FS)[0] + 0.2 * synthetic_noise(SECONDS, FS)
# The method, whether it has flags, the seconds in a push, and the leads.
STREAMS = [
    ("enhancer-small", False, 1.0, 1),
    ("enhancer-small", True, 0.02, 1),
    ("enhancer-live", False, 0.02, 1),
    ("enhancer-live", True, 0.02, 1),
    ("enhancer-live", True, 1.0, 1),
    ("enhancer-live", True, 0.02, 64),
]
# Run in a process of its own, for so many hours.
LONG_STREAM = """
import sys, dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
x = synthetic_ecg(10, 500, 72)[0] + 0.2 * synthetic_noise(10, 500)
stream = dfbank.Stream(500, "enhancer-live", flags=True)
for _ in range(360 * int(sys.argv[1])):
    stream.push(x)
"""


def cost_ms(method: str, flags: bool, push_s: float, leads: int) -> float:
    """For each second of signal, once the stream's buffers are full."""
    stream, x = dfbank.Stream(FS, method, flags=flags), [np.roll(X, 37 * n) for n in range(leads)]
    stream.push(x)
    chunks, times = np.split(np.array(x), round(SECONDS / push_s), -1), []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        for chunk in chunks:
            stream.push(chunk)
        times.append(time.perf_counter() - start)
    return 1000 * min(times) / SECONDS


def device_rows() -> list[list[object]]:
    model = dfbank.load("enhancer-live")
    steps_per_s, hop = model.fs / model.hop, torch.randn(1, model.hop)
    with FlopCounterMode(display=False) as counter:
        _, state = model.step(hop)
    size = sum(each.numel() for each in state)
    with tempfile.TemporaryDirectory() as folder:
        export_onnx("enhancer-live", path := Path(folder, "live.onnx"), streaming=True)
        options, megabytes = onnxruntime.SessionOptions(), path.stat().st_size / 1e6
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(path, options)
    carried, start = np.zeros((1, size), np.float32), time.perf_counter()
    for samples in (hops := np.random.default_rng(0).standard_normal((1000, 1, model.hop))):
        (carried,) = session.run(["next_state"], {"ecg": np.float32(samples), "state": carried})
    return [
        ["File, MB", megabytes],
        ["State, bytes a lead", 4 * size],
        [
            "Million operations a second, in matrix products",
            counter.get_total_flops() * steps_per_s / 1e6,
        ],
        [
            "ONNX Runtime, ms for each second",
            1000 * (time.perf_counter() - start) / len(hops) * steps_per_s,
        ],
    ]


if __name__ == "__main__":
    experiment = Experiment(__file__, __doc__)
    torch.set_num_threads(1)
    headings = ["Method", "Flags", "Push, s", "Leads", "ms for each second"]
    experiment.table("One thread at 500 Hz", headings, [[*x, cost_ms(*x)] for x in STREAMS])
    experiment.table("The ONNX graph", ["", "enhancer-live"], device_rows())
    peaks = [[hours, measure("-c", LONG_STREAM, hours)[1]] for hours in (1, 24)]
    experiment.table("Peak memory of a stream with flags", ["Hours", "MB"], peaks)
