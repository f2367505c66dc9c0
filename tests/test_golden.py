"""Stored outputs pin every frozen method.

After a deliberate correction, ``python tests/test_golden.py`` writes them again.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dfbank
from dfbank.catalogue import COMPOSITES
from dfbank.data import synthetic_ecg, synthetic_noise

FILE = Path(__file__).with_name("golden.npz")
FS = 250


def analysis(x):
    found = dfbank.analyse(x, FS)
    return np.r_[found.beats, found.low_band_share, found.ventricular, found.quality]


def heart_rate(x):
    found = dfbank.heart_rate(x, FS)
    return np.r_[found.beats, found.bpm, found.discarded.ravel()]


def composite(x, method):
    known = {"truth": composite(x, "median")} if method == "tf-wiener-ideal" else {}
    return dfbank.signal_average(x, FS, method, **known)


CASES = {
    **{
        method.name: partial(dfbank.denoise, fs=FS, method=method.name)
        for method in dfbank.methods()
        if method.kind == "frozen"
    },
    **{f"average {method}": partial(composite, method=method) for method in COMPOSITES},
    "analysis": analysis,
    "heart rate": heart_rate,
}


@pytest.mark.parametrize("name", CASES)
def test_output_is_unchanged(name):
    with np.load(FILE) as golden:
        result = CASES[name](golden["input"].astype(np.float64))
        np.testing.assert_allclose(result, golden[name], rtol=1e-5, atol=2e-5)


@pytest.mark.parametrize("has_kernels", [True, False])
@pytest.mark.parametrize("name", [name for name in CASES if "wavelet" in name])
def test_so_it_is_in_float32_with_the_kernels_and_without(name, has_kernels, monkeypatch):
    if not has_kernels:
        monkeypatch.setattr("dfbank.transforms.kernels.operators.is_plain", lambda x: False)
    with np.load(FILE) as golden:
        np.testing.assert_allclose(CASES[name](golden["input"]), golden[name], rtol=1e-5, atol=2e-5)


if __name__ == "__main__":
    size = np.repeat([0.03, 0.15, 0.8, 0.03], 4 * FS)
    signal = (synthetic_ecg(16, FS)[0] + size * synthetic_noise(16, FS)).astype(np.float32)
    outputs = {name: case(signal.astype(np.float64)) for name, case in CASES.items()}
    np.savez_compressed(FILE, input=signal, **{k: v.astype(np.float32) for k, v in outputs.items()})
