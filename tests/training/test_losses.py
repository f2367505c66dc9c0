import numpy as np
import pytest
import torch

from dfbank.datasets.synthetic import synthetic_ecg
from dfbank.training.examples.dropouts import drop_out
from dfbank.training.examples.mixtures import Batch
from dfbank.training.examples.strip import DETAILS
from dfbank.training.losses import (
    ALTERNANS_COST,
    DETAIL_COSTS,
    P_COST,
    alternans_loss,
    detail_loss,
    p_wave_loss,
    st_error_db,
)

ECG, BEATS = synthetic_ecg(10, 360)
MARKS = np.isin(np.arange(3600), BEATS).astype(float)


def test_the_st_loss_sees_a_shifted_segment_but_no_offset():
    clean, shift = torch.tensor(ECG)[None], torch.zeros(1, 3600)
    for beat in BEATS:
        shift[0, beat + 15 : beat + 70] = 0.1
    batch = Batch(clean, clean, torch.tensor(MARKS)[None])
    assert st_error_db(clean + shift + 5, batch) == pytest.approx(-20, abs=0.05)
    assert st_error_db(clean + 5, batch) == pytest.approx(-45, abs=0.05)


def test_st_errors_that_cancel_over_the_beats_are_no_bias():
    clean, beats = torch.zeros(2, 3600), torch.zeros(2, 3600)
    error = torch.zeros(2, 3600)
    for index, beat in enumerate(range(300, 3300, 300)):
        beats[:, beat] = 1
        error[:, beat + 15 : beat + 70] = torch.tensor([[0.1], [0.1 * (-1) ** index]])
    steady, swinging = (
        st_error_db(error[[row]], Batch(clean[:1], clean[:1], beats[:1]), 0.5) for row in (0, 1)
    )
    assert steady == pytest.approx(-20, abs=0.1)
    assert swinging == pytest.approx(20 * np.log10(0.05), abs=0.1)


@pytest.mark.parametrize(("kept", "lost"), [(0.25, 0.75), (1.0, 0.0), (1.5, 0.0)])
def test_shrinking_a_wave_costs_its_share_and_enlarging_it_earns_nothing(kept, lost):
    waves = torch.zeros(1, 3600)
    for beat in BEATS[1:]:
        waves[0, beat - 70 : beat - 40] = 5 * torch.hann_window(30)
    details = torch.zeros(1, 4, 3600)
    details[:, 3] = waves
    batch = Batch(waves, waves, torch.tensor(MARKS)[None].float(), details=details)
    assert p_wave_loss(kept * waves + 1, batch) == pytest.approx(P_COST * lost, abs=0.02)
    cost = DETAIL_COSTS["ventricular"] * lost
    assert detail_loss(kept * waves + 1, batch) == pytest.approx(cost, abs=0.1)
    assert detail_loss(kept * waves, batch._replace(noisy=10 * torch.randn(1, 3600))) == 0


def test_alternans_costs_extra_in_light_noise_only():
    details = torch.zeros(1, 4, 3600)
    wave = details[:, DETAILS.index("alternans")].normal_()
    batch = Batch(wave + 0.2 * torch.randn(1, 3600), wave, wave, details=details)
    assert alternans_loss(0.5 * wave, batch) == pytest.approx(ALTERNANS_COST / 2, abs=0.02)
    assert alternans_loss(0.5 * wave, batch._replace(noisy=wave + torch.randn(1, 3600))) == 0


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
