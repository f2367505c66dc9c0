"""Speed against the peers, and the wavelet layers' against the machine and an earlier release.

Run it on an idle machine; it needs the dev extra. `--against` takes a checkout of that release.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import ptwt
import pywt
import scipy.signal
import torch
import torchaudio
from experiment import Experiment
from torch.utils.flop_counter import FlopCounterMode
from wavelet_jobs import ROUND_TRIP
from wfdb.processing import xqrs_detect
from yardstick import yardstick

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.nn import AdaptiveWaveletWiener, WaveletThreshold, WaveletWiener
from dfbank.rates import FS
from dfbank.runtime.devices import check_device
from dfbank.transforms import STFT, FilterBank, StationaryWavelet
from dfbank.transforms.resample import KAISER_BETA, ZERO_CROSSINGS, rate_ratio, resample

SIGNALS = 64
ROUNDS = 10
# XQRS would take minutes over all the signals, and treats each on its own anyway.
XQRS_SIGNALS = 8
WAVELET_JOBS = [
    "wavelet", "wavelet-wiener", "adaptive-wavelet-wiener", "wavelet-wiener-learned", ROUND_TRIP,
]  # fmt: skip
PROCESS_ROUNDS = 3
HERE = Path(__file__).resolve().parent

Job = Callable[[], object]


class Race(NamedTuple):
    job: str
    ours: Job
    peer: str
    theirs: Job
    their_signals: int = SIGNALS


def races(x: np.ndarray, device: torch.device) -> list[Race]:
    """The transforms start and end on the device; the methods start and end as arrays."""
    bank, wavelet = FilterBank().to(device), StationaryWavelet("db4", 4).to(device)
    signals = torch.from_numpy(x).to(device)
    filters = bank.filters(signals).cpu().numpy()

    stft, ratio = STFT(64, 8).to(device), rate_ratio(FS, 500)
    window = stft.window(signals)
    framing = {"pad": 0, "window": window, "n_fft": 64, "hop_length": 8, "win_length": 64}
    resampler = torchaudio.transforms.Resample(
        round(FS), 500, "sinc_interp_kaiser", ZERO_CROSSINGS, 1.0, KAISER_BETA
    ).to(device)

    def their_stft() -> object:
        spectrum = torchaudio.functional.spectrogram(
            signals, **framing, power=None, normalized=False
        )
        return torchaudio.functional.inverse_spectrogram(
            spectrum, x.shape[-1], **framing, normalized=False
        )

    def upfirdn() -> object:
        bands = (scipy.signal.upfirdn(taps[::-1], x, down=32) for taps in filters)
        return sum(map(partial(scipy.signal.upfirdn, up=32), filters, bands))

    def with_gradient(round_trip: Callable[[torch.Tensor], torch.Tensor]) -> Job:
        return lambda: round_trip(signals.clone().requires_grad_()).square().sum().backward()

    def method(name: str) -> Race:
        ours = partial(dfbank.denoise, x, FS, dfbank.load(name).to(device))
        return Race(name, ours, "PyWavelets yardstick", partial(yardstick, x))

    return [
        Race(
            "32-band round trip", lambda: bank.inverse(bank(signals), x.shape[-1]),
            "SciPy upfirdn", upfirdn,
        ),
        Race(
            "Stationary wavelet round trip", lambda: wavelet.inverse(wavelet(signals)),
            "PyWavelets", lambda: pywt.iswt(pywt.swt(x, "db4", 4, trim_approx=True), "db4"),
        ),
        Race(
            "The same, forward and backward", with_gradient(lambda y: wavelet.inverse(wavelet(y))),
            "ptwt", with_gradient(lambda y: ptwt.iswt(ptwt.swt(y, "db4", 4), "db4")),
        ),
        Race(
            "Resampling to 500 Hz", lambda: resample(signals, ratio),
            "torchaudio", lambda: resampler(signals),
        ),
        Race(
            "STFT round trip", lambda: stft.inverse(stft(signals), x.shape[-1], "least-squares"),
            "torchaudio", their_stft,
        ),
        method("wavelet-wiener"),
        method("enhancer-small"),
        method("enhancer"),
        Race(
            "Filter-bank beat detection",
            partial(dfbank.detect_beats, x, FS, "filterbank", device=device),
            "wfdb XQRS",
            lambda: [xqrs_detect(row, FS, verbose=False) for row in x[:XQRS_SIGNALS]],
            XQRS_SIGNALS,
        ),
    ]  # fmt: skip


def seconds(job: Job, device: torch.device) -> float:
    start = time.perf_counter()
    job()
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter() - start


def in_own_process(job: str, threads: int, checkout: Path, signals: Path) -> list[float]:
    """What ``wavelet_jobs.py`` prints."""
    script = map(str, [sys.executable, HERE / "wavelet_jobs.py", job, threads, signals])
    # A child's peak memory starts at its parent's, so a small shell stands in between.
    command = ["sh", "-c", '"$@"; exit $?', "sh", *script]
    settings = {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": str(threads)}
    return list(map(float, subprocess.check_output(command, env=os.environ | settings).split()))


def filter_operations(layer: torch.nn.Module) -> int:
    """The multiplications and additions that its wavelet filters need for a sample, at least."""
    match layer:
        case StationaryWavelet():  # one analysis, or one synthesis
            return layer.levels * sum(map(len, layer.used))
        case WaveletThreshold():
            return 2 * filter_operations(layer.transform)
        case WaveletWiener():
            return filter_operations(layer.pilot) + 3 * filter_operations(layer.transform)
        case AdaptiveWaveletWiener():
            return filter_operations(layer.first_pass) + min(map(filter_operations, layer.rows))
    raise TypeError(type(layer))


def operations(job: str) -> float:
    """For a sample: the filters, and a network's products. Medians and gains are not counted."""
    if job == ROUND_TRIP:
        return 4 * filter_operations(StationaryWavelet("db4", 4))
    with FlopCounterMode(display=False) as counter:
        (layer := dfbank.load(job))(x := torch.randn(1, 21600))
    return filter_operations(layer) + counter.get_total_flops() / x.numel()


def machine_limits() -> tuple[float, float]:
    """One thread's operations a second in a matrix product, and bytes a second moved by a copy."""
    torch.set_num_threads(1)
    square, (source, target) = torch.randn(2048, 2048), torch.ones(2, 2**27)
    product, copy = (
        min(timeit.repeat(job, number=1, repeat=ROUNDS))
        for job in (lambda: square @ square, lambda: target.copy_(source))
    )
    return 2 * len(square) ** 3 / product, 2 * source.nbytes / copy


def wavelet_table(experiment: Experiment, x: np.ndarray) -> None:
    earlier, table = Path(experiment.options.against or HERE.parent), []
    runs = [(1, earlier), (1, HERE.parent), (2, HERE.parent)]
    arithmetic, memory = machine_limits()
    with tempfile.TemporaryDirectory() as folder:
        np.save(signals := Path(folder, "signals.npy"), x)
        for job in WAVELET_JOBS:
            rounds = [
                [in_own_process(job, *run, signals) for run in runs] for _ in range(PROCESS_ROUNDS)
            ]
            (before_s, one_s, two_s), loaded, peaks = np.min(rounds, 0).T
            # A round trip writes and reads five bands each way. A method needs no more than to
            # read a sample and write one.
            moved = 4 * (2 * (2 + 2 * 5) if job == ROUND_TRIP else 2)
            shares = 100 * x.size / one_s * np.array([operations(job) / arithmetic, moved / memory])
            table.append([
                job, x.size / one_s / 1e6, before_s / one_s, one_s / two_s, *shares,
                f"{loaded[0]:.0f} to {peaks[0]:.0f}", f"{loaded[1]:.0f} to {peaks[1]:.0f}",
            ])  # fmt: skip
    headings = [
        "Job", "Million samples a second", "Over the earlier release", "Two threads over one",
        f"% of {arithmetic / 1e9:.0f} GFLOPS", f"% of {memory / 1e9:.0f} GB/s",
        "MB, earlier", "MB",
    ]  # fmt: skip
    experiment.table("The wavelet layers on one thread", headings, table)


def main() -> None:
    experiment = Experiment(__file__, __doc__, device="cpu", against="")
    device = check_device(experiment.options.device)
    torch.set_num_threads(2)
    rows = [
        synthetic_ecg(60, FS, seed=n)[0] + 0.2 * synthetic_noise(60, FS, n) for n in range(SIGNALS)
    ]
    x, table = np.array(rows, dtype=np.float32), []
    for race in races(x, device):
        # In turns, so that a slow spell of the machine falls on both.
        times = [[seconds(job, device) for job in (race.ours, race.theirs)] for _ in range(ROUNDS)]
        ours, theirs = (
            np.array([SIGNALS, race.their_signals]) * x.shape[-1] / np.min(times, 0) / 1e6
        )
        table.append([race.job, ours, race.peer, theirs, ours / theirs])
    headings = ["Job", "Ours", "Peer", "Its speed", "Ratio"]
    experiment.table(f"Million samples a second on {device}", headings, table)
    if device.type == "cpu":
        wavelet_table(experiment, x)


if __name__ == "__main__":
    main()
