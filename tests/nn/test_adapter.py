"""Models of the shapes that people publish, and modules that dfbank knows nothing about."""

import numpy as np
import pytest
import torch
from torch import nn

import dfbank
from dfbank.nn import Adapter

X = np.random.default_rng(0).standard_normal((3, 2, 1500)).astype(np.float32)


class Swapped(nn.Module):
    """Swaps two leads, as its second output."""

    def forward(self, x):
        assert x.shape[1:-1] == (2,)
        return x.mean(), x.flip(1)


class Doubling(nn.Module):
    def forward(self, x):
        return {"clean": 2 * x.view(len(x), 1, 512)}


class CommonMode(nn.Module):
    def forward(self, x):
        return x - 0.5 * x.mean(-2, keepdim=True)


@pytest.mark.parametrize("length", [1, 511, 512, 513, 768, 1500])
def test_a_fixed_window_serves_any_length_without_a_seam(length):
    model, x = Adapter(Doubling(), output="clean", window=512), X[..., :length]
    np.testing.assert_allclose(dfbank.denoise(x, 360, model), 2 * x, atol=1e-5)


def test_the_leads_of_each_heart_go_in_together_and_only_so():
    model = Adapter(Swapped(), channels=2, output=1)
    np.testing.assert_array_equal(dfbank.denoise(X, 360, model, joint=True), X[:, ::-1])
    for result, x in zip(
        dfbank.denoise_many([X[0], X[1, :, :99]], 360, model, joint=True), X, strict=False
    ):
        np.testing.assert_array_equal(result, x[::-1, : result.shape[-1]])
    with pytest.raises(dfbank.DfbankError, match="pass joint=True"):
        dfbank.denoise(X, 360, model)
    with pytest.raises(dfbank.DfbankError, match="the 2 leads of one heart"):
        dfbank.denoise(X[:, 0], 360, model, joint=True)


def test_it_is_saved_and_a_command_gives_it_a_files_leads(cli, tmp_path, own_registry):
    @dfbank.register_model("swapped")
    class Net(Swapped):
        def __init__(self):
            super().__init__()

    dfbank.save(Adapter(Net(), 500, 2, 1), path := tmp_path / "a.safetensors")
    source = dfbank.write(X[0], tmp_path / "in.npz", 500)
    assert cli("denoise", source, "-o", tmp_path / "out", "--method", path)[0] == 0
    leads = [each.samples for each in dfbank.read(tmp_path / "out/in.npz").ecg]
    np.testing.assert_allclose(leads, X[0, ::-1], atol=1e-6)


@pytest.mark.parametrize("net", [nn.Conv1d(1, 1, 1), nn.LSTM(1500, 1500), nn.Linear(512, 512)])
def test_a_bare_module_that_fails_on_its_shape_is_pointed_to_the_adapter(net):
    with pytest.raises(dfbank.DfbankError, match=r"dfbank\.nn\.Adapter"):
        dfbank.denoise(X, 360, net)
    with pytest.raises(dfbank.DfbankError, match=r"dfbank\.nn\.Adapter"):
        dfbank.train(net, [(torch.ones(1500), torch.ones(1500))], 1, batch_size=2)


def test_no_patient_sways_another():
    model = CommonMode()
    with pytest.warns(UserWarning, match="pass joint=True"):
        np.testing.assert_allclose(dfbank.denoise(X, 360, model), X / 2)
    expected = X - 0.5 * X.mean(1, keepdims=True)
    np.testing.assert_allclose(dfbank.denoise(X, 360, model, joint=True), expected, atol=1e-6)


def test_a_model_that_samples_is_not_taken_to_mix_and_evaluate_seeds_it(recwarn):
    class Sampling(nn.Module):
        def forward(self, x):
            return x + torch.randn_like(x)

    def gains(seed):
        options = {
            "clean": X[:2, 0],
            "fs": 360,
            "window_s": 2,
            "noise": lambda n, *_: np.arange(n) % 2,
        }
        return dfbank.evaluate(Sampling(), seed=seed, **options).rows["gain_db"].tolist()

    assert gains(1) == gains(1) != gains(2)
    assert not [each for each in recwarn if "joint" in str(each.message)]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"output": 2}, "no output 2"),
        ({"output": 0}, "holds the clean"),
        ({"window": 1}, "2 or more"),
    ],
)
def test_refusals(options, advice):
    with pytest.raises(dfbank.DfbankError, match=advice):
        Adapter(Swapped(), channels=2, **options)(torch.from_numpy(X))
