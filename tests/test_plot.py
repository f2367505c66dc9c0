import numpy as np
import pytest
import pywt
import torch
from matplotlib import pyplot
from matplotlib.figure import Figure

import dfbank
from dfbank import plot
from dfbank.data import synthetic_ecg, synthetic_noise

CLEAN = synthetic_ecg(8, 250)[0]
NOISY = CLEAN + 0.2 * synthetic_noise(8, 250)
PICTURES = {
    "before_after": lambda x, **given: plot.before_after(x, x / 2, 250, **given),
    "subbands": lambda x, **given: plot.subbands(x, 250, **given),
    "gains": lambda x, **given: plot.gains(x, x / 2, 250, **given),
    "responses": lambda x, **given: plot.responses(**given),
}
INPUTS = {
    "array": NOISY,
    "tensor": torch.tensor(NOISY[None], dtype=torch.float32, requires_grad=True),
    "gap": np.where(np.arange(2000) // 500 == 1, np.nan, NOISY),
    "missing": np.full(2000, np.nan),
    "flat": np.ones(2000, int),
    "brief": NOISY[:3],
}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.parametrize("name", PICTURES)
def test_draws_on_the_axes_given_and_returns_them(name, kind, ax):
    assert PICTURES[name](INPUTS[kind], ax=ax) is ax
    assert ax.has_data()
    ax.figure.draw_without_rendering()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("name", PICTURES)
def test_makes_its_own_axes(name):
    pyplot.switch_backend("agg")
    axes = np.ravel(PICTURES[name](NOISY))
    assert all(each.has_data() and each.figure is pyplot.gcf() for each in axes)
    pyplot.close("all")


def test_before_and_after_hold_the_samples_at_their_times():
    axes = Figure().subplots(2)
    assert plot.before_after(NOISY + 5, CLEAN, 250, ax=axes, start_s=60) is axes
    for each, x in zip(axes, (NOISY, CLEAN), strict=True):
        expected = np.c_[60 + np.arange(2000) / 250, x - x.mean()]
        np.testing.assert_allclose(each.lines[0].get_xydata(), expected, atol=1e-12)


@pytest.mark.parametrize("method", ["filterbank", "wavelet-wiener", "tf-wiener", "enhancer"])
def test_a_burst_shows_in_its_band_at_its_time(method, ax):
    time = np.arange(4000) / 500
    plot.subbands(np.sin(2 * np.pi * 32 * time) * (abs(time - 6) < 0.5), 500, method, ax=ax)
    band = np.argmax([np.std(line.get_ydata()) for line in ax.lines])
    low, _, high, _ = ax.get_yticklabels()[band].get_text().split()
    assert float(low) < 32 < float(high)
    times, values = ax.lines[band].get_data()
    assert np.average(times, weights=(values - values[0]) ** 2) == pytest.approx(6, abs=0.1)


def test_responses_are_those_of_pywavelets(ax):
    plot.responses("wavelet-wiener", ax=ax)
    hertz, db = ax.lines[-1].get_data()
    taps = pywt.Wavelet("bior1.3").dec_hi
    sizes = abs(np.polyval(taps, np.exp(2j * np.pi * hertz / 360)))
    np.testing.assert_allclose(10 ** (db / 20), sizes / sizes.max(), atol=1e-5)


def test_each_of_the_banks_responses_peaks_in_its_band(ax):
    plot.responses(dfbank.transforms.FilterBank(8), ax=ax)
    peaks = np.array([line.get_xdata()[line.get_ydata().argmax()] for line in ax.lines])
    assert (abs(peaks / 22.5 - np.arange(8) - 0.5) <= 0.5).all()


def test_refusals(ax):
    for call, advice in (
        (lambda: plot.gains(NOISY, CLEAN[1:], 250), "differ in length"),
        (lambda: plot.subbands(np.ones((2, 99)), 250), "one lead"),
        (lambda: plot.subbands(NOISY, 250, bands=0), "1 or more"),
        (lambda: plot.responses(torch.nn.Identity()), "no filter bank"),
        (lambda: plot.before_after(NOISY, CLEAN, 250, ax=[ax] * 3), "one axes or two"),
    ):
        with pytest.raises(dfbank.DfbankError, match=advice):
            call()


def test_an_enhancement_adds_its_band_and_its_spans(rule_enhancer, eventful, ax):
    result = dfbank.enhance(eventful[:10000], 250)
    plot.before_after(eventful[:10000], result, 250, ax=ax, start_s=100)
    band, doubt, run = (each.get_paths()[0].vertices for each in ax.collections)
    top = result.clean - result.clean.mean() + 2 * result.error
    assert band[:, 1].max() == pytest.approx(top.max())
    (limit,) = (line.get_ydata() for line in ax.lines if line.get_label() == "Resolution")
    np.testing.assert_allclose(limit - result.resolution, np.median(top - 2 * result.error))
    assert [doubt[:, 0].min(), doubt[:, 0].max()] == pytest.approx([110, 114], abs=1)
    assert [run[:, 0].min(), run[:, 0].max()] == pytest.approx([130, 138], abs=0.4)
