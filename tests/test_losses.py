import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.losses import MorphologyLoss, SNRLoss, terms
from dfbank.metrics import snr

ECG, BEATS = synthetic_ecg(10, 360)
MARKS = torch.tensor(np.isin(np.arange(3600), BEATS))[None].float()


def test_the_snr_loss_is_the_negated_metric_and_stops_at_its_ceiling():
    clean, noise = torch.randn(2, 3, 2, 500)
    estimate = clean + 0.3 * noise + 4
    assert float(SNRLoss()(estimate, clean)) == pytest.approx(
        float(-snr(estimate, clean).mean()), abs=0.01
    )
    assert SNRLoss(30)(clean, clean) == pytest.approx(-30)
    assert SNRLoss(with_mean=True)(estimate, clean) > 10


@pytest.mark.parametrize("loss", [SNRLoss(), MorphologyLoss()])
def test_units_do_not_matter_and_flat_or_short_windows_have_finite_gradients(loss):
    clean = torch.tensor(ECG).float()
    estimate = 0.8 * clean + 0.05 * torch.randn(3600)
    assert float(loss(1e-6 * estimate, 1e-6 * clean)) == pytest.approx(
        float(loss(estimate, clean)), rel=1e-3
    )
    for length in (20, 900):
        x = torch.zeros(2, length, requires_grad=True)
        loss(x, torch.zeros(2, length)).backward()
        assert x.grad.isfinite().all()
    with pytest.raises(dfbank.DfbankError, match="its input's shape"):
        loss(torch.zeros(4, 1, 90), torch.zeros(4, 90))


@pytest.mark.parametrize("fs", [250, 360, 1000])
def test_at_any_rate_a_lost_beat_costs_more_than_as_much_noise(fs):
    ecg, beats = synthetic_ecg(10, fs)
    clean = torch.tensor(ecg).float()
    lost = clean * (torch.arange(10 * fs) - beats[5]).abs().gt(0.06 * fs)
    noisy = clean + (lost - clean).roll(round(0.5 * fs))
    assert float(SNRLoss()(lost, clean)) == pytest.approx(float(SNRLoss()(noisy, clean)), abs=1e-3)
    loss = MorphologyLoss(fs)
    assert loss(lost, clean) > loss(noisy, clean) + 5
    labels = {
        "beats": torch.tensor(np.isin(np.arange(10 * fs), beats)).float(),
        "fs": torch.tensor(fs),
    }
    assert float(MorphologyLoss()(lost, clean, labels)) == pytest.approx(
        float(loss(lost, clean)), abs=0.3
    )


def test_the_st_loss_sees_a_shifted_segment_but_no_offset():
    clean, shift = torch.tensor(ECG)[None], torch.zeros(1, 3600)
    for beat in BEATS:
        shift[0, beat + 15 : beat + 70] = 0.1
    batch = {"clean": clean, "beats": MARKS}
    assert terms.st_error_db(clean + shift + 5, batch) == pytest.approx(-20, abs=0.05)
    assert terms.st_error_db(clean + 5, batch) == pytest.approx(-45, abs=0.05)


def test_st_errors_that_cancel_over_the_beats_are_no_bias():
    beats, error = torch.zeros(1, 3600), torch.zeros(2, 3600)
    for index, beat in enumerate(range(300, 3300, 300)):
        beats[:, beat] = 1
        error[:, beat + 15 : beat + 70] = torch.tensor([[0.1], [0.1 * (-1) ** index]])
    batch = {"clean": 0 * beats, "beats": beats}
    steady, swinging = (terms.st_error_db(error[[row]], batch, 0.5) for row in (0, 1))
    assert steady == pytest.approx(-20, abs=0.1)
    assert swinging == pytest.approx(20 * np.log10(0.05), abs=0.1)


@pytest.mark.parametrize(("kept", "lost"), [(0.25, 0.75), (1.0, 0.0), (1.5, 0.0)])
def test_shrinking_a_wave_costs_its_share_and_enlarging_it_earns_nothing(kept, lost):
    waves = torch.zeros(1, 3600)
    for beat in BEATS[1:]:
        waves[0, beat - 70 : beat - 40] = 5 * torch.hann_window(30)
    batch = {"clean": waves, "beats": MARKS, "ventricular_wave": waves}
    assert terms.p_wave_loss(kept * waves + 1, batch) == pytest.approx(
        terms.P_COST * lost, abs=0.02
    )
    cost = terms.WAVE_COSTS["ventricular"] * lost
    assert terms.wave_loss(kept * waves + 1, batch) == pytest.approx(cost, abs=0.1)
    assert terms.wave_loss(kept * waves, batch | {"noisy": 10 * torch.randn(1, 3600)}) == 0


def test_alternans_costs_extra_in_light_noise_only():
    wave, noise = torch.randn(2, 1, 3600)
    batch = {"clean": wave, "alternans_wave": wave}
    light, heavy = (
        terms.alternans_loss(0.5 * wave, batch | {"noisy": wave + size * noise})
        for size in (0.2, 1)
    )
    assert (light, heavy) == (pytest.approx(terms.ALTERNANS_COST / 2, abs=0.02), 0)


@pytest.mark.parametrize("shape", [(4, 512, 1), (512, 1), (4, 512, 2)])
def test_time_must_come_last(shape):
    scores = [getattr(dfbank.metrics, name) for name in ("snr", "prd", "ssd", "mad")]
    for score in (*scores, dfbank.losses.SNRLoss(), dfbank.losses.MorphologyLoss()):
        with pytest.raises(dfbank.DfbankError, match="time must come last"):
            score(torch.randn(shape), torch.randn(shape))
