import numpy as np
import pytest
import pywt
import scipy.ndimage
import torch

import dfbank
from dfbank.data import synthetic_ecg

X = synthetic_ecg(4096 / 360, 360)[0] + 0.1 * np.random.default_rng(0).standard_normal(4096)


def sigma(band):
    return scipy.ndimage.median_filter(np.abs(band), 181) / 0.6745


def paper_wf(x, mode):
    approximation, *details = pywt.swt(x, "db4", 4, trim_approx=True)
    kept = [pywt.threshold(band, 2.8 * sigma(band), mode) for band in details]
    return pywt.iswt([approximation, *kept], "db4")


def paper_wwf(x, mode):
    _, *pilots = pywt.swt(paper_wf(x, mode), "bior1.3", 4, trim_approx=True)
    approximation, *details = pywt.swt(x, "bior1.3", 4, trim_approx=True)
    weighted = [y * u**2 / (u**2 + sigma(y) ** 2) for y, u in zip(details, pilots, strict=True)]
    return pywt.iswt([approximation, *weighted], "bior1.3")


@pytest.mark.parametrize(("rule", "mode"), [("hard",) * 2, ("soft",) * 2, ("hybrid", "garrote")])
@pytest.mark.parametrize(("name", "paper"), [("wavelet", paper_wf), ("wavelet-wiener", paper_wwf)])
def test_is_the_papers_equations(name, paper, rule, mode):
    layer = dfbank.load(name, rule=rule, window_s=0.5, step_s=1 / 360)
    expected = paper(np.pad(X, 1024, "symmetric"), mode)[1024:-1024]
    np.testing.assert_allclose(layer(torch.from_numpy(X)), expected, atol=1e-9)


def test_one_end_does_not_reach_the_other():
    layer, x = dfbank.load("wavelet-wiener"), torch.from_numpy(X)
    changed = torch.cat([x[:-200], x[-200:] * 9 + 5])
    torch.testing.assert_close(layer(changed)[:2000], layer(x)[:2000])
