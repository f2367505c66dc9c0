import numpy as np
import pytest
import torch

import dfbank
from dfbank.quality import resolution as module
from dfbank.quality.resolution import resolution


@pytest.mark.parametrize("fs", [100, 250, 360, 1000])
@pytest.mark.parametrize("width_s", [0.04, 0.08, 0.12])
@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_wave_that_is_halved_or_half_drawn_is_no_taller(fs, width_s, is_drawn):
    time = torch.arange(6 * fs, dtype=torch.float64) / fs - 3
    wave = torch.cos(torch.pi * time / width_s).square() * (time.abs() < width_s / 2)
    noisy, clean = (0 * wave, wave / 2) if is_drawn else (wave, wave / 2)
    limit = resolution(noisy + 50 + 2 * time, clean, fs)
    assert 1 <= limit[time.abs() < 0.2].min() <= limit.max() <= 1.5
    assert limit[(time.abs() > 0.6) & (time.abs() < 2.4)].max() < 1e-9


def test_an_offset_beside_a_gap_is_no_wave():
    noisy = torch.full((1000,), 300.0, dtype=torch.float64)
    noisy[400:450] = torch.nan
    limit = resolution(noisy, torch.zeros_like(noisy), 250)
    assert torch.equal(limit.isnan(), noisy.isnan())
    assert limit.nan_to_num().max() < 1e-9


@pytest.mark.parametrize("fs", [50, 257.3, 1000])
def test_pieces_give_what_one_pass_does(fs, monkeypatch):
    noisy, clean = torch.randn(2, 2, 3, 4000, dtype=torch.float64)
    whole = resolution(noisy, clean, fs)
    monkeypatch.setattr(module, "SAMPLES_AT_ONCE", 701)
    torch.testing.assert_close(resolution(noisy, clean, fs), whole)


def test_enhance_gives_it_in_the_callers_unit(rule_enhancer, eventful):
    result = dfbank.enhance(1000 * eventful, 250)
    np.testing.assert_array_equal(np.isnan(result.resolution), np.isnan(eventful))
    np.testing.assert_allclose(result.resolution, 1000 * dfbank.enhance(eventful, 250).resolution)
    assert result.resolution[2600:3400].min() > 3 * result.resolution[:2000].max()
