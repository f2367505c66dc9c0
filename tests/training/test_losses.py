import numpy as np
import pytest
import torch

from dfbank.datasets.synthetic import synthetic_ecg
from dfbank.training.examples.dropouts import drop_out
from dfbank.training.examples.mixtures import Batch
from dfbank.training.losses import st_error_db

ECG, BEATS = synthetic_ecg(10, 360)
MARKS = np.isin(np.arange(3600), BEATS).astype(float)


def test_the_st_loss_sees_a_shifted_segment_but_no_offset():
    clean, shift = torch.tensor(ECG)[None], torch.zeros(1, 3600)
    for beat in BEATS:
        shift[0, beat + 15 : beat + 70] = 0.1
    batch = Batch(clean, clean, torch.tensor(MARKS)[None])
    assert st_error_db(clean + shift + 5, batch) == pytest.approx(-20, abs=0.05)
    assert st_error_db(clean + 5, batch) == pytest.approx(-45, abs=0.05)


def test_no_heart_is_asked_for_where_the_input_has_none():
    kinds = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal(3600)
        noisy, clean, beats = window = np.stack([ECG + noise, ECG, MARKS])
        drop_out(window, rng)
        is_lost = noisy != ECG + noise
        assert abs(clean[is_lost]).max() < 1e-12
        assert not beats[is_lost].any()
        assert (clean == ECG).sum() >= 3600 - is_lost.sum() - 30
        kinds.add(bool(is_lost.all()))
    assert kinds == {True, False}
