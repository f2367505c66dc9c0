import numpy as np
import pytest
import pywt
import scipy.ndimage
import scipy.spatial.distance
import torch

import dfbank
from dfbank import functional, metrics
from dfbank.nn import TFWienerAverage

X, Y, Z = np.random.default_rng(0).standard_normal((3, 2, 3, 400))


@pytest.mark.parametrize("scale", [1, 1e-9])
@pytest.mark.parametrize(
    ("rule", "mode"), [("hard", "hard"), ("soft", "soft"), ("hybrid", "garrote")]
)
def test_shrink_is_pywavelets_threshold_in_any_unit_and_the_threshold_learns(rule, mode, scale):
    threshold = torch.full((3, 1), 0.8 * scale, dtype=torch.float64, requires_grad=True)
    result = functional.shrink(torch.from_numpy(scale * X), threshold, rule)
    np.testing.assert_allclose(result.detach() / scale, pywt.threshold(X, 0.8, mode), atol=1e-9)
    result.abs().sum().backward()
    assert (threshold.grad < 0).all()


def test_the_noise_level_is_the_scaled_median_over_all_or_over_a_window():
    x = torch.from_numpy(X)
    np.testing.assert_allclose(functional.noise_level(x)[..., 0], np.median(abs(X), -1) / 0.6745)
    sliding = scipy.ndimage.median_filter(abs(X), (1, 1, 51), mode="reflect") / 0.6745
    np.testing.assert_allclose(functional.noise_level(x, 100, 0.5, 0.01), sliding)
    np.testing.assert_allclose(functional.noise_level(x, 100, 0.5, 0.01, x), X * sliding)


def test_the_wiener_gain_is_scale_free_and_finite_at_zero():
    signal, noise = (torch.tensor(x, requires_grad=True) for x in ([3e-20, 0.0], [1e-20, 0.0]))
    gain = functional.wiener_gain(signal, noise)
    assert gain.tolist() == pytest.approx([0.75, 1])
    gain[1].backward()
    assert torch.cat([signal.grad, noise.grad]).isfinite().all()


def test_the_time_frequency_weight_is_the_one_that_the_layer_applies():
    beats, layer = torch.from_numpy(X + np.sin(np.arange(400) / 9)), TFWienerAverage()
    weight = functional.tf_wiener_weight(beats, layer.stft, noise_weight=2.0)
    by_hand = layer.stft.inverse(weight * layer.stft(beats.mean(-2)), 400)
    torch.testing.assert_close(by_hand, layer(beats, noise_weight=torch.tensor(2.0)))


def test_added_noise_has_each_signals_snr_and_flat_noise_adds_nothing():
    levels = torch.tensor([-6.0, 0.0, 20.0])
    noisy = functional.add_noise(torch.from_numpy(X), torch.from_numpy(7 * Y), levels)
    torch.testing.assert_close(metrics.snr(noisy, X), levels.double().expand(2, 3))
    np.testing.assert_allclose(
        functional.add_noise(X[0], Y[0], levels.numpy()[:, None]), noisy[0], atol=1e-5
    )
    np.testing.assert_array_equal(functional.add_noise(X, 0 * Y, 3), X)


@pytest.mark.parametrize("kind", [np.asarray, torch.from_numpy])
def test_the_metrics_are_their_definitions(kind):
    error = Y - X
    expected = {
        metrics.snr: 10 * np.log10(X.var(-1) / error.var(-1)),
        metrics.prd: 100 * np.sqrt((error**2).sum(-1) / (X**2).sum(-1)),
        metrics.ssd: (error**2).sum(-1),
        metrics.mad: abs(error).max(-1),
    }
    for metric, values in expected.items():
        result = metric(kind(Y), kind(X))
        assert type(result) is type(kind(X))
        np.testing.assert_allclose(result, values)
    cosine = 1 - scipy.spatial.distance.cosine(X[1, 2], Y[1, 2])
    assert float(metrics.cosine_similarity(kind(Y), kind(X))[1, 2]) == pytest.approx(cosine)
    gain = metrics.snr_gain(kind(X + Z / 10), kind(X), kind(X + Z))
    np.testing.assert_allclose(gain, np.full((2, 3), 20))


def test_metrics_carry_gradients_and_refuse_shapes_that_would_pair_the_wrong_rows():
    estimate = torch.from_numpy(Y[0, 0, :20]).requires_grad_()
    for metric in (metrics.snr, metrics.prd, metrics.ssd, metrics.mad, metrics.cosine_similarity):
        assert torch.autograd.gradcheck(lambda x, metric=metric: metric(x, X[0, 0, :20]), estimate)
    with pytest.raises(dfbank.DfbankError, match="one shape"):
        metrics.snr(X[0][:, None], X[0])
