"""What a researcher does with a layer: read its values, set them, and run it at another rate."""

import numpy as np
import pytest
import torch

import dfbank
from dfbank import nn
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.transforms import STFT, FilterBank, StationaryWavelet

X = torch.tensor(
    np.array([synthetic_ecg(8, 360, seed=n)[0] + 0.1 * synthetic_noise(8, 360, n) for n in (0, 1)])
)
OVERRIDES = [
    (nn.WaveletThreshold, "k", "k"),
    (nn.WaveletWiener, "k", "pilot.k"),
    (nn.WaveletWiener, "noise_weight", "noise_weight"),
    (nn.WaveletWiener, "mask", "mask"),
    (nn.TFWiener, "noise_weight", "noise_weight"),
]


def test_a_layer_shows_and_gives_its_present_values():
    layer = nn.WaveletWiener(levels=2, k=3, learnable=True)
    with torch.no_grad():
        layer.pilot.k.departure[1] = np.log(2)
    assert "threshold by level: [3, 6], learnable" in repr(layer)
    values = layer.tunables()
    assert values["pilot.k"].flatten().tolist() == pytest.approx([3, 6])
    assert values["mask"].requires_grad
    assert nn.FilterBankDenoiser().tunables()["outside"][:3].tolist() == pytest.approx(
        [1, 0.9, 0.6]
    )


@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize(("cls", "argument", "name"), OVERRIDES)
def test_a_callers_tensor_acts_as_the_layers_own_and_on_its_signal_alone(
    cls, argument, name, steps
):
    layer, other = cls(), cls(learnable=True)
    with torch.no_grad():
        other.get_submodule(name).departure.normal_(0, 0.5)
    given = torch.stack([each.tunables()[name].detach() for each in (layer, other)])
    given = given.expand(-1, -1, steps).clone().requires_grad_()
    result = layer(X, **{argument: given})
    torch.testing.assert_close(result, torch.stack([layer(X[0]), other(X[1])]), atol=1e-5, rtol=0)
    result[1].square().sum().backward()
    assert given.grad[1].abs().sum() > 0 == given.grad[0].abs().sum()


@pytest.mark.parametrize(("cls", "bands"), [(nn.FilterBankDenoiser, 32), (nn.WaveletWiener, 5)])
def test_a_mask_acts_at_its_own_time(cls, bands):
    on, half = torch.ones(bands, 16), torch.ones(bands, 16)
    half[:, 8:] = 0
    whole, result = cls()(X, mask=on), cls()(X, mask=half)
    torch.testing.assert_close(result[:, :1100], whole[:, :1100])
    assert result[:, 1800:].std(-1).max() < 1e-9
    with pytest.raises(dfbank.DfbankError, match="must broadcast"):
        cls()(X, mask=torch.ones(3, 1))


@pytest.mark.parametrize("fs", [128, 500, 977.3])
def test_resampled_gives_what_denoise_does_and_trains_the_layer(fs):
    layer, x = nn.WaveletWiener(learnable=True), X[:, :2001]
    result = nn.Resampled(layer, fs)(x)
    torch.testing.assert_close(result, dfbank.denoise(x, fs, layer))
    result.square().sum().backward()
    assert layer.mask.departure.grad.abs().min() > 0


@dfbank.register_model("test-doubling-stage")
class Doubling(nn.Stage):
    def forward(self, x, estimate):
        return estimate._replace(clean=2 * estimate.clean)


def test_an_enhancers_stages_can_be_listed_removed_and_added_and_that_is_saved(tmp_path):
    model = dfbank.load("enhancer")
    assert list(model.stages) == [
        "hum-canceller",
        "beat-restorer",
        "noise-floor-guard",
        "uncertainty-gate",
    ]
    whole = model(X)
    del model.stages["beat-restorer"]
    without = model(X)
    assert not torch.allclose(without, whole, atol=1e-3)
    torch.testing.assert_close(without, dfbank.load("enhancer", second_stage=False)(X))
    model.stages["test-doubling-stage"] = Doubling()
    dfbank.save(model, tmp_path / "model.safetensors")
    torch.testing.assert_close(dfbank.load(tmp_path / "model.safetensors")(X), 2 * without)


def test_the_command_turns_the_second_stage_off(cli, refusal, tmp_path):
    np.save(tmp_path / "x.npy", X[0].numpy())
    command = ("denoise", tmp_path / "x.npy", "--fs", 360, "-o", tmp_path / "out", "--set")
    assert cli(*command, "second_stage=false")[0] == 0
    expected = dfbank.load("enhancer", second_stage=False)(X[0])
    np.testing.assert_allclose(np.load(tmp_path / "out/x.npy"), expected, atol=1e-4)
    assert "without a second stage" in refusal(
        *command, "second_stage=true", "--method", "enhancer-nstdb"
    )


@pytest.mark.parametrize("name", [each.name for each in dfbank.methods()])
def test_an_empty_batch_passes_and_gives_no_gradient(name):
    model, x = dfbank.load(name, learnable=True), torch.zeros(2, 0, 900, requires_grad=True)
    y = model(x)
    assert y.shape == x.shape
    y.sum().backward()
    assert not any(each.grad.any() for each in model.parameters())


@pytest.mark.parametrize("transform", [STFT(), FilterBank(), StationaryWavelet()])
def test_so_it_does_through_a_transform(transform):
    length = () if isinstance(transform, StationaryWavelet) else (900,)
    assert transform.inverse(transform(torch.zeros(0, 900)), *length).shape == (0, 900)


@pytest.mark.parametrize("name", [x.name for x in dfbank.methods() if x.kind == "frozen"])
def test_a_frozen_layers_gradient_to_its_input_is_its_derivative(name):
    layer, generator = dfbank.load(name), torch.Generator().manual_seed(0)
    noise, weights = torch.randn(2, 4320, generator=generator, dtype=torch.float64)
    x = (torch.from_numpy(dfbank.data.synthetic_ecg(12, 360)[0]) + 0.1 * noise).requires_grad_()
    (gradient,) = torch.autograd.grad(layer(x) @ weights, x)
    step = 1e-7 * gradient / gradient.norm()
    slope = (layer(x.detach() + step) - layer(x.detach() - step)) @ weights / 2e-7
    assert slope.item() == pytest.approx(gradient.norm().item(), rel=1e-3)
