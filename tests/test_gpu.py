"""A GPU against the CPU: ``pytest -m gpu``. It needs no databases.

Each test also runs with the CPU as its device, on fewer records, so that it is kept in order.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import NoisyECG, synthetic_ecg, synthetic_noise

FS = 500
LEADS = np.array([1, 1.5, 0.5, -1.25, 0.25, 1, -0.7, -0.9, 0.8, 1.2, 1.1, 0.9], np.float32)
ECG, NOISE = synthetic_ecg(30, FS)[0], synthetic_noise(30 + 12, FS)
HEART = np.float32([size * ECG + 0.1 * NOISE[n * FS :][: len(ECG)] for n, size in enumerate(LEADS)])
HEART[2] = HEART[1] - HEART[0]
# These take their samples one at a time on the host, or are as slow, whatever the device.
SLOW = ("emd", "eks", "nlm")
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=[pytest.mark.gpu, NO_GPU])])
def machine(request):
    """A device, and how many records fill one of its batches."""
    return SimpleNamespace(device=request.param, records=2 if request.param == "cpu" else 400)


def records(count, leads=12, seconds=10):
    return np.stack([np.roll(HEART[:leads], 37 * n, -1)[:, : seconds * FS] for n in range(count)])


def assert_near(result, expected, tolerance=1e-3):
    """In mV. Rounding may tip a hard threshold, so this goes by the mean."""
    assert np.abs(np.asarray(result) - expected).mean() <= tolerance


@pytest.mark.parametrize("method", [each.name for each in dfbank.methods()])
def test_every_method(machine, method):
    x = (
        records(2, 1)
        if method in SLOW
        else records(machine.records, 1 if machine.records < 9 else 12)
    )
    result = dfbank.denoise(x, FS, method, device=machine.device)
    assert np.isfinite(result).all()
    assert_near(result[-1, -1], dfbank.denoise(x[-1, -1], FS, method, device="cpu"))


def test_many_hearts_jointly(machine):
    x = records(5 * machine.records, 3)
    result = dfbank.denoise(x, FS, joint=True, device=machine.device)
    assert_near(result[-1], dfbank.denoise(x[-1], FS, joint=True, device="cpu"))


def test_bfloat16(machine):
    if machine.device == "cuda" and torch.cuda.get_device_capability()[0] < 8:
        pytest.skip("this GPU has no bfloat16")
    x = records(machine.records, 1)
    result = dfbank.denoise(x, FS, device=machine.device, precision="bfloat16")
    assert_near(result[0], dfbank.denoise(x[0], FS, device="cpu"), 1e-2)


def test_records_of_unequal_length(machine):
    given = [HEART[:2, : 6000 + 17 * n] for n in range(machine.records)]
    results = dfbank.denoise_many(given, FS, joint=True, device=machine.device)
    assert_near(results[0], dfbank.denoise(given[0], FS, joint=True, device="cpu"))


def test_measurements(machine):
    x = records(machine.records, 2)
    found = dfbank.measure(x, FS, device=machine.device)[-1]
    expected = dfbank.measure(x[-1], FS, device="cpu")
    np.testing.assert_allclose(found.beats["sample"], expected.beats["sample"], atol=1)
    np.testing.assert_allclose(found.trend["qt_ms"], expected.trend["qt_ms"], atol=3)


def test_a_folder(machine, cli, tmp_path):
    for number in range(machine.records // 2 + 1):
        dfbank.write(HEART[:3, : 6000 + 31 * number], tmp_path / "in" / f"r{number}.npz", FS)
    status, _, errors = cli(
        "denoise", tmp_path / "in", "-o", tmp_path / "out", "--device", machine.device
    )
    assert status == 0, errors
    leads = [each.samples for each in dfbank.read(tmp_path / "out" / "r0.npz").ecg]
    assert_near(leads, dfbank.denoise(HEART[:3, :6000], FS, joint=True, device="cpu"))


@pytest.mark.parametrize("method", ["enhancer-live", "enhancer-small"])
def test_a_stream(machine, method):
    x = records(min(machine.records, 64), 1, 5)[:, 0]
    stream = dfbank.Stream(FS, method, device=machine.device, flags=True)
    parts = [*map(stream.push, np.split(x, 10, -1)), stream.flush()]
    result = np.concatenate([each.clean for each in parts], -1)
    assert_near(result[-1], dfbank.denoise(x[-1], FS, method, device="cpu"))


@pytest.mark.parametrize("method", ["enhancer", "enhancer-live", "wavelet-wiener-learned"])
def test_training_steps(machine, method, tmp_path):
    data, logs = NoisyECG(ECG, None, FS), []
    for device in (machine.device, "cpu"):
        out, size = tmp_path / f"run{len(logs)}", min(machine.records, 8)
        model = dfbank.train(method, data, 3, out, batch_size=size, device=device, num_workers=0)
        assert all(each.isfinite().all() for each in model.parameters())
        logs.append(np.genfromtxt(out / "metrics.csv", delimiter=",", names=True)["train_loss"])
    assert np.isfinite(logs[0]).sum() == 3
    np.testing.assert_allclose(*logs, atol=0.3)


def test_training_leaves_the_random_generators_as_they_were(machine):
    state = torch.cuda.get_rng_state if machine.device == "cuda" else torch.get_rng_state
    before = state()
    dfbank.train("wavelet", NoisyECG(ECG, None, FS), 2, batch_size=2, device=machine.device)
    assert state().equal(before)
